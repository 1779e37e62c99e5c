"""The Ethernet, ARP and IPv4 headers that the controller reads and writes.

These come from hosts, at any rate and in any state: a reader returns ``None`` for what is
malformed, and costs a few microseconds where the framework's packet library costs a hundred.
"""

import struct
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

IPV4, ARP, LLDP = 0x0800, 0x0806, 0x88CC
IGMP = 2
CONTROLLER_MAC = "02:7c:57:00:00:01"
BROADCAST = "ff:ff:ff:ff:ff:ff"
NO_ADDRESS = "0.0.0.0"

_HEADER = 14
_LEAST_FRAME = 60
_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = struct.pack("!HHBB", 1, IPV4, 6, 4)
_IPV4 = struct.Struct("!BBHHHBBH4s4s")
_ROUTER_ALERT = b"\x94\x04\x00\x00"  # RFC 2113


class Arp(NamedTuple):
    is_request: bool
    sender_mac: str
    sender_ip: str
    target_mac: str
    target_ip: str


class Datagram(NamedTuple):
    src_mac: str
    dst_mac: str
    src: str
    dst: str
    protocol: int
    payload: bytes


def ether_type(frame: bytes) -> int:
    return int.from_bytes(frame[12:_HEADER])


def is_group_mac(mac: str) -> bool:
    return bool(int(mac[:2], 16) & 1)


def _octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def ethernet(dst: str, src: str, kind: int, payload: bytes) -> bytes:
    return (_octets(dst) + _octets(src) + kind.to_bytes(2) + payload).ljust(_LEAST_FRAME, b"\0")


# A switch's echo flow takes the tag off, so that the neighbour passes it to the controller.
ECHO_TAG = 1
ECHO = ethernet("01:80:c2:00:00:0e", CONTROLLER_MAC, 0x8100, struct.pack("!HH", ECHO_TAG, LLDP))


def is_echo(frame: bytes) -> bool:
    """Tell whether an LLDP frame is empty, as an echo is and no probe."""
    return frame[_HEADER : _HEADER + 2] == b"\0\0"


def read_arp(frame: bytes) -> Arp | None:
    if len(frame) < _HEADER + _ARP.size:
        return None
    kind, operation, sender_mac, sender, target_mac, target = _ARP.unpack_from(frame, _HEADER)
    if kind != _ARP_FOR_IPV4 or operation not in (1, 2):
        return None
    return Arp(
        operation == 1,
        sender_mac.hex(":"),
        inet_ntoa(sender),
        target_mac.hex(":"),
        inet_ntoa(target),
    )


def write_arp(arp: Arp, dst: str) -> bytes:
    sender = _octets(arp.sender_mac), inet_aton(arp.sender_ip)
    target = _octets(arp.target_mac), inet_aton(arp.target_ip)
    payload = _ARP.pack(_ARP_FOR_IPV4, 1 if arp.is_request else 2, *sender, *target)
    return ethernet(dst, arp.sender_mac, ARP, payload)


def read_datagram(frame: bytes) -> Datagram | None:
    if len(frame) < _HEADER + _IPV4.size:
        return None
    first, _, length, _, _, _, protocol, _, src, dst = _IPV4.unpack_from(frame, _HEADER)
    header = (first & 0xF) * 4
    if first >> 4 != 4 or header < _IPV4.size:
        return None
    payload = frame[_HEADER + header : _HEADER + length]
    macs = frame[6:12].hex(":"), frame[:6].hex(":")
    return Datagram(*macs, inet_ntoa(src), inet_ntoa(dst), protocol, payload)


def write_igmp(group: str, message: bytes) -> bytes:
    """Frame an IGMP message. A querier with no address sends from 0.0.0.0 (RFC 4541, 2.1.1)."""
    address = inet_aton(group)
    length = _IPV4.size + len(_ROUTER_ALERT) + len(message)
    header = _IPV4.pack(0x46, 0xC0, length, 0, 0, 1, IGMP, 0, bytes(4), address) + _ROUTER_ALERT
    mac = bytes([0x01, 0x00, 0x5E, address[1] & 0x7F, *address[2:]]).hex(":")
    return ethernet(mac, CONTROLLER_MAC, IPV4, _sealed(header, 10) + _sealed(message, 2))


def checksum(data: bytes) -> int:
    """Return the Internet checksum (RFC 1071), which is 0 over data that holds a correct one."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def _sealed(data: bytes, at: int) -> bytes:
    return data[:at] + checksum(data).to_bytes(2) + data[at + 2 :]
