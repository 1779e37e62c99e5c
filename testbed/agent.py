"""The lab's end of a conversation with a program of ``treecast.testbed.agents``."""

import json
import os
import select
import subprocess
from contextlib import suppress
from typing import Any

from treecast.testbed.client import Json
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError
from treecast.testbed.sandbox import python_module, raise_priority


class Agent:
    def __init__(self, lab: Lab, host: str, module: str, role: str, /, **arguments: Any) -> None:
        self._name = f"the {module} agent on {host}"
        command = (*python_module(f"treecast.testbed.agents.{module}"), role, json.dumps(arguments))
        self.process = lab.spawn(*command, host=host, stdin=subprocess.PIPE)
        raise_priority(self.process)
        assert self.process.stdin and self.process.stdout
        self._input, self._output = self.process.stdin, self.process.stdout
        self._unread = b""

    def tell(self, line: str) -> None:
        with suppress(BrokenPipeError):  # the next answer reports that it has ended
            os.write(self._input.fileno(), f"{line}\n".encode())

    def poll(self, timeout: float = 0) -> Json | None:
        """Return the next answer, or ``None`` if none comes in time."""
        while b"\n" not in self._unread:
            readable = select.poll()
            readable.register(self._output, select.POLLIN)
            if not readable.poll(timeout * 1000):
                return None
            if not (more := os.read(self._output.fileno(), 1 << 16)):
                raise LabError(f"{self._name} ended with {self.process.wait()}")
            self._unread += more
        line, self._unread = self._unread.split(b"\n", 1)
        return json.loads(line)

    def answer(self, timeout: float = 60) -> Json:
        if (answer := self.poll(timeout)) is None:
            raise LabError(f"{self._name} gave no answer in {timeout:g} s")
        return answer

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._input.close()
        self._output.close()
