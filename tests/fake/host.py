"""A host: just enough ARP, neighbour discovery, UDP, IGMP and MLD to look real to a controller."""

from collections import deque
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from typing import Any, NamedTuple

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
        self.name = ip  # in traces, whatever its address becomes
        self.mac = "02:00:" + frames.packed(ip).hex(":")
        self.ip6 = f"fd00::{int.from_bytes(frames.packed(ip)[2:]):x}"
        self.link_local = self.ip6.replace("fd00", "fe80")
        self.vlan: int | None = None
        self.switch = switch
        self.port = port
        self.hub: Any = None  # the plain switch that it is behind, if any
        self.up = True  # its end of the cable; see `Network.set_host_port`
        self.silent = False  # it answers neither ARP nor queries
        self.received: deque[bytes] = deque(maxlen=_KEPT_FRAMES)
        self.neighbours: dict[str, str] = {}  # the ARP cache
        self.memberships: dict[str, Membership] = {}
        self._transmit = transmit

    def __repr__(self) -> str:
        return f"Host({self.ip})"

    def send(self, frame: bytes) -> None:
        """Send a frame, with the host's tag."""
        self._transmit(self, frames.tagged(frame, self.vlan))

    def announce(self) -> None:
        """Send a gratuitous ARP."""
        self.ask(self.ip)

    def ask(self, ip: str) -> None:
        """Send an ARP request. An answer lands in `neighbours`."""
        self.send(frames.arp(frames.ARP_REQUEST, self.mac, self.ip, frames.NO_MAC, ip))

    def udp_frame(self, to: "Host | str", payload: bytes = b"", port: int = 5001) -> bytes:
        """A datagram to a host, a group, or an address in `neighbours`."""
        return self.ip_frame(to, frames.UDP, frames.udp(port, payload))

    def send_udp(self, to: "Host | str", payload: bytes = b"", port: int = 5001) -> None:
        self.send(self.udp_frame(to, payload, port))

    def datagrams(self, to: str | None = None) -> list[bytes]:
        """The payloads of the UDP frames received in its VLAN, or of those sent to one address."""
        packets = filter(None, (_read_ip(self._untagged(frame)) for frame in self.received))
        return [p.payload[8:] for p in packets if p.protocol == frames.UDP and to in (None, p.dst)]

    def queries(self) -> list["IpPacket"]:
        packets = filter(None, (_read_ip(self._untagged(frame)) for frame in self.received))
        return [packet for packet in packets if packet.is_query]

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
            self.send_igmp("ff02::2" if ":" in group else "224.0.0.2", frames.igmp_leave(group))

    def report(self, records: list[GroupRecord]) -> None:
        """Send any IGMPv3 report, leaving `memberships` as it is."""
        self.send_igmp(
            "ff02::16" if ":" in records[0][1] else "224.0.0.22", frames.igmp_v3_report(records)
        )

    def receive(self, frame: bytes) -> None:
        self.received.append(frame)
        if self.silent or (frame[12:14] == b"\x08\x06" and frame[38:42] != frames.packed(self.ip)):
            return
        if not (frame := self._untagged(frame)):
            return
        if not (frame[0] & 1 or frame[:6] == frames.mac_bytes(self.mac)):
            return
        if int.from_bytes(frame[12:14]) == frames.ARP and len(frame) >= 42:
            self._receive_arp(frame)
        elif (packet := _read_ip(frame)) and packet.is_query:
            self._answer_query(packet.payload, ":" in packet.src)
        elif packet and packet.protocol == frames.ICMPV6:
            self._receive_solicitation(frame[6:12].hex(":"), packet)

    def _untagged(self, frame: bytes) -> bytes:
        """Nothing is left of a frame in another VLAN."""
        vlan = int.from_bytes(frame[14:16]) & 0xFFF if frame[12:14] == b"\x81\x00" else None
        return b"" if vlan != self.vlan else frame[:12] + frame[16:] if vlan else frame

    def _receive_arp(self, frame: bytes) -> None:
        mac, ip, target = frame[22:28].hex(":"), _text(frame[28:32]), _text(frame[38:42])
        if target != self.ip or ip == self.ip:
            return
        if ip != frames.NO_IP:
            self.neighbours[ip] = mac
        if frame[21] == frames.ARP_REQUEST:
            self.send(frames.arp(frames.ARP_REPLY, self.mac, self.ip, mac, ip))

    def _receive_solicitation(self, mac: str, packet: "IpPacket") -> None:
        for ip in (self.ip6, self.link_local):
            if (
                packet.payload[8:24] == frames.packed(ip)
                and packet.payload[0] == frames.SOLICITATION
            ):
                answer = frames.ipv6(ip, packet.src, frames.ICMPV6, frames.advertisement(ip))
                self.send(frames.ethernet(mac, self.mac, frames.IPV6, answer))

    def _change(self, group: str, new: Membership) -> None:
        old = self.memberships.pop(group, _NOT_A_MEMBER)
        if new != _NOT_A_MEMBER:
            self.memberships[group] = new
        if new.version < 3:
            self.send_igmp(group, frames.igmp_report(new.version, group))
        elif records := _changes(group, old, new):
            self.report(records)

    def _answer_query(self, query: bytes, is_mld: bool) -> None:
        """Answer at once, as RFC 3376, section 5.2 has it."""
        start, size = (8, 16) if is_mld else (4, 4)
        asked_group = _text(query[start : start + size])
        starts = range(start + size + 4, len(query) - size + 1, size)
        asked = {_text(query[at : at + size]) for at in starts}
        records: list[GroupRecord] = []
        for group, (version, exclude, sources) in list(self.memberships.items()):
            if asked_group not in (group, "::" if ":" in group else frames.NO_IP):
                continue
            if version < 3:
                self.send_igmp(group, frames.igmp_report(version, group))
            elif not asked:
                records.append(
                    (Record.IS_EXCLUDE if exclude else Record.IS_INCLUDE, group, sources)
                )
            elif wanted := asked - sources if exclude else asked & sources:
                records.append((Record.IS_INCLUDE, group, wanted))
        if records:
            self.report(records)

    def send_igmp(self, to: str, message: bytes) -> None:
        """Send an IGMP message, or an MLD one to an IPv6 address."""
        self.send(self.ip_frame(to, frames.ICMPV6 if ":" in to else frames.IGMP, message))

    def ip_frame(self, to: "Host | str", protocol: int, payload: bytes) -> bytes:
        if isinstance(to, Host):
            ip, mac = to.ip, to.mac
        else:
            ip, mac = (
                to,
                frames.multicast_mac(to) if frames.is_multicast(to) else self.neighbours[to],
            )
        if ":" not in ip:
            packet = frames.ipv4(self.ip, ip, protocol, payload)
            return frames.ethernet(mac, self.mac, frames.IPV4, packet)
        src = self.ip6 if protocol == frames.UDP else self.link_local
        return frames.ethernet(mac, self.mac, frames.IPV6, frames.ipv6(src, ip, protocol, payload))


