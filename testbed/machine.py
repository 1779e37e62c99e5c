"""What a lab needs of the machine, and how to get what is missing."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cache

from treecast.algorithms.errors import TreecastError

# Each program, and the Debian or Ubuntu package that has it.
LAB_PROGRAMS = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "ping": "iputils-ping",
    "sysctl": "procps",
    "nsenter": "util-linux",
    "unshare": "util-linux",
}
WIREFILTER_PROGRAMS = {"wirefilter": "vde-wirefilter", "vde_switch": "vde-switch"}
LOAD_SHAPING = "sudo modprobe -a sch_htb cls_u32 cls_bpf"


class LabError(TreecastError):
    """The lab cannot run here, or a part of it failed."""


def search_path() -> str:
    """Return ``PATH`` with the administrator's folders and this Python's, which it may lack."""
    more = "/usr/sbin", "/sbin", os.path.dirname(sys.executable)
    return os.pathsep.join([os.environ.get("PATH", os.defpath), *more])


def missing_packages(programs: dict[str, str]) -> list[str]:
    absent = (name for name in programs if not shutil.which(name, path=search_path()))
    return sorted({programs[name] for name in absent})


def install_command(packages: Iterable[str]) -> str:
    return "sudo apt-get install " + " ".join(packages)


def require_programs(programs: dict[str, str], purpose: str) -> None:
    if packages := missing_packages(programs):
        raise LabError(
            f"{purpose} needs system packages that are missing; run: {install_command(packages)}"
        )


def free_ports(count: int) -> list[int]:
    """Return so many different TCP ports that are free on loopback just now."""
    with ExitStack() as stack:
        bound = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in bound]


def _works_in_a_namespace(*command: str) -> bool:
    """Try a command in a network namespace that vanishes with it."""
    environment = {**os.environ, "PATH": search_path()}
    attempt = ["unshare", "--net", *command]
    return subprocess.run(attempt, env=environment, capture_output=True).returncode == 0


def as_root() -> str:
    """Return the command that is running, under sudo, whose search path has no virtualenv."""
    return shlex.join(["sudo", sys.executable, *sys.orig_argv[1:]])


@cache
def has_namespaces() -> bool:
    return _works_in_a_namespace("true")


@cache
def has_netem() -> bool:
    return _works_in_a_namespace("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "1ms")


@cache
def has_shaping() -> bool:
    return _works_in_a_namespace("tc", "qdisc", "add", "dev", "lo", "root", "htb")


@cache
def has_kernel_datapath() -> bool:
    return _works_in_a_namespace("ovs-dpctl", "add-dp", "probe")


def require_lab() -> None:
    """Raise ``LabError``, saying how to fix it, unless a lab can run here."""
    if sys.platform != "linux":
        raise LabError("the lab needs Linux")
    require_programs(LAB_PROGRAMS, "the lab")
    if os.geteuid() != 0:
        raise LabError(f"the lab needs root; run: {as_root()}")
    if not has_namespaces():
        raise LabError("the lab cannot make network namespaces; start a container --privileged")
