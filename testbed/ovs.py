"""A private Open vSwitch in a sandbox."""

import ctypes
import logging
import os
import re
import socket
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from treecast.testbed.agents.common import enlarge
from treecast.testbed.machine import has_kernel_datapath
from treecast.testbed.sandbox import Sandbox, raise_priority
from treecast.testbed.waiting import wait_for

_SYS_PIDFD_GETFD = 438
_BFD_MS = 100
_SEND_BUFFER = 512 << 20
_INERT_FRAME = "020000000001" "020000000002" "88b5" + "00" * 46  # fmt: skip
_PORT_COUNTERS = re.compile(
    r"port +(\d+): rx pkts=(\d+), bytes=(\d+).*?tx pkts=(\d+), bytes=(\d+)", re.DOTALL
)


class Counters(NamedTuple):
    rx_packets: int
    rx_bytes: int
    tx_packets: int
    tx_bytes: int


def _port_clauses(bridge: str, device: str, number: int) -> list[str]:
    """The QoS record ``@untouched`` keeps Open vSwitch from resetting the device's shaping."""
    return [
        *("--", "add-port", bridge, device, "qos=@untouched"),
        *("--", "set", "Interface", device, f"ofport_request={number}"),
    ]


_UNTOUCHED = ["--", "--id=@untouched", "create", "QoS", "type=linux-noop"]


class OpenVSwitch:
    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self.datapath = "system" if has_kernel_datapath() else "netdev"
        database, control = sandbox.folder / "conf.db", sandbox.folder / "db.sock"
        sandbox.run("ovsdb-tool", "create", database)
        sandbox.spawn_logged("ovs.log", "ovsdb-server", database, f"--remote=punix:{control}")
        wait_for(control.exists, "ovsdb-server to start")
        self.vsctl("--retry", "--no-wait", "init")
        daemon = sandbox.spawn_logged("ovs.log", "ovs-vswitchd", "--pidfile", "-vsyslog:off")
        raise_priority(daemon)
        self.pid = daemon.pid

    def vsctl(self, *arguments: object) -> str:
        return self._sandbox.run("ovs-vsctl", "--timeout=100", *arguments)

    def ofctl(self, command: str, bridge: str, *arguments: object, input: str = "") -> str:
        options = ("-O", "OpenFlow13", "--no-names")
        return self._sandbox.run("ovs-ofctl", *options, command, bridge, *arguments, input=input)

    def add_bridges(self, dpids: Mapping[str, str], ports: Iterable[tuple[str, str, int]]) -> None:
        """Add bridges by name, and ports, each a bridge, a device and a port number."""
        clauses = []
        for name, dpid in dpids.items():
            clauses += ["--", "add-br", name, "--", "set", "Bridge", name]
            clauses += [f"datapath_type={self.datapath}", "protocols=OpenFlow13"]
            clauses += ["fail_mode=secure", f"other_config:datapath-id={dpid}"]
            clauses += ["other_config:disable-in-band=true", f"other_config:dp-desc={name}"]
        ports = list(ports)
        for port in ports:
            clauses += _port_clauses(*port)
        self.vsctl(*(_UNTOUCHED if ports else ()), *clauses)
        if ports and self.datapath == "netdev":
            self._enlarge_buffers(ports[0][0], ports[0][2])

    def add_port(self, bridge: str, device: str, number: int) -> None:
        self.add_bridges({}, [(bridge, device, number)])

    def enable_bfd(self, devices: Iterable[str]) -> None:
        """A port is then live only while it hears the far end, at most three intervals ago."""
        settings = "bfd:enable=true", f"bfd:min_rx={_BFD_MS}", f"bfd:min_tx={_BFD_MS}"
        if clauses := [word for d in devices for word in ("--", "set", "Interface", d, *settings)]:
            self.vsctl(*clauses)

    def set_controllers(self, bridges: Iterable[str], targets: Iterable[str]) -> None:
        clauses, targets = [], list(targets)
        for bridge in bridges:
            records = [f"@{bridge}-{index}" for index in range(len(targets))]
            for record, target in zip(records, targets, strict=True):
                clauses += ["--", f"--id={record}", "create", "Controller", f'target="{target}"']
                clauses += ["max_backoff=1000"]  # the least that Open vSwitch takes
            clauses += ["--", "set", "Bridge", bridge, f"controller=[{','.join(records)}]"]
        self.vsctl(*clauses)

    def counters(self, bridge: str) -> dict[int, Counters]:
        rows = _PORT_COUNTERS.findall(self.ofctl("dump-ports", bridge))
        return {int(port): Counters(*map(int, counts)) for port, *counts in rows}

    def _enlarge_buffers(self, bridge: str, port: int) -> None:
        """Give the userspace datapath's packet sockets room.

        It sends to all ports through one socket, so with the default buffer a queue on one shaped
        link drops packets on every other. Open vSwitch has no setting for this and the kernel's
        default is machine-wide, so the sockets themselves are borrowed and resized.
        """
        # The sending socket is opened on first use.
        packet = f"in_port=controller packet={_INERT_FRAME} actions=output:{port}"
        self.ofctl("packet-out", bridge, packet)
        try:
            _resize_packet_sockets(self.pid)
        except OSError as error:
            logging.getLogger(__name__).warning(
                "cannot enlarge Open vSwitch's buffers (%s): busy links may lose packets", error
            )


def _resize_packet_sockets(pid: int) -> None:
    system_call = ctypes.CDLL(None, use_errno=True).syscall
    with open(f"/proc/{pid}/net/packet") as table:
        wanted = {f"socket:[{row.split()[-1]}]" for row in table}
    process = os.pidfd_open(pid)
    try:
        for entry in os.scandir(f"/proc/{pid}/fd"):
            with suppress(FileNotFoundError):
                if os.readlink(entry) not in wanted:
                    continue
                if (copy := system_call(_SYS_PIDFD_GETFD, process, int(entry.name), 0)) < 0:
                    raise OSError(os.strerror(ctypes.get_errno()))
                with socket.socket(fileno=copy) as borrowed:
                    enlarge(borrowed, send=_SEND_BUFFER)
    finally:
        os.close(process)
