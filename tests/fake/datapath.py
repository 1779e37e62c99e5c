"""Forwarding: where a frame comes out, given the tables and the ports."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tests.fake import wire
from tests.fake.flows import Flow
from tests.fake.match import is_tagged, packet_key
from tests.fake.tables import Clock, Group, GroupType, Removal, Tables
from tests.fake.wire import Actions, Bucket

Output = tuple[int, bytes]  # a port, or CONTROLLER, and the frame as it leaves


@dataclass(slots=True)
class Port:
    up: bool = True
    speed_kbps: int = 10_000_000
    rx_packets: int = 0
    tx_packets: int = 0
    rx_bytes: int = 0
    tx_bytes: int = 0


class Datapath(Tables):
    def __init__(
        self, dpid: int, ports: int, clock: Clock, on_removed: Callable[[Flow, Removal], None]
    ) -> None:
        super().__init__(clock, on_removed)
        self.dpid = dpid
        self.started = clock()
        self.ports = {number: Port() for number in range(1, ports + 1)}

    def forward(self, in_port: int, frame: bytes) -> list[Output]:
        """Where a frame would come out. Nothing is counted or sent."""
        flow = self.flows.lookup(packet_key(in_port, frame))
        return list(self.run(flow.actions, in_port, frame)) if flow else []

    def run(self, actions: Actions, in_port: int, frame: bytes) -> Iterator[Output]:
        for kind, value in actions:
            if kind == "output":
                port = in_port if value == wire.IN_PORT else value
                if port in (wire.CONTROLLER, wire.TABLE) or (value != in_port and self.is_up(port)):
                    yield port, frame
            elif kind == "group":
                for bucket in self._chosen_buckets(self.groups[value]):
                    yield from self.run(bucket.actions, in_port, frame)
            else:
                frame = _rewrite(frame, kind, value)

    def is_up(self, port: int) -> bool:
        return port in self.ports and self.ports[port].up

    def _chosen_buckets(self, group: Group) -> tuple[Bucket, ...]:
        if group.type != GroupType.FAST_FAILOVER:
            return group.buckets
        return next(((bucket,) for bucket in group.buckets if self._is_live(bucket)), ())

    def _is_live(self, bucket: Bucket, seen: tuple[int, ...] = ()) -> bool:
        port, group = bucket.watch_port, bucket.watch_group
        if port == group == wire.ANY or self.is_up(port):
            return True
        if group not in self.groups or group in seen:
            return False
        return any(self._is_live(each, (*seen, group)) for each in self.groups[group].buckets)


def _rewrite(frame: bytes, kind: str, value: int) -> bytes:
    if kind == "eth_dst":
        return value.to_bytes(6) + frame[6:]
    if kind == "eth_src":
        return frame[:6] + value.to_bytes(6) + frame[12:]
    if kind in ("ipv4_dst", "ipv6_dst"):  # the checksums are left as they were
        at, size = (30, 4) if kind == "ipv4_dst" else (38, 16)
        at += 4 * is_tagged(frame)
        return frame[:at] + value.to_bytes(size) + frame[at + size :]
    if kind == "vlan_pcp":
        return frame[:14] + bytes([value << 5 | frame[14] & 0x1F]) + frame[15:]
    if kind == "push_vlan":
        return frame[:12] + (value << 16).to_bytes(4) + frame[12:]
    if kind == "pop_vlan":
        return frame[:12] + frame[16:] if is_tagged(frame) else frame
    if not is_tagged(frame):  # in a bucket, which is not checked: Open vSwitch adds a tag
        frame = _rewrite(frame, "push_vlan", 0x8100)
    return frame[:14] + ((frame[14] & 0xF0) << 8 | value & 0xFFF).to_bytes(2) + frame[16:]
