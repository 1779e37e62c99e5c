"""A network namespace and a folder that vanish, with all that runs in them, when their owner does.

The calling process stays in its own namespace, so it may have several sandboxes at once.
"""

import ctypes
import os
import shlex
import socket
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from treecast.testbed import reaper
from treecast.testbed.machine import LabError, search_path

Process = subprocess.Popen[str]

_CLONE_NEWNET = 0x40000000


def python_module(name: str) -> list[str]:
    """Return the command that runs a module on this Python, whatever the current folder holds."""
    return [sys.executable, "-P", "-m", name]


def raise_priority(process: Process) -> None:
    """Put a part of the network ahead of other work, as ``ovs-ctl`` does its daemons."""
    with suppress(OSError):
        nice = max(-20, os.getpriority(os.PRIO_PROCESS, 0) - 10)
        os.setpriority(os.PRIO_PROCESS, process.pid, nice)
        # Where the kernel shares the CPU out among sessions, only the session's value counts.
        Path(f"/proc/{process.pid}/autogroup").write_text(str(nice))


class Sandbox:
    """Where a method takes ``inside``, that is the id of a process whose namespace to use."""

    def __init__(self) -> None:
        self._processes: list[Process] = []
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("TREECAST_")
        } | {"PATH": search_path()}
        outside = str(os.stat("/proc/self/ns/net").st_ino)
        self._reaper = subprocess.Popen(
            ["unshare", "--net", sys.executable, "-I", "-S", reaper.__file__, outside],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.environment,
            text=True,
            start_new_session=True,
        )
        assert self._reaper.stdout
        if not (folder := self._reaper.stdout.readline().rstrip("\n")):
            self.close()
            raise LabError("cannot make the lab's network namespace and temporary folder")
        self.folder = Path(folder)
        self.pid = self._reaper.pid
        self.environment |= dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), folder)
        self.run("ip", "link", "set", "lo", "up")
        # Switch ports would send IPv6 of their own, and pass for hosts.
        self.run("sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1")

    def adopt(self, pid: int) -> None:
        """Clear up the network namespace of this process as well."""
        print(pid, file=self._reaper.stdin, flush=True)

    def command(self, *argv: object, inside: int | None = None) -> list[str]:
        return ["nsenter", f"--net=/proc/{inside or self.pid}/ns/net", *map(str, argv)]

    def spawn(
        self,
        *argv: object,
        inside: int | None = None,
        env: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Process:
        """Start a program, out of reach of the terminal's Ctrl-C. The options are ``Popen``'s."""
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True, **options}
        process = subprocess.Popen(
            self.command(*argv, inside=inside),
            env={**self.environment, **(env or {})},
            start_new_session=True,
            **options,
        )
        self._processes = [*(p for p in self._processes if p.returncode is None), process]
        return process

    def spawn_logged(self, log: str, *argv: object, **options: Any) -> Process:
        """Start a program whose output is appended to a file in the folder."""
        with open(self.folder / log, "ab") as file:
            return self.spawn(*argv, stdout=file, stderr=file, **options)

    def run(
        self,
        *argv: object,
        inside: int | None = None,
        input: str = "",
        check: bool = True,
        timeout: float = 120,
    ) -> str:
        """Run a program to its end and return its output. With ``check``, it must succeed."""
        process = self.spawn(*argv, inside=inside, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
        shown = shlex.join(map(str, argv))[:200]
        try:
            output, errors = process.communicate(input, timeout)
        except subprocess.TimeoutExpired:
            process.kill()
            raise LabError(f"{shown} did not end in {timeout:g} s") from None
        if check and process.returncode:
            raise LabError(f"{shown} failed: {(errors or output).strip()}")
        return output

    def open_socket(self, *kind: int, inside: int | None = None) -> socket.socket:
        """Return ``socket.socket(*kind)``, made in the namespace, where it stays."""

        def enter_and_open() -> socket.socket:
            with open(f"/proc/{inside or self.pid}/ns/net") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "cannot enter the lab's namespace")
            return socket.socket(*kind)

        with ThreadPoolExecutor(1) as thread:  # setns moves only the thread that calls it
            return thread.submit(enter_and_open).result()

    def close(self) -> None:
        if self._reaper.returncode is None:
            self._reaper.communicate("\n")
        for process in self._processes:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                with suppress(OSError):
                    pipe.close()
        self._processes = []
