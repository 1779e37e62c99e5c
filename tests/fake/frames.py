"""The frames that hosts send: ARP, neighbour discovery, UDP, IGMP and MLD."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from ipaddress import ip_address

BROADCAST = "ff:ff:ff:ff:ff:ff"
NO_MAC = "00:00:00:00:00:00"
NO_IP = "0.0.0.0"
IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
IGMP, UDP, ICMPV6 = 2, 17, 58
ARP_REQUEST, ARP_REPLY = 1, 2
IGMP_QUERY, MLD_QUERY = 0x11, 130
SOLICITATION, ADVERTISEMENT = 135, 136
_ROUTER_ALERT = b"\x94\x04\x00\x00"


class Record(IntEnum):
    """The kinds of IGMPv3 group record (RFC 3376, section 4.2.12)."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


GroupRecord = tuple[Record, str, Iterable[str]]  # its kind, the group and the sources


def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


@cache
def packed(ip: str) -> bytes:
    return ip_address(ip).packed


def is_multicast(ip: str) -> bool:
    return ip_address(ip).is_multicast


def multicast_mac(group: str) -> str:
    if ":" in group:
        return "33:33:" + packed(group)[-4:].hex(":")
    return (0x01005E000000 | int.from_bytes(packed(group)) & 0x7FFFFF).to_bytes(6).hex(":")


def ethernet(dst: str, src: str, eth_type: int, payload: bytes) -> bytes:
    return mac_bytes(dst) + mac_bytes(src) + eth_type.to_bytes(2) + payload


def tagged(frame: bytes, vlan: int | None) -> bytes:
    return frame if vlan is None else frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]


def arp(operation: int, mac: str, ip: str, target_mac: str, target_ip: str) -> bytes:
    addresses = mac_bytes(mac) + packed(ip) + mac_bytes(target_mac) + packed(target_ip)
    body = struct.pack("!HHBBH", 1, IPV4, 6, 4, operation) + addresses
    return ethernet(BROADCAST if operation == ARP_REQUEST else target_mac, mac, ARP, body)


def ipv4(src: str, dst: str, protocol: int, payload: bytes) -> bytes:
    options, ttl = (_ROUTER_ALERT, 1) if protocol == IGMP else (b"", 64)
    size = 20 + len(options)
    header = struct.pack("!BxH4xBB2x", 0x40 | size // 4, size + len(payload), ttl, protocol)
    return _with_checksum(header + packed(src) + packed(dst) + options, 10) + payload


def ipv6(src: str, dst: str, protocol: int, payload: bytes) -> bytes:
    ends, hops = packed(src) + packed(dst), 255
    if protocol == ICMPV6:
        payload = _with_checksum(ends + struct.pack("!II", len(payload), ICMPV6) + payload, 42)[40:]
        if payload[0] in (MLD_QUERY, 131, 132, 143):
            protocol, hops, payload = 0, 1, bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0]) + payload
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, hops) + ends + payload


def udp(port: int, payload: bytes) -> bytes:
    return struct.pack("!HHH2x", port, port, 8 + len(payload)) + payload


def advertisement(ip: str, solicited: bool = True) -> bytes:
    return struct.pack("!B3xB3x", ADVERTISEMENT, 0x60 if solicited else 0x20) + packed(ip)


def igmp_report(version: int, group: str) -> bytes:
    """A report of version 1 or 2. For an IPv6 group, this and the following write MLD."""
    return _short({1: 0x12, 2: 0x16}[version], 131, group)


def igmp_leave(group: str) -> bytes:
    return _short(0x17, 132, group)


def igmp_query(group: str, sources: Iterable[str] = (), interval_s: int = 125) -> bytes:
    """A query of version 3. A general one is for the group 0.0.0.0 or ::."""
    addresses = list(map(packed, sources))
    rest = struct.pack("!BBH", 2, interval_s, len(addresses)) + b"".join(addresses)
    return _short(IGMP_QUERY, MLD_QUERY, group, rest)


def igmp_v3_report(records: list[GroupRecord]) -> bytes:
    is_mld = ":" in records[0][1]
    report = struct.pack("!B5xH", 143 if is_mld else 0x22, len(records))
    for kind, group, sources in records:
        addresses = sorted(map(packed, sources))
        report += struct.pack("!BxH", kind, len(addresses)) + packed(group) + b"".join(addresses)
    return report if is_mld else _with_checksum(report, 2)


def _short(igmp_type: int, mld_type: int, group: str, rest: bytes = b"") -> bytes:
    if ":" in group:
        return struct.pack("!B7x", mld_type) + packed(group) + rest
    return _with_checksum(struct.pack("!B3x", igmp_type) + packed(group) + rest, 2)


def _with_checksum(data: bytes, at: int) -> bytes:
    """`data`, whose length is even, with the Internet checksum written at an offset."""
    checksum = -int.from_bytes(data) % 0xFFFF
    return data[:at] + checksum.to_bytes(2) + data[at + 2 :]