def _changes(group: str, old: Membership, new: Membership) -> list[GroupRecord]:
    """The records that report a change of filter (RFC 3376, section 5.1)."""
    if old.exclude != new.exclude:
        return [(Record.TO_EXCLUDE if new.exclude else Record.TO_INCLUDE, group, new.sources)]
    added, removed = new.sources - old.sources, old.sources - new.sources
    allowed, blocked = (removed, added) if new.exclude else (added, removed)
    changes = (Record.ALLOW, allowed), (Record.BLOCK, blocked)
    return [(kind, group, sources) for kind, sources in changes if sources]


class IpPacket(NamedTuple):
    src: str
    dst: str
    protocol: int
    payload: bytes

    @property
    def is_query(self) -> bool:
        kind = {frames.IGMP: frames.IGMP_QUERY, frames.ICMPV6: frames.MLD_QUERY}.get(self.protocol)
        least = 24 if self.protocol == frames.ICMPV6 else 8
        return len(self.payload) >= least and self.payload[0] == kind


def _text(address: bytes) -> str:
    return str(ip_address(address))


def _read_ip(frame: bytes) -> IpPacket | None:
    kind, data = int.from_bytes(frame[12:14]), frame[14:]
    if kind == frames.IPV4 and len(data) >= 20:
        payload = data[4 * (data[0] & 0xF) : int.from_bytes(data[2:4])]
        return IpPacket(_text(data[12:16]), _text(data[16:20]), data[9], payload)
    if kind == frames.IPV6 and len(data) >= 48:
        protocol, start = (data[40], 48) if data[6] == 0 else (data[6], 40)
        payload = data[start : 40 + int.from_bytes(data[4:6])]
        return IpPacket(_text(data[8:24]), _text(data[24:40]), protocol, payload)
    return None
