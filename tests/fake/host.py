"""A host: just enough ARP, UDP and IGMP to look real to a controller."""

from collections import deque
from collections.abc import Callable, Iterable
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from tests.fake import frames
from tests.fake.frames import GroupRecord, Record
from tests.fake.switch import Switch

_KEPT_FRAMES = 10_000


class Membership(NamedTuple):
    version: int
    exclude: bool
    sources: frozenset[str]


_NOT_A_MEMBER = Membership(3, False, frozenset())


class Host:
    def __init__(
        self, ip: str, switch: Switch, port: int, transmit: Callable[["Host", bytes], object]
    ) -> None:
        self.ip = ip
        self.mac = "02:00:" + inet_aton(ip).hex(":")
        self.switch = switch
        self.port = port
        self.up = True  # its end of the cable; see `Network.set_host_port`
        self.silent = False  # it answers neither ARP nor queries
        self.received: deque[bytes] = deque(maxlen=_KEPT_FRAMES)
        self.neighbours: dict[str, str] = {}  # the ARP cache
        self.memberships: dict[str, Membership] = {}
        self._transmit = transmit

    def __repr__(self) -> str:
        return f"Host({self.ip})"

    def send(self, frame: bytes) -> None:
        self._transmit(self, frame)

    def announce(self) -> None:
        """Send a gratuitous ARP."""
        self.ask(self.ip)

    def ask(self, ip: str) -> None:
        """Send an ARP request. An answer lands in `neighbours`."""
        self.send(frames.arp(frames.ARP_REQUEST, self.mac, self.ip, frames.NO_MAC, ip))

    def udp_frame(self, to: "Host | str", payload: bytes = b"", port: int = 5001) -> bytes:
        """A datagram to a host, a group, or an address in `neighbours`."""
        return self._ip_frame(to, frames.UDP, frames.udp(port, payload))

    def send_udp(self, to: "Host | str", payload: bytes = b"", port: int = 5001) -> None:
        self.send(self.udp_frame(to, payload, port))

    def datagrams(self, to: str | None = None) -> list[bytes]:
        """The payloads of the untagged UDP frames received, or of those sent to one address."""
        return [
            _ip_payload(frame)[8:]
            for frame in self.received
            if _carries(frame, frames.UDP) and to in (None, inet_ntoa(frame[30:34]))
        ]

    def join(
        self,
        group: str,
        version: int = 3,
        include: Iterable[str] | None = None,
        exclude: Iterable[str] = (),
    ) -> None:
        """Join a group, or change its source filter (version 3 only)."""
        sources = frozenset(exclude if include is None else include)
        self._change(group, Membership(version, include is None, sources))

    def leave(self, group: str) -> None:
        """Leave as the version that joined does: version 1 says nothing."""
        version = self.memberships[group].version
        if version == 3:
            self._change(group, _NOT_A_MEMBER)
            return
        del self.memberships[group]
        if version == 2:
            self._send_igmp("224.0.0.2", frames.igmp_leave(group))

    def report(self, records: list[GroupRecord]) -> None:
        """Send any IGMPv3 report, leaving `memberships` as it is."""
        self._send_igmp("224.0.0.22", frames.igmp_v3_report(records))

    def receive(self, frame: bytes) -> None:
        self.received.append(frame)
        if self.silent or not (frame[0] & 1 or frame[:6] == frames.mac_bytes(self.mac)):
            return
        if int.from_bytes(frame[12:14]) == frames.ARP and len(frame) >= 42:
            self._receive_arp(frame)
        elif _carries(frame, frames.IGMP):
            message = _ip_payload(frame)
            if len(message) >= 8 and message[0] == frames.IGMP_QUERY:
                self._answer_query(message)

    def _receive_arp(self, frame: bytes) -> None:
        mac, ip, target = frame[22:28].hex(":"), inet_ntoa(frame[28:32]), inet_ntoa(frame[38:42])
        if target != self.ip or ip == self.ip:
            return
        if ip != frames.NO_IP:
            self.neighbours[ip] = mac
        if frame[21] == frames.ARP_REQUEST:
            self.send(frames.arp(frames.ARP_REPLY, self.mac, self.ip, mac, ip))

    def _change(self, group: str, new: Membership) -> None:
        old = self.memberships.pop(group, _NOT_A_MEMBER)
        if new != _NOT_A_MEMBER:
            self.memberships[group] = new
        if new.version < 3:
            self._send_igmp(group, frames.igmp_report(new.version, group))
        elif records := _changes(group, old, new):
            self.report(records)

    def _answer_query(self, query: bytes) -> None:
        """Answer at once, as RFC 3376, section 5.2 has it."""
        asked_group = inet_ntoa(query[4:8])
        asked = {inet_ntoa(query[at : at + 4]) for at in range(12, len(query) - 3, 4)}
        records: list[GroupRecord] = []
        for group, (version, exclude, sources) in list(self.memberships.items()):
            if asked_group not in (group, frames.NO_IP):
                continue
            if version < 3:
                self._send_igmp(group, frames.igmp_report(version, group))
            elif not asked:
                records.append(
                    (Record.IS_EXCLUDE if exclude else Record.IS_INCLUDE, group, sources)
                )
            elif wanted := asked - sources if exclude else asked & sources:
                records.append((Record.IS_INCLUDE, group, wanted))
        if records:
            self.report(records)

    def _send_igmp(self, to: str, message: bytes) -> None:
        self.send(self._ip_frame(to, frames.IGMP, message))

    def _ip_frame(self, to: "Host | str", protocol: int, payload: bytes) -> bytes:
        if isinstance(to, Host):
            ip, mac = to.ip, to.mac
        else:
            ip, mac = (
                to,
                frames.multicast_mac(to) if frames.is_multicast(to) else self.neighbours[to],
            )
        return frames.ethernet(
            mac, self.mac, frames.IPV4, frames.ipv4(self.ip, ip, protocol, payload)
        )


def _changes(group: str, old: Membership, new: Membership) -> list[GroupRecord]:
    """The records that report a change of filter (RFC 3376, section 5.1)."""
    if old.exclude != new.exclude:
        return [(Record.TO_EXCLUDE if new.exclude else Record.TO_INCLUDE, group, new.sources)]
    added, removed = new.sources - old.sources, old.sources - new.sources
    allowed, blocked = (removed, added) if new.exclude else (added, removed)
    changes = (Record.ALLOW, allowed), (Record.BLOCK, blocked)
    return [(kind, group, sources) for kind, sources in changes if sources]


def _carries(frame: bytes, protocol: int) -> bool:
    return (
        len(frame) >= 34 and int.from_bytes(frame[12:14]) == frames.IPV4 and frame[23] == protocol
    )


def _ip_payload(frame: bytes) -> bytes:
    return frame[14 + 4 * (frame[14] & 0xF) : 14 + int.from_bytes(frame[16:18])]
