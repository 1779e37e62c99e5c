"""Ethernet, VLAN, IPv4 and IPv6 headers.

These come from hosts, at any rate and in any state. A reader raises only ``Malformed``, and costs
a few microseconds where the framework's packet library costs a hundred.
"""

import struct
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton
from typing import NamedTuple

IPV4, ARP, VLAN, IPV6, LLDP = 0x0800, 0x0806, 0x8100, 0x86DD, 0x88CC
LOOP_PROBE = 0x88B6  # IEEE 802's second local experimental type
IGMP, ICMPV6, PIM = 2, 58, 103
CONTROLLER_MAC = "02:7c:57:00:00:01"
LOOP_PROBE_MAC, REFLECTED_MAC = "02:7c:57:00:00:02", "02:7c:57:00:00:03"
BROADCAST = "ff:ff:ff:ff:ff:ff"
NO_ADDRESS = "0.0.0.0"

_HEADER, _LEAST_FRAME = 14, 60
_TAG_TYPES = VLAN, 0x88A8
_RESERVED_VLAN = 0xFFF
_IPV4 = struct.Struct("!BBHHHBBH4s4s")
_IPV6 = struct.Struct("!IHBB16s16s")
_HOP_BY_HOP = 0
_EXTENSIONS = _HOP_BY_HOP, 43, 60  # routing and destination options have the same form
_ROUTER_ALERT = b"\x94\x04\x00\x00"  # RFC 2113
_ROUTER_ALERT_HEADER = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])  # RFC 2711, padded


class Malformed(ValueError):
    """Its argument names the layer at fault."""


class Frame(NamedTuple):
    dst: str
    src: str
    tag: int | None  # 0 gives only a priority
    kind: int
    payload: bytes
    data: bytes  # all of it

    @property
    def vlan(self) -> int | None:
        return self.tag or None


class Datagram(NamedTuple):
    src: str
    dst: str
    protocol: int
    hop_limit: int
    payload: bytes


def is_group_mac(mac: str) -> bool:
    return bool(int(mac[:2], 16) & 1)


def pack_mac(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def pack_ip(ip: str) -> bytes:
    return inet_pton(AF_INET6 if ":" in ip else AF_INET, ip)


def unpack_ip(octets: bytes) -> str:
    return inet_ntop(AF_INET if len(octets) == 4 else AF_INET6, octets)


def multicast_mac(group: str) -> str:
    octets = pack_ip(group)
    if ":" in group:
        return (b"\x33\x33" + octets[-4:]).hex(":")
    return bytes([0x01, 0x00, 0x5E, octets[1] & 0x7F, *octets[2:]]).hex(":")


def ethernet(dst: str, src: str, kind: int, payload: bytes, vlan: int | None = None) -> bytes:
    tag = struct.pack("!HH", VLAN, vlan) if vlan else b""
    frame = pack_mac(dst) + pack_mac(src) + tag + kind.to_bytes(2) + payload
    return frame.ljust(_LEAST_FRAME, b"\0")


# A switch's echo flow takes the tag off, so that the neighbour passes it to the controller.
ECHO_TAG = 1
ECHO = ethernet("01:80:c2:00:00:0e", CONTROLLER_MAC, LLDP, b"", ECHO_TAG)


def is_echo(frame: bytes) -> bool:
    """Tell whether an LLDP frame is empty, as an echo is and no probe."""
    return frame[_HEADER : _HEADER + 2] == b"\0\0"


def read_frame(data: bytes) -> Frame:
    """Like a switch, this looks beneath one tag at most."""
    if len(data) < _HEADER or data[6] & 1 or not any(data[6:12]):
        raise Malformed("ethernet")
    tag, kind, at = None, int.from_bytes(data[12:_HEADER]), _HEADER
    if kind in _TAG_TYPES:
        tag, at = int.from_bytes(data[at : at + 2]) & 0xFFF, at + 4
        if len(data) < at or tag == _RESERVED_VLAN:
            raise Malformed("vlan")
        kind = int.from_bytes(data[at - 2 : at])
    return Frame(data[:6].hex(":"), data[6:12].hex(":"), tag, kind, data[at:], data)


def read_datagram(frame: Frame) -> Datagram | None:
    """Return ``None`` for a frame that is not IP."""
    if frame.kind == IPV4:
        return _read_ipv4(frame.payload)
    return _read_ipv6(frame.payload) if frame.kind == IPV6 else None


def _read_ipv4(data: bytes) -> Datagram:
    if len(data) < _IPV4.size or not 0x45 <= data[0] <= 0x4F:
        raise Malformed("ipv4")
    first, _, length, _, _, hops, protocol, _, src, dst = _IPV4.unpack_from(data)
    payload = data[(first & 0xF) * 4 : length]
    return Datagram(unpack_ip(src), unpack_ip(dst), protocol, hops, payload)


def _read_ipv6(data: bytes) -> Datagram:
    if len(data) < _IPV6.size or data[0] >> 4 != 6:
        raise Malformed("ipv6")
    _, length, protocol, hops, src, dst = _IPV6.unpack_from(data)
    at, end = _IPV6.size, min(len(data), _IPV6.size + length)
    while protocol in _EXTENSIONS:
        if at + 8 > end:
            raise Malformed("ipv6")
        protocol, at = data[at], at + 8 + 8 * data[at + 1]
    payload = data[at:end]
    if protocol == ICMPV6 and (len(payload) < 4 or checksum(_pseudo_header(src, dst, payload))):
        raise Malformed("icmpv6")
    return Datagram(unpack_ip(src), unpack_ip(dst), protocol, hops, payload)


def write_igmp(src: str, dst: str, message: bytes) -> bytes:
    length, ends = _IPV4.size + len(_ROUTER_ALERT) + len(message), (pack_ip(src), pack_ip(dst))
    header = _IPV4.pack(0x46, 0xC0, length, 0, 0, 1, IGMP, 0, *ends) + _ROUTER_ALERT
    return _with_checksum(header, 10, header) + _with_checksum(message, 2, message)


def write_icmpv6(src: str, dst: str, message: bytes, mld: bool = False) -> bytes:
    """MLD goes one hop, with a router alert. Neighbour discovery has the hop limit 255."""
    ends = pack_ip(src), pack_ip(dst)
    message = _with_checksum(message, 2, _pseudo_header(*ends, message))
    payload, protocol, hops = (
        (_ROUTER_ALERT_HEADER + message, _HOP_BY_HOP, 1) if mld else (message, ICMPV6, 255)
    )
    return _IPV6.pack(6 << 28, len(payload), protocol, hops, *ends) + payload


def checksum(data: bytes) -> int:
    """Return the Internet checksum (RFC 1071), which is 0 over data that holds a correct one."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def _pseudo_header(src: bytes, dst: bytes, message: bytes) -> bytes:
    return src + dst + struct.pack("!II", len(message), ICMPV6) + message


def _with_checksum(data: bytes, at: int, covered: bytes) -> bytes:
    return data[:at] + checksum(covered).to_bytes(2) + data[at + 2 :]
