"""The frames that hosts send: ARP, UDP and IGMP."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from socket import inet_aton

BROADCAST = "ff:ff:ff:ff:ff:ff"
NO_MAC = "00:00:00:00:00:00"
NO_IP = "0.0.0.0"
IPV4, ARP = 0x0800, 0x0806
IGMP, UDP = 2, 17
ARP_REQUEST, ARP_REPLY = 1, 2
IGMP_QUERY = 0x11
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


def is_multicast(ip: str) -> bool:
    return inet_aton(ip)[0] >> 4 == 0xE


def multicast_mac(group: str) -> str:
    return (0x01005E000000 | int.from_bytes(inet_aton(group)) & 0x7FFFFF).to_bytes(6).hex(":")


def ethernet(dst: str, src: str, eth_type: int, payload: bytes) -> bytes:
    return mac_bytes(dst) + mac_bytes(src) + eth_type.to_bytes(2) + payload


def arp(operation: int, mac: str, ip: str, target_mac: str, target_ip: str) -> bytes:
    addresses = mac_bytes(mac) + inet_aton(ip) + mac_bytes(target_mac) + inet_aton(target_ip)
    body = struct.pack("!HHBBH", 1, IPV4, 6, 4, operation) + addresses
    return ethernet(BROADCAST if operation == ARP_REQUEST else target_mac, mac, ARP, body)


def ipv4(src: str, dst: str, protocol: int, payload: bytes) -> bytes:
    options, ttl = (_ROUTER_ALERT, 1) if protocol == IGMP else (b"", 64)
    size = 20 + len(options)
    header = struct.pack("!BxH4xBB2x", 0x40 | size // 4, size + len(payload), ttl, protocol)
    return _with_checksum(header + inet_aton(src) + inet_aton(dst) + options, 10) + payload


def udp(port: int, payload: bytes) -> bytes:
    return struct.pack("!HHH2x", port, port, 8 + len(payload)) + payload


def igmp_report(version: int, group: str) -> bytes:
    """A report of version 1 or 2."""
    return _with_checksum(struct.pack("!B3x4s", {1: 0x12, 2: 0x16}[version], inet_aton(group)), 2)


def igmp_leave(group: str) -> bytes:
    return _with_checksum(struct.pack("!B3x4s", 0x17, inet_aton(group)), 2)


def igmp_v3_report(records: list[GroupRecord]) -> bytes:
    report = struct.pack("!B5xH", 0x22, len(records))
    for kind, group, sources in records:
        addresses = sorted(map(inet_aton, sources))
        report += struct.pack("!BxH4s", kind, len(addresses), inet_aton(group))
        report += b"".join(addresses)
    return _with_checksum(report, 2)


def _with_checksum(data: bytes, at: int) -> bytes:
    """`data`, whose length is even, with the Internet checksum written at an offset."""
    checksum = -int.from_bytes(data) % 0xFFFF
    return data[:at] + checksum.to_bytes(2) + data[at + 2 :]
