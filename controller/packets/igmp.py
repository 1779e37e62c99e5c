"""IGMP versions 1 to 3 on the wire (RFC 1112, RFC 2236, RFC 3376)."""

import struct
from enum import IntEnum
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from treecast.controller.model.names import LINK_LOCAL
from treecast.controller.packets import frames

_QUERY, _V1_REPORT, _V2_REPORT, _LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ALL_SYSTEMS = "224.0.0.1"
_HEADER = 8
ROBUSTNESS = 2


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


class Filter(NamedTuple):
    """The sources that a member wants: only these, or all but these."""

    exclude: bool = False
    sources: frozenset[str] = frozenset()

    def admits(self, ip: str | None) -> bool:
        return (ip in self.sources) != self.exclude

    def after(self, record: Record) -> "Filter":
        if record.change in (Change.ALLOW, Change.BLOCK):
            adds = (record.change == Change.ALLOW) != self.exclude
            listed = self.sources | record.sources if adds else self.sources - record.sources
            return Filter(self.exclude, listed)
        return Filter(record.change in (Change.IS_EXCLUDE, Change.TO_EXCLUDE), record.sources)


NOTHING = Filter()


def read_report(message: bytes) -> list[Record]:
    """Return a report's records, older versions as their version 3 equals (RFC 3376, 7.3.2)."""
    if len(message) < _HEADER or frames.checksum(message):
        return []
    group = inet_ntoa(message[4:_HEADER])
    if message[0] in (_V1_REPORT, _V2_REPORT):
        records = [Record(Change.IS_EXCLUDE, group)]
    elif message[0] == _LEAVE:
        records = [Record(Change.TO_INCLUDE, group)]
    else:
        records = _read_records(message) if message[0] == _V3_REPORT else []
    return [record for record in records if is_routable(record.group)]


def is_routable(group: str) -> bool:
    return 224 <= int(group.partition(".")[0]) <= 239 and not group.startswith(LINK_LOCAL)


def _read_records(message: bytes) -> list[Record]:
    records, at = [], _HEADER
    for _ in range(int.from_bytes(message[6:_HEADER])):
        if at + 8 > len(message):
            return []
        kind, extra_words, count, group = struct.unpack_from("!BBH4s", message, at)
        starts = range(at + 8, at + 8 + 4 * count, 4)
        at = starts.stop + 4 * extra_words
        if at > len(message):
            return []
        if Change.IS_INCLUDE <= kind <= Change.BLOCK:
            sources = frozenset(inet_ntoa(message[start : start + 4]) for start in starts)
            records.append(Record(Change(kind), inet_ntoa(group), sources))
    return records


def write_query(answer_within_s: float, interval_s: float, group: str | None = None) -> bytes:
    """Return a version 3 query's frame. Older hosts read it as one of their own version."""
    tenths = max(1, round(10 * answer_within_s))
    address = inet_aton(group or frames.NO_ADDRESS)
    interval = _coded(max(1, round(interval_s)))
    message = struct.pack("!BBH4sBBH", _QUERY, _coded(tenths), 0, address, ROBUSTNESS, interval, 0)
    return frames.write_igmp(group or _ALL_SYSTEMS, message)


def _coded(value: int) -> int:
    """From 128 on, a time is written as a small floating-point number (RFC 3376, 4.1.1)."""
    if value < 128:
        return value
    exponent = value.bit_length() - 8
    return 0x80 | exponent << 4 | value >> (exponent + 3) & 0xF
