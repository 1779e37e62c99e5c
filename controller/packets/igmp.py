"""IGMP 1 to 3 (RFC 1112, 2236, 3376), and MLD 1 and 2 (RFC 2710, 3810), which mirror 2 and 3.

Also the other messages by which a multicast router makes itself known.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from treecast.controller.model.names import Domain, is_multicast
from treecast.controller.packets import frames
from treecast.controller.packets.frames import Datagram, Malformed, pack_ip, unpack_ip

_QUERY, _V1_REPORT, _V2_REPORT, _LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_MLD = {130: _QUERY, 131: _V2_REPORT, 132: _LEAVE, 143: _V3_REPORT}
MLD_TYPES = tuple(_MLD)
_ADVERTISEMENT = {frames.IGMP: 0x30, frames.ICMPV6: 151}  # RFC 4286
_PIM_HELLO, _HOLD_TIME_OPTION, _PIM_HOLD_S = 0x20, 1, 105  # RFC 7761
_HEADER = 8
ROBUSTNESS = 2
_DEFAULT_INTERVAL_S = 125


class Change(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    change: Change
    group: str
    sources: frozenset[str] = frozenset()


class Report(NamedTuple):
    """Older versions are given as their equals in the newest (RFC 3376, 7.3.2)."""

    records: list[Record]
    is_old: bool  # so other hosts that hear it hold back their own


class Query(NamedTuple):
    group: str | None
    interval_s: int = _DEFAULT_INTERVAL_S
    robustness: int = ROBUSTNESS


def read_message(datagram: Datagram) -> Report | Query | None:
    """Read IGMP or MLD. Return ``None`` for a type of message that is not known."""
    message, ipv6 = datagram.payload, ":" in datagram.src
    size, at, fault = (16, _HEADER, Malformed("mld")) if ipv6 else (4, 4, Malformed("igmp"))
    if len(message) < _HEADER or not (ipv6 or frames.checksum(message) == 0):
        raise fault
    if ipv6 and not (datagram.src == "::" or datagram.src.startswith("fe80:")):
        raise fault
    kind = _MLD.get(message[0]) if ipv6 else message[0]
    if kind == _V3_REPORT:
        report = Report(_read_records(message, size, fault), is_old=False)
    elif kind not in (_QUERY, _V1_REPORT, _V2_REPORT, _LEAVE):
        return None
    elif len(group := message[at : at + size]) < size:
        raise fault
    elif kind == _QUERY:
        rest, query = message[at + size :], Query(unpack_ip(group) if any(group) else None)
        if not rest:
            return query
        if len(rest) < 4 + size * int.from_bytes(rest[2:4]):
            raise fault
        return Query(query.group, _decoded(rest[1]) or query.interval_s, rest[0] & 7 or ROBUSTNESS)
    else:
        change = Change.TO_INCLUDE if kind == _LEAVE else Change.IS_EXCLUDE
        report = Report([Record(change, unpack_ip(group))], is_old=True)
    if not all(is_multicast(record.group) for record in report.records):
        raise fault
    return report


def _read_records(message: bytes, size: int, fault: Malformed) -> list[Record]:
    records, at = [], _HEADER
    for _ in range(int.from_bytes(message[6:_HEADER])):
        if at + 4 > len(message):
            raise fault
        kind, extra_words, count = struct.unpack_from("!BBH", message, at)
        starts = range(at + 4, at + 4 + size * (1 + count), size)
        at = starts.stop + 4 * extra_words
        if at > len(message):
            raise fault
        if Change.IS_INCLUDE <= kind <= Change.BLOCK:
            group, *sources = (unpack_ip(message[start : start + size]) for start in starts)
            records.append(Record(Change(kind), group, frozenset(sources)))
    return records


def read_router_hold_s(datagram: Datagram) -> int | None:
    """Return for how long a PIM hello or a router advertisement says that a router is there."""
    message = datagram.payload
    if len(message) >= _HEADER and message[0] == _ADVERTISEMENT.get(datagram.protocol):
        return 4 * message[1]  # three intervals, and their jitter
    if datagram.protocol != frames.PIM or message[:1] != bytes([_PIM_HELLO]):
        return None
    at = 4
    while at + 6 <= len(message):
        option, length, value = struct.unpack_from("!HHH", message, at)
        if option == _HOLD_TIME_OPTION:
            return int(value)
        at += 4 + length
    return _PIM_HOLD_S


def write_query(
    domain: Domain, querier: str, answer_s: float, interval_s: float, group: str | None = None
) -> bytes:
    """Return the frame of a query in the newest version. Older hosts read it as one of theirs."""
    to = group or ("ff02::1" if domain.ipv6 else "224.0.0.1")
    asked = pack_ip(group or ("::" if domain.ipv6 else frames.NO_ADDRESS))
    rest = asked + struct.pack("!BBH", ROBUSTNESS, _coded(max(1, round(interval_s))), 0)
    if domain.ipv6:
        head = struct.pack("!B3xH2x", MLD_TYPES[0], round(1000 * answer_s))
        kind, packet = frames.IPV6, frames.write_icmpv6(querier, to, head + rest, mld=True)
    else:
        head = struct.pack("!BB2x", _QUERY, _coded(max(1, round(10 * answer_s))))
        kind, packet = frames.IPV4, frames.write_igmp(querier, to, head + rest)
    mac = frames.multicast_mac(to)
    return frames.ethernet(mac, frames.CONTROLLER_MAC, kind, packet, domain.vlan)


def _coded(value: int) -> int:
    """From 128 on, a time is written as a small floating-point number (RFC 3376, 4.1.1)."""
    if value < 128:
        return value
    exponent = value.bit_length() - 8
    return 0x80 | exponent << 4 | value >> (exponent + 3) & 0xF


def _decoded(code: int) -> int:
    return code if code < 128 else (code & 0xF | 0x10) << ((code >> 4 & 7) + 3)
