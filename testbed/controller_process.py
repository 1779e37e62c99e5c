"""A Treecast controller running in a lab, reached by its command and its REST API."""

import importlib.util
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import treecast
from treecast.testbed.client import Client
from treecast.testbed.machine import LabError
from treecast.testbed.relay import relay_in
from treecast.testbed.sandbox import Process, Sandbox, python_module, raise_priority
from treecast.testbed.waiting import wait_for

Settings = Mapping[str, str]

TREECAST_CONTROLLER = (*python_module("treecast"), "controller")
_API_PORT, _OPENFLOW_PORT = 8080, 6653
_START_TIMEOUT_S = 600  # a first start compiles the kernels


def default_command() -> tuple[str, ...]:
    """Return the stock ``ryu-manager`` where Ryu is installed, else ``treecast controller``."""
    manager = Path(sys.executable).with_name("ryu-manager")
    if not (manager.exists() and importlib.util.find_spec("ryu")):
        return TREECAST_CONTROLLER
    app = Path(treecast.__file__).with_name("controller") / "mcast_app.py"
    return str(manager), str(app.resolve())


class ControllerProcess:
    """The lab's Nth controller, from 0, has the ports 8080 + N and 6653 + N in its namespace.

    ``url`` and ``api`` reach it from outside. They and ``state_file`` outlast a restart, and
    ``settings`` (``TREECAST_*`` variables) and ``command`` may be changed before one.
    """

    def __init__(self, sandbox: Sandbox, index: int, settings: Settings, port: int = 0) -> None:
        self._sandbox = sandbox
        self._log = f"controller-{index}.log"
        self._process: Process | None = None
        self.api_port, self.openflow_port = _API_PORT + index, _OPENFLOW_PORT + index
        self.target = f"tcp:127.0.0.1:{self.openflow_port}"
        self.state_file = sandbox.folder / f"controller-{index}.sqlite3"
        self.settings = dict(settings)
        self.command = default_command()
        self.relay = relay_in(sandbox, self.api_port, port)
        self.url = f"http://127.0.0.1:{self.relay.port}"

    @property
    def api(self) -> Client:
        return Client(self.url, token=self.settings.get("TREECAST_TOKEN"))

    @property
    def process(self) -> Process:
        if self._process is None:
            raise LabError("the controller has not been started")
        return self._process

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def log(self) -> str:
        """Return all that it has printed, over every start."""
        file = self._sandbox.folder / self._log
        return file.read_text(errors="replace") if file.exists() else ""

    def start(self, settings: Settings | None = None, *, wait: bool = True) -> None:
        """Start it, with these settings on top of the earlier ones."""
        if self.running:
            raise LabError("the controller is running already")
        self.settings |= settings or {}
        environment = {
            "TREECAST_API": f"127.0.0.1:{self.api_port}",
            "TREECAST_STATE": str(self.state_file),
            "PYTHONUNBUFFERED": "1",
            **self.settings,
        }
        usual = self.openflow_port == _OPENFLOW_PORT
        flags = () if usual else ("--ofp-tcp-listen-port", self.openflow_port)
        self._process = self._sandbox.spawn_logged(
            self._log, *self.command, *flags, env=environment, cwd=self._sandbox.folder
        )
        if wait:
            self.wait_until_healthy()

    def require_running(self) -> None:
        if not self.running:
            last_lines = "\n".join(self.log().splitlines()[-15:])
            raise LabError(f"the controller ended with {self.process.returncode}:\n{last_lines}")

    def wait_until_healthy(self) -> None:
        def healthy() -> bool:
            self.require_running()
            return self.api.healthy()

        wait_for(healthy, "the controller to start", _START_TIMEOUT_S, interval=0.1)
        raise_priority(self.process)

    def stop(self, how: signal.Signals = signal.SIGTERM, timeout: float = 20) -> int:
        """Send the signal and return the exit code."""
        self.process.send_signal(how)
        try:
            return self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise LabError(f"the controller still runs {timeout:g} s after {how.name}") from None

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def restart(self, settings: Settings | None = None) -> None:
        self.stop()
        self.start(settings)

    def pause(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.process.send_signal(signal.SIGCONT)
