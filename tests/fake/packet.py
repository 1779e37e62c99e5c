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


Wiring = dict[End, Cable | Host]
Arrival = tuple[End, bytes]


class Packet:
    """What has become of a packet so far. Only a `real` one is counted and delivered."""

    def __init__(self, wiring: Wiring, real: bool) -> None:
        self.copies: Counter[str] = Counter()  # by the address of the host that got them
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

    def arrive(self, end: End, frame: bytes, path: tuple[Arrival, ...] = ()) -> None:
        if (end, frame) in path:
            self.looped = True
        else:
            self._flying.append((*path, (end, frame)))

    def leave(self, end: End, frame: bytes, path: tuple[Arrival, ...] = ()) -> None:
        attached = self._wiring.get(end)
        if isinstance(attached, Host):
            self.copies[attached.ip] += 1
            self.tagged |= is_tagged(frame)
            if self._real:
                attached.receive(frame)
        elif attached and attached.carries:
            self.cables.append(attached)
            self.arrive(attached.b if end == attached.a else attached.a, frame, path)

    def _cross_switch(self, path: tuple[Arrival, ...]) -> None:
        (switch, in_port), frame = path[-1]
        if not switch.is_up(in_port):
            return
        for port, copy in (switch.receive if self._real else switch.forward)(in_port, frame):
            if port == CONTROLLER:
                self.to_controller = True
            else:
                self.leave(End(switch, port), copy, path)
