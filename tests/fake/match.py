"""Matches. All of a packet's fields are packed into one integer, so a match is one AND."""

import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from tests.fake.wire import VID_PRESENT, Error, Refused


class Field(NamedTuple):
    name: str
    number: int
    size: int
    shift: int
    maskable: bool = False

    @property
    def ones(self) -> int:
        return 0x1FFF if self.name == "vlan_vid" else (1 << 8 * self.size) - 1

    def of(self, key: int) -> int:
        return key >> self.shift & self.ones

    def show(self, value: int) -> int | str:
        if self.size == 6:
            return value.to_bytes(6).hex(":")
        return str(ip_address(value.to_bytes(self.size))) if self.name.startswith("ipv") else value


IN_PORT = Field("in_port", 0, 4, 464)
ETH_DST = Field("eth_dst", 3, 6, 416, maskable=True)
ETH_SRC = Field("eth_src", 4, 6, 368, maskable=True)
VLAN_VID = Field("vlan_vid", 6, 2, 352, maskable=True)
ETH_TYPE = Field("eth_type", 5, 2, 336)
IP_PROTO = Field("ip_proto", 10, 1, 328)
ICMPV6_TYPE = Field("icmpv6_type", 29, 1, 320)
IPV6_SRC = Field("ipv6_src", 26, 16, 192, maskable=True)
IPV6_DST = Field("ipv6_dst", 27, 16, 64, maskable=True)
IPV4_SRC = Field("ipv4_src", 11, 4, 32, maskable=True)
IPV4_DST = Field("ipv4_dst", 12, 4, 0, maskable=True)

# In the order in which Open vSwitch reports them, whatever order they were given in.
_FIELDS = (
    *(IN_PORT, ETH_SRC, ETH_DST, ETH_TYPE, VLAN_VID),
    *(IPV4_SRC, IPV4_DST, IPV6_SRC, IPV6_DST, IP_PROTO, ICMPV6_TYPE),
)
_PREREQUISITES = {
    **dict.fromkeys((IPV4_SRC, IPV4_DST), (ETH_TYPE, {0x0800})),
    **dict.fromkeys((IPV6_SRC, IPV6_DST), (ETH_TYPE, {0x86DD})),
    IP_PROTO: (ETH_TYPE, {0x0800, 0x86DD}),
    ICMPV6_TYPE: (IP_PROTO, {58}),
}
_BASIC_CLASS = 0x8000 << 7
_BY_NUMBER = {_BASIC_CLASS | field.number: field for field in _FIELDS}
_OXM = 1
TAG_TYPES = (b"\x81\x00", b"\x88\xa8")


class Match(NamedTuple):
    value: int
    mask: int

    def covers(self, other: "Match") -> bool:
        """Whether every packet that `other` matches is matched by this too."""
        return other.mask & self.mask == self.mask and other.value & self.mask == self.value

    def overlaps(self, other: "Match") -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    @property
    def tagged(self) -> bool:
        return bool(VLAN_VID.of(self.value) & VID_PRESENT)

    def fields(self) -> dict[str, object]:
        """The fields in Ryu's notation: a value, or a value and its mask."""
        shown: dict[str, object] = {}
        for field in _FIELDS:
            if mask := field.of(self.mask):
                value = field.show(field.of(self.value))
                shown[field.name] = value if mask == field.ones else (value, field.show(mask))
        return shown

    def encode(self) -> bytes:
        oxms = b""
        for field in _FIELDS:
            if mask := field.of(self.mask):
                masked = mask != field.ones
                data = field.of(self.value).to_bytes(field.size)
                if masked:
                    data += mask.to_bytes(field.size)
                oxms += struct.pack("!HBB", 0x8000, field.number << 1 | masked, len(data)) + data
        length = 4 + len(oxms)
        return struct.pack("!HH", _OXM, length) + oxms + bytes(-length % 8)


def parse_match(data: bytes, start: int) -> tuple[Match, int]:
    """The match at `start`, and the offset of what follows it."""
    kind, length = struct.unpack_from("!HH", data, start)
    if kind != _OXM:
        raise Refused(Error.BAD_MATCH_TYPE)
    if length < 4 or start + length > len(data):
        raise Refused(Error.BAD_MATCH_LEN)
    return _parse_fields(data[start + 4 : start + length]), start + length + -length % 8


@lru_cache(maxsize=4096)
def _parse_fields(data: bytes) -> Match:
    at, end = 0, len(data)
    values = masks = 0
    while at < end:
        field, value, mask, at = _parse_field(data, at)
        if field.of(masks):
            raise Refused(Error.DUP_FIELD)
        values |= value << field.shift
        masks |= mask << field.shift
    if at != end:
        raise Refused(Error.BAD_MATCH_LEN)
    for field, (needed, allowed) in _PREREQUISITES.items():
        if field.of(masks) and needed.of(values) not in allowed:
            raise Refused(Error.BAD_PREREQ)
    return Match(values, masks)


def _parse_field(data: bytes, at: int) -> tuple[Field, int, int, int]:
    (header,) = struct.unpack_from("!I", data, at)
    field, masked, size = _BY_NUMBER.get(header >> 9), header >> 8 & 1, header & 0xFF
    if field is None:
        raise Refused(Error.BAD_FIELD)
    if masked and not field.maskable:
        raise Refused(Error.BAD_MASK)
    if size != field.size << masked:
        raise Refused(Error.BAD_MATCH_LEN)
    middle, end = at + 4 + field.size, at + 4 + size
    value, mask = int.from_bytes(data[at + 4 : middle]), field.ones
    if value > mask:
        raise Refused(Error.BAD_VALUE)
    if masked:
        mask &= int.from_bytes(data[middle:end])
        if value & ~mask:
            raise Refused(Error.BAD_WILDCARDS)
    return field, value, mask, end


def is_tagged(frame: bytes) -> bool:
    return frame[12:14] in TAG_TYPES


def packet_key(in_port: int, frame: bytes) -> int:
    """A frame's fields. Like Open vSwitch by default, this looks beneath one tag at most."""
    key = in_port << IN_PORT.shift | int.from_bytes(frame[:12]) << ETH_SRC.shift
    at = 12
    if is_tagged(frame):
        key |= (int.from_bytes(frame[14:16]) & 0xFFF | VID_PRESENT) << VLAN_VID.shift
        at = 16
    eth_type = int.from_bytes(frame[at : at + 2])
    key |= eth_type << ETH_TYPE.shift
    if eth_type == 0x0800 and len(frame) >= at + 22:
        key |= frame[at + 11] << IP_PROTO.shift | int.from_bytes(frame[at + 14 : at + 22])
    elif eth_type == 0x86DD and len(frame) >= at + 42:
        key |= int.from_bytes(frame[at + 10 : at + 42]) << IPV6_DST.shift
        protocol, rest = frame[at + 8], frame[at + 42 :]
        if protocol == 0 and len(rest) >= 8:  # hop-by-hop options
            protocol, rest = rest[0], rest[8 + 8 * rest[1] :]
        key |= protocol << IP_PROTO.shift
        if protocol == 58 and rest:
            key |= rest[0] << ICMPV6_TYPE.shift
    return key
