"""The checks of ``treecast doctor``. Each tries the thing itself, and changes nothing."""

import os
import platform
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from importlib.metadata import version
from importlib.util import find_spec

from treecast import __version__
from treecast.testbed import machine

_PORTS = {6653: "OpenFlow", 8080: "the REST API"}
_LIBRARIES = "import highspy, networkx, numba, numpy"
_FRAMEWORK = "from treecast.controller.openflow.framework import load; load('base.app_manager')"


class Status(StrEnum):
    OK = "ok"
    NOTE = "note"
    MISSING = "missing"


@dataclass(frozen=True)
class Finding:
    name: str
    status: Status
    detail: str
    remedy: str | None = None


def _pip(*arguments: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *arguments])


def _failure(code: str) -> str | None:
    """Run Python code in a process of its own, and return its last line if it fails."""
    run = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    last_lines = run.stderr.strip().rpartition("\n")[2] or f"exit code {run.returncode}"
    return last_lines if run.returncode else None


def _imported(name: str, code: str, distributions: list[str], remedy: str) -> Finding:
    if failure := _failure(code):
        return Finding(name, Status.MISSING, failure, remedy)
    return Finding(name, Status.OK, ", ".join(f"{each} {version(each)}" for each in distributions))


def _routing() -> Finding:
    names = ["networkx", "numpy", "numba", "highspy"]
    return _imported("routing", _LIBRARIES, names, _pip("--force-reinstall", *names))


def _framework() -> Finding:
    if find_spec("ryu") and os.environ.get("TREECAST_FRAMEWORK") != "os-ken":
        remedy = "run scripts/setup in the checkout, or set TREECAST_FRAMEWORK=os-ken"
        return _imported("controller", "import ryu.cmd.manager", ["ryu", "eventlet"], remedy)
    return _imported("controller", _FRAMEWORK, ["os-ken", "eventlet"], _pip("os-ken>=4,<5"))


def _port(number: int, use: str) -> Finding:
    name = f"port {number}"
    try:
        socket.create_server(("127.0.0.1", number)).close()
    except OSError as error:
        detail = f"{use} cannot have it: {os.strerror(error.errno or 0).lower()}"
        choice = "TREECAST_API=127.0.0.1:PORT" if number == 8080 else "--ofp-tcp-listen-port PORT"
        remedy = f"unless that is your controller, start it with {choice}; a lab needs neither"
        return Finding(name, Status.NOTE, detail, remedy)
    return Finding(name, Status.OK, f"free for {use}")


def _programs(name: str, programs: dict[str, str], use: str, if_absent: Status) -> Finding:
    if packages := machine.missing_packages(programs):
        detail = f"{', '.join(packages)} not installed, for {use}"
        return Finding(name, if_absent, detail, machine.install_command(packages))
    return Finding(name, Status.OK, ", ".join(dict.fromkeys(programs.values())))


def _kernel() -> Iterator[Finding]:
    if not machine.has_namespaces():
        remedy = "start the container with --privileged"
        yield Finding("namespaces", Status.MISSING, "a network namespace cannot be made", remedy)
        return
    yield Finding("namespaces", Status.OK, "a lab can have its own network")
    if machine.has_shaping():
        yield Finding("bandwidth", Status.OK, "links are shaped by htb")
    else:
        yield Finding("bandwidth", Status.MISSING, "the kernel has no htb", machine.LOAD_SHAPING)
    if machine.has_kernel_datapath():
        yield Finding("datapath", Status.OK, "Open vSwitch forwards in the kernel")
    else:
        detail = "Open vSwitch forwards in user space, which works but takes more CPU"
        yield Finding("datapath", Status.NOTE, detail, "sudo modprobe openvswitch")
    if machine.has_netem():
        yield Finding("delay", Status.OK, "netem")
    else:
        yield _programs("delay", machine.WIREFILTER_PROGRAMS, "link delay", Status.NOTE)


def _lab() -> Iterator[Finding]:
    if sys.platform != "linux":
        yield Finding("lab", Status.MISSING, "the lab needs Linux", "use a Linux virtual machine")
        return
    remedy = _pip("mininet>=2.3.0.dev6", "setuptools")
    yield _imported("mininet", "import mininet.net", ["mininet"], remedy)
    programs = _programs("programs", machine.LAB_PROGRAMS, "the lab", Status.MISSING)
    yield programs
    yield _programs("iperf", {"iperf": "iperf"}, "the lab's iperf command", Status.NOTE)
    if os.geteuid() != 0:
        detail = "lab, demo and fct need root, as do the checks of the kernel"
        has_sudo = shutil.which("sudo")
        yield Finding("root", Status.NOTE, detail, machine.as_root() if has_sudo else "su")
    elif programs.status == Status.OK:
        yield from _kernel()


def check_up() -> Iterator[Finding]:
    system = f"Python {platform.python_version()}, {platform.system()} {platform.release()}"
    yield Finding("treecast", Status.OK, f"{__version__} on {system}, {os.cpu_count()} CPUs")
    yield _routing()
    yield _framework()
    yield from (_port(number, use) for number, use in _PORTS.items())
    yield from _lab()
