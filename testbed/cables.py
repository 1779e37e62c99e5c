"""The cables between switches: their bandwidth, delay and faults.

A cable is a veth pair. To have delay on a kernel without netem, it is two tap devices joined by
wirefilter.
"""

import subprocess
from typing import NamedTuple

from treecast.filetransfer.sockets import CONTROL_TOS
from treecast.testbed import machine
from treecast.testbed.ovs import OpenVSwitch
from treecast.testbed.sandbox import Process, Sandbox, raise_priority
from treecast.testbed.waiting import wait_for
from treecast.topologies.wiring import Link

QUEUE_PACKETS = 2000
_BURST_S = 0.005
_CONTROL_TRAFFIC = (
    "protocol 0x88cc prio 1 u32 match u32 0 0",
    "protocol arp prio 2 u32 match u32 0 0",
    f"protocol ip prio 3 u32 match ip tos {CONTROL_TOS:#x} 0xfc",
)
# Classic BPF for "the tag's priority is 4", which Treecast gives to reserved streams. The kernel's
# datapath keeps the tag beside the frame, and the userspace one inside it.
_RESERVED_TRAFFIC = (
    "11,32 0 0 4294963248,21 2 0 0,32 0 0 4294963244,5 0 0 3,"  # load a tag that is beside it,
    "40 0 0 12,21 0 4 33024,40 0 0 14,"  # or else one that is inside,
    "84 0 0 57344,21 0 1 32768,6 0 0 4294967295,6 0 0 0"  # and compare its first three bits
)


class Port(NamedTuple):
    switch: str
    number: int

    @property
    def device(self) -> str:
        return f"{self.switch}-eth{self.number}"


def queueing(device: str, rate_mbps: float | None, netem_ms: float | None) -> list[str]:
    """Return the ``tc`` commands that shape and delay what leaves a device."""
    commands, parent = [], "root"
    if netem_ms:
        delay = f"delay {netem_ms * 1000:.0f}us limit 100000"
        commands.append(f"qdisc add dev {device} root handle 9: netem {delay}")
        parent = "parent 9:1"
    if rate_mbps:
        burst = max(3200, round(rate_mbps * 1e6 / 8 * _BURST_S))
        rate = f"{rate_mbps * 1e6:.0f}bit"
        most = f"ceil {rate} cburst {burst} quantum 1600"
        commands += [
            f"qdisc add dev {device} {parent} handle 1: htb default 3",
            f"class add dev {device} parent 1: classid 1:1 htb rate {rate} burst {burst} {most}",
        ]
        # Each borrows nearly all its rate, and the first is asked first. A full one drops its
        # oldest packet: at a refusal, Open vSwitch would drop the rest of its batch too.
        for queue in (2, 3):
            share = f"htb rate 1kbit {most} prio {queue}"
            commands += [
                f"class add dev {device} parent 1:1 classid 1:{queue} {share}",
                f"qdisc add dev {device} parent 1:{queue} pfifo_head_drop limit {QUEUE_PACKETS}",
            ]
        reserved = f"protocol all prio 4 bpf bytecode '{_RESERVED_TRAFFIC}' flowid 1:2"
        for rule in (*(f"{kind} flowid 1:0" for kind in _CONTROL_TRAFFIC), reserved):
            commands.append(f"filter add dev {device} parent 1: {rule}")
    return commands


class Cable:
    """Joins the ports ``src`` and ``dst``. Whatever is set holds in both directions."""

    def __init__(
        self, sandbox: Sandbox, ovs: OpenVSwitch, link: Link, rate_mbps: float | None, delay: bool
    ) -> None:
        self.src, self.dst = Port(link.src, link.src_port), Port(link.dst, link.dst_port)
        self.ends = (self.src, self.dst)
        self.link = link
        self.rate_mbps = link.capacity_mbps or rate_mbps
        self.delay_ms = link.delay_ms if delay else None
        self._sandbox, self._ovs = sandbox, ovs
        self._wirefilter: Process | None = None
        self._silent = False
        self._plug()
        self._apply(fresh=True)

    def __repr__(self) -> str:
        return f"<Cable {self.src.device} {self.dst.device}>"

    def down(self) -> None:
        """Pull the cable: both switches see their port go down."""
        self._sandbox.run("ip", "-batch", "-", input=self._for_ends("link set {} down"))

    def up(self) -> None:
        self._sandbox.run("ip", "-batch", "-", input=self._for_ends("link set {} up"))

    def silence(self, silent: bool = True) -> None:
        """Drop every frame while the ports stay up; ``silence(False)`` ends that."""
        self._silent = silent
        self._apply()

    def set_rate(self, rate_mbps: float | None) -> None:
        self.rate_mbps = rate_mbps
        self._apply()

    def set_delay(self, delay_ms: float) -> None:
        """Set the one-way delay. Without netem, a cable's first delay unplugs it for a moment."""
        self.delay_ms = delay_ms
        if self._wirefilter:
            print(f"delay {delay_ms:f}", file=self._wirefilter.stdin, flush=True)
        elif self._needs_wirefilter():
            self._ovs.vsctl("del-port", self.src.device, "--", "del-port", self.dst.device)
            self._sandbox.run("ip", "link", "delete", self.src.device)
            self._plug()
            self._apply(fresh=True)
            for end in self.ends:
                self._ovs.add_port(end.switch, end.device, end.number)
        else:
            self._apply()

    def _for_ends(self, command: str) -> str:
        return "".join(command.format(end.device) + "\n" for end in self.ends)

    def _needs_wirefilter(self) -> bool:
        if not self.delay_ms or machine.has_netem():
            return False
        machine.require_programs(machine.WIREFILTER_PROGRAMS, "link delay without netem")
        return True

    def _plug(self) -> None:
        if delayed := self._needs_wirefilter():
            devices = self._for_ends("tuntap add {} mode tap")
        else:
            devices = f"link add {self.src.device} type veth peer name {self.dst.device}\n"
        self._sandbox.run("ip", "-batch", "-", input=devices + self._for_ends("link set {} up"))
        if delayed:
            self._start_wirefilter()

    def _start_wirefilter(self) -> None:
        """Its first plug cannot be a tap, hence the hub. Both end when their input does."""
        hub = self._sandbox.folder / self.src.device
        start = self._sandbox.spawn_logged
        hub_options = ("--hub", "--tap", self.src.device, "--sock", hub)
        raise_priority(start("wires.log", "vde_switch", *hub_options, stdin=subprocess.PIPE))
        wait_for((hub / "ctl").exists, "vde_switch to start", interval=0.002)
        options = ("-v", f"{hub}:tap://{self.dst.device}", "-d", f"{self.delay_ms:f}")
        self._wirefilter = start("wires.log", "wirefilter", *options, stdin=subprocess.PIPE)
        raise_priority(self._wirefilter)

    def _apply(self, fresh: bool = False) -> None:
        commands = []
        for end in self.ends:
            if self._silent or not fresh:
                commands.append(f"qdisc replace dev {end.device} root handle 8: blackhole")
            if not self._silent:
                if not fresh:  # there is a root to delete only because it was just replaced
                    commands.append(f"qdisc del dev {end.device} root")
                netem_ms = None if self._wirefilter else self.delay_ms
                commands += queueing(end.device, self.rate_mbps, netem_ms)
        if self.rate_mbps and not machine.has_shaping():
            raise machine.LabError(f"the kernel cannot shape links; run: {machine.LOAD_SHAPING}")
        if commands:
            self._sandbox.run("tc", "-batch", "-", input="\n".join(commands) + "\n")
