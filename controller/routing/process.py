"""The controller's end of a routing process."""

import pickle
import socket
import subprocess
from contextlib import suppress
from typing import Any

from treecast.algorithms.errors import NoRouteFound
from treecast.controller.model.errors import Unavailable
from treecast.controller.model.specs import MAX_TIME_LIMIT_S
from treecast.controller.programs import python_module
from treecast.controller.routing.framing import receive, send
from treecast.controller.routing.job import Job, JointJob, Snapshot
from treecast.controller.tasks import Offload

_TIMEOUT_S = 2 * MAX_TIME_LIMIT_S
_START_TIMEOUT_S = 900  # its first start compiles the kernels


class WorkerProcess:
    """A process and not a thread, so that no search can hold up the switches or outlast a limit."""

    def __init__(self, offload: Offload) -> None:
        self._offload = offload
        self._process: subprocess.Popen[bytes] | None = None
        self._channel = socket.socket()
        self._snapshot: Snapshot | None = None  # the one that the process has

    @property
    def is_ready(self) -> bool:
        return self._process is not None and self._process.poll() is None

    async def start(self) -> None:
        await self._offload(self._start)

    async def plan(self, snapshot: Snapshot, job: Job | JointJob | None) -> Any:
        request = pickle.dumps((snapshot.since(self._snapshot), job))
        self._snapshot = snapshot
        answer = pickle.loads(await self._offload(lambda: self._exchange(request)))
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        process, self._process, self._snapshot = self._process, None, None
        if process:
            process.kill()
            process.wait()

    def _start(self) -> None:
        self.stop()
        self._channel.close()
        self._channel, theirs = socket.socketpair()
        command, environment = python_module("treecast.controller.routing.worker")
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                env=environment,
                start_new_session=True,  # Ctrl-C is for the controller
            )
        self._channel.settimeout(_START_TIMEOUT_S)
        with suppress(OSError):
            if receive(self._channel):
                return
        self.stop()
        raise Unavailable("a routing process ended, or hung, as it started")

    def _exchange(self, request: bytes) -> bytes:
        self._channel.settimeout(_TIMEOUT_S)
        with suppress(ConnectionError):
            try:
                send(self._channel, request)
                if answer := receive(self._channel):
                    return answer
            except TimeoutError:
                self.stop()
                raise NoRouteFound(f"the search was stopped after {_TIMEOUT_S} s") from None
        self.stop()
        raise Unavailable("the routing process ended before it answered")
