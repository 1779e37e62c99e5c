"""The unmodified controller on loopback, and what its processes cost."""

import os
import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.report import BenchmarkError
from treecast.testbed.client import Client
from treecast.testbed.controller_process import TREECAST_CONTROLLER, default_command
from treecast.testbed.machine import free_ports
from treecast.testbed.waiting import wait_for

_TIMEOUT_S = 600
_PASSED_ON = ("TREECAST_FRAMEWORK", "TREECAST_WORKERS")  # no other setting of the caller's applies


def cpu_s(pid: int) -> float:
    user, system = _stat(pid)[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _stat(pid: int | str) -> list[str]:
    """Return the fields of proc_pid_stat(5) that follow the command's name."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def _peak_rss_mb(pid: int) -> float:
    [kib] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024 / 1e6


class Controller:
    def __init__(self, folder: Path, checkout: Path | None, settings: dict[str, str]) -> None:
        api_port, self.port = free_ports(2)
        self.api = Client(f"127.0.0.1:{api_port}")
        self._log = folder / "controller.log"
        environment = {
            name: value
            for name, value in os.environ.items()
            if name in _PASSED_ON or not name.startswith("TREECAST_")
        } | {"TREECAST_API": f"127.0.0.1:{api_port}", "TREECAST_STATE": str(folder / "state")}
        environment |= settings
        command = TREECAST_CONTROLLER if "TREECAST_FRAMEWORK" in environment else default_command()
        if checkout:
            environment["PYTHONPATH"], command = str(checkout.resolve()), TREECAST_CONTROLLER
        flags = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(self.port)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, *flags], env=environment, cwd=folder, stdout=log, stderr=log
            )

    def wait_for(self, condition: Callable[[], bool], what: str, interval: float = 0.05) -> None:
        def holds() -> bool:
            if self.process.poll() is not None:
                raise BenchmarkError(f"the controller ended: {self._log.read_text()[-1500:]}")
            return condition()

        wait_for(holds, what, _TIMEOUT_S, interval)

    def is_ready(self) -> bool:
        if " ERROR " in (log := self._log.read_text()):
            raise BenchmarkError(f"the controller cannot start: {log[-1500:]}")
        return self.api.healthy()

    def log(self) -> str:
        return self._log.read_text()

    def links_found(self) -> int:
        """Count in the log, since polling the API for thousands of links would slow discovery."""
        return self._count_links(b"up")

    def links_lost(self) -> int:
        """The log also has the losses that are too brief for any poll to see."""
        return self._count_links(b"down")

    def _count_links(self, state: bytes) -> int:
        return len(re.findall(rb" link \S+ is " + state, self._log.read_bytes()))

    def workers(self) -> list[int]:
        children = []
        for entry in filter(str.isdecimal, os.listdir("/proc")):
            with suppress(OSError):
                if int(_stat(entry)[1]) == self.process.pid:
                    children.append(int(entry))
        return children

    def peak_rss_mb(self) -> float:
        """Add up each process's own peak. The libraries that they share count each time."""
        return sum(map(_peak_rss_mb, [self.process.pid, *self.workers()]))


@contextmanager
def running_controller(checkout: Path | None = None, **settings: str) -> Iterator[Controller]:
    """Start this version's controller, or that of another checkout."""
    with TemporaryDirectory(prefix="treecast-benchmark-") as folder:
        controller = Controller(Path(folder), checkout, settings)
        try:
            controller.wait_for(controller.is_ready, "the controller to start")
            yield controller
        finally:
            controller.process.kill()  # its workers end with it
            controller.process.wait()
