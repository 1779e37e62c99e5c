"""A packet on its way through the network, with all its copies."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

from tests.fake.host import Host
from tests.fake.match import is_tagged
from tests.fake.switch import Switch
from tests.fake.wire import CONTROLLER

_STORM = 10_000  # a packet that has looped is given up after this many hops


class End(NamedTuple):
    switch: Switch
    port: int


@dataclass(slots=True, eq=False, repr=False)
class Cable:
    a: End
    b: End
    plugged: bool = True  # otherwise both ports are down
    carries: bool = True  # otherwise frames vanish, and the ports do not notice

    def __repr__(self) -> str:
        return f"Cable({self.a.switch.dpid}:{self.a.port}, {self.b.switch.dpid}:{self.b.port})"


@dataclass(slots=True, eq=False)
class Hub:
    """A plain switch that never learns. It swallows LLDP, and runs no spanning tree."""

    ends: list[End]  # the switch ports that it is cabled to
    hosts: list[Host]


Wiring = dict[End, Cable | Host | Hub]
Arrival = tuple[End, bytes]


class Packet:
    """What has become of a packet so far. Only a `real` one is counted and delivered."""

    def __init__(self, wiring: Wiring, real: bool) -> None:
        self.copies: Counter[str] = Counter()  # by the address of the host that got them
        self.deliveries: list[tuple[Host, bytes]] = []
        self.tagged = False  # a host got a copy with a tag on it
        self.looped = False  # a copy came back, unchanged, to a port that it had entered by
        self.to_controller = False
        self.cables: list[Cable] = []  # once for each crossing
        self._wiring = wiring
        self._real = real
        self._flying: deque[tuple[Arrival, ...]] = deque()  # the path of each copy

    def __repr__(self) -> str:
        return (
            f"Packet(copies={dict(self.copies)}, tagged={self.tagged}, looped={self.looped}, "
            f"to_controller={self.to_controller}, cables={self.cables})"
        )

    @property
    def in_flight(self) -> int:
        return len(self._flying)

    def step(self, index: int | None = None) -> None:
        """Take every copy through its next switch, or only copy `index % in_flight`."""
        if index is not None and self._flying:
            self._flying.rotate(-index)
            self._cross_switch(self._flying.popleft())
            return
        for _ in range(self.in_flight):
            self._cross_switch(self._flying.popleft())
        if self.looped and len(self.cables) > _STORM:
            self._flying.clear()

    def finish(self) -> "Packet":
        while self._flying:
            self.step()
        return self

    def start(self, host: Host, frame: bytes) -> "Packet":
        if host.hub:
            self._cross_hub(host.hub, host, frame, ())
        else:
            self.arrive(End(host.switch, host.port), frame)
        return self

    def arrive(self, end: End, frame: bytes, path: tuple[Arrival, ...] = ()) -> None:
        if (end, frame) in path:
            self.looped = True
        else:
            self._flying.append((*path, (end, frame)))

    def leave(self, end: End, frame: bytes, path: tuple[Arrival, ...] = ()) -> None:
        attached = self._wiring.get(end)
        if isinstance(attached, Host):
            self._deliver(attached, frame)
        elif isinstance(attached, Hub):
            self._cross_hub(attached, end, frame, path)
        elif attached and attached.carries:
            self.cables.append(attached)
            self.arrive(attached.b if end == attached.a else attached.a, frame, path)

    def _deliver(self, host: Host, frame: bytes) -> None:
        self.copies[host.name] += 1
        self.deliveries.append((host, frame))
        self.tagged |= is_tagged(frame) and not host.vlan
        if self._real:
            host.receive(frame)

    def _cross_hub(
        self, hub: Hub, sender: End | Host, frame: bytes, path: tuple[Arrival, ...]
    ) -> None:
        if frame[:5] == b"\x01\x80\xc2\0\0" and frame[5] < 16:
            return
        for end in hub.ends:
            if end != sender:
                self.arrive(end, frame, path)
        for host in hub.hosts:
            if host is not sender:
                self._deliver(host, frame)

    def _cross_switch(self, path: tuple[Arrival, ...]) -> None:
        (switch, in_port), frame = path[-1]
        if not switch.is_up(in_port):
            return
        for port, copy in (switch.receive if self._real else switch.forward)(in_port, frame):
            if port == CONTROLLER:
                self.to_controller = True
            else:
                self.leave(End(switch, port), copy, path)
