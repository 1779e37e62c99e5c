"""A switch's flows, groups and meters, and the messages that change them."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from tests.fake import wire
from tests.fake.flows import Filter, Flow, FlowTable
from tests.fake.match import Match, parse_match
from tests.fake.wire import ANY, Actions, Bucket, Error, Instructions, Refused

Clock = Callable[[], float]

_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_ADD, _MODIFY, _MODIFY_STRICT, _DELETE, _DELETE_STRICT = range(5)
_SEND_FLOW_REM, _CHECK_OVERLAP, _RESET_COUNTS = 1, 2, 4
_ENTRY_ADD, _ENTRY_MODIFY, _ENTRY_DELETE = range(3)  # of a group or a meter
_KBPS, _PKTPS, _BURST = 1, 2, 4
DROP_BAND = 1


class GroupType(IntEnum):
    ALL = 0
    INDIRECT = 2
    FAST_FAILOVER = 3


class Removal(IntEnum):
    IDLE_TIMEOUT = 0
    HARD_TIMEOUT = 1
    DELETE = 2
    GROUP_DELETE = 3


class Group(NamedTuple):
    type: GroupType
    buckets: tuple[Bucket, ...]
    raw: bytes

    def chained(self) -> list[int]:
        """The groups that this one forwards to."""
        return [to for bucket in self.buckets for kind, to in bucket.actions if kind == "group"]


class Meter(NamedTuple):
    flags: int
    bands: tuple[tuple[int, int], ...]  # rate and burst size


class Snapshot(NamedTuple):
    """The tables without counters or ages: equal when the rules are."""

    flows: frozenset[str]
    groups: dict[int, Group]
    meters: dict[int, Meter]


@dataclass(slots=True)
class Limits:
    """What a switch cannot do. Tests may change these at any time."""

    groups: bool = True
    chaining: bool = True
    meters: bool = True
    max_flows: int | None = None
    refuse_flow_mods: int = 0  # this many of the next flow-mods get TABLE_FULL


class Tables:
    def __init__(self, clock: Clock, on_removed: Callable[[Flow, Removal], None]) -> None:
        self.clock = clock
        self.limits = Limits()
        self.flows = FlowTable()
        self.groups: dict[int, Group] = {}
        self.meters: dict[int, Meter] = {}
        self._callers: dict[int, int] = {}  # how many buckets forward to each group
        self._on_removed = on_removed

    def wipe(self) -> None:
        """Lose every rule and tell nobody."""
        self.flows = FlowTable()
        self.groups.clear()
        self.meters.clear()
        self._callers.clear()

    def snapshot(self) -> Snapshot:
        return Snapshot(frozenset(map(repr, self.flows)), dict(self.groups), dict(self.meters))

    def expire(self) -> None:
        """Remove the flows whose timeouts have passed on the clock."""
        if not self.flows.timed:
            return
        now = self.clock()
        for flow in list(self.flows.timed):
            if 0 < flow.hard_timeout <= now - flow.added:
                self._remove([flow], Removal.HARD_TIMEOUT)
            elif 0 < flow.idle_timeout <= now - flow.used:
                self._remove([flow], Removal.IDLE_TIMEOUT)

    def _remove(self, flows: list[Flow], reason: Removal) -> None:
        for flow in flows:
            self.flows.remove(flow)
        for flow in flows:
            if flow.flags & _SEND_FLOW_REM:
                self._on_removed(flow, reason)

    def check_actions(self, actions: Actions, tagged: bool) -> None:
        """Refuse actions that name a missing group, or need a tag that may not be there."""
        tags = int(tagged)
        for kind, value in actions:
            if kind == "group" and value not in self.groups:
                raise Refused(Error.BAD_OUT_GROUP)
            if kind in ("pop_vlan", "vlan_vid") and not tags:
                raise Refused(Error.MATCH_INCONSISTENT)
            tags += (kind == "push_vlan") - (kind == "pop_vlan")

    def flow_mod(self, body: bytes) -> None:
        if self.limits.refuse_flow_mods:
            self.limits.refuse_flow_mods -= 1
            raise Refused(Error.TABLE_FULL)
        cookie, cookie_mask, table, command, idle, hard, priority, buffer, port, group, flags = (
            _FLOW_MOD.unpack_from(body)
        )
        match, end = parse_match(body, _FLOW_MOD.size)
        if command > _DELETE_STRICT:
            raise Refused(Error.BAD_FLOW_COMMAND)
        if table and not (table == wire.ALL_TABLES and command >= _DELETE):
            raise Refused(Error.BAD_TABLE_ID)
        strict = priority if command in (_MODIFY_STRICT, _DELETE_STRICT) else None
        if command >= _DELETE:
            wanted = Filter(cookie, cookie_mask, port, group)
            self._remove(self.flows.select(match, wanted, strict), Removal.DELETE)
            return
        instructions = self._checked_instructions(body[end:], match)
        if buffer != wire.NO_BUFFER:
            raise Refused(Error.BUFFER_UNKNOWN)
        if command == _ADD:
            now = self.clock()
            self._add(Flow(priority, match, instructions, cookie, idle, hard, flags, now, now))
            return
        for flow in self.flows.select(match, Filter(cookie, cookie_mask), strict):
            flow.instructions = instructions
            if flags & _RESET_COUNTS:
                flow.packet_count = flow.byte_count = 0

    def _checked_instructions(self, data: bytes, match: Match) -> Instructions:
        instructions = wire.parse_instructions(data)
        _refuse_table_output(instructions.actions)
        self.check_actions(instructions.actions, match.tagged)
        if instructions.meter is not None and instructions.meter not in self.meters:
            raise Refused(Error.INVALID_METER)
        return instructions

    def _add(self, flow: Flow) -> None:
        old = self.flows.find(flow.match, flow.priority)
        if flow.flags & _CHECK_OVERLAP and not old and self._overlaps(flow):
            raise Refused(Error.OVERLAP)
        if old:
            self.flows.remove(old)
            if not flow.flags & _RESET_COUNTS:
                flow.packet_count, flow.byte_count = old.packet_count, old.byte_count
        elif self.limits.max_flows is not None and len(self.flows) >= self.limits.max_flows:
            raise Refused(Error.TABLE_FULL)
        self.flows.add(flow)

    def _overlaps(self, new: Flow) -> bool:
        return any(f.priority == new.priority and f.match.overlaps(new.match) for f in self.flows)

    def group_mod(self, body: bytes) -> None:
        command, kind, number = struct.unpack_from("!HBxI", body)
        if command > _ENTRY_DELETE:
            raise Refused(Error.BAD_GROUP_COMMAND)
        if command == _ENTRY_DELETE:
            self._delete_group(number)
            return
        if not self.limits.groups:
            raise Refused(Error.OUT_OF_GROUPS)
        group = _parse_group(kind, body[8:])
        if number > wire.MAX_GROUP:
            raise Refused(Error.INVALID_GROUP)
        if command == _ENTRY_ADD and number in self.groups:
            raise Refused(Error.GROUP_EXISTS)
        if command == _ENTRY_MODIFY and number not in self.groups:
            raise Refused(Error.UNKNOWN_GROUP)
        self._check_chain(number, group.chained())
        if command == _ENTRY_MODIFY:
            self._count_calls(self.groups[number], -1)
        self._count_calls(group, +1)
        self.groups[number] = group

    def _check_chain(self, number: int, chained: list[int]) -> None:
        if chained and not self.limits.chaining:
            raise Refused(Error.CHAINING_UNSUPPORTED)
        for other in chained:
            if other not in self.groups:
                raise Refused(Error.BAD_OUT_GROUP)
            if other == number:
                raise Refused(Error.LOOP)
            self._check_chain(number, self.groups[other].chained())

    def _count_calls(self, group: Group, change: int) -> None:
        for other in group.chained():
            if count := self._callers.pop(other, 0) + change:
                self._callers[other] = count

    def _delete_group(self, number: int) -> None:
        if number in self._callers:
            raise Refused(Error.CHAINED_GROUP)
        gone = _named(self.groups, number, wire.ALL_GROUPS)
        for each in gone:
            self._count_calls(self.groups.pop(each), -1)
        calls = {("group", each) for each in gone}
        users = [flow for flow in self.flows if not calls.isdisjoint(flow.actions)]
        self._remove(users, Removal.GROUP_DELETE)

    def meter_mod(self, body: bytes) -> None:
        command, flags, number = struct.unpack_from("!HHI", body)
        if command > _ENTRY_DELETE:
            raise Refused(Error.BAD_METER_COMMAND)
        if command == _ENTRY_DELETE:
            gone = _named(self.meters, number, ANY)
            for each in gone:
                del self.meters[each]
            for flow in [flow for flow in self.flows if flow.meter in gone]:
                self.flows.remove(flow)  # unreported: OpenFlow 1.3 has no such reason for a removal
            return
        if not self.limits.meters:
            raise Refused(Error.OUT_OF_METERS)
        if not 0 < number <= wire.MAX_METER:
            raise Refused(Error.INVALID_METER)
        if command == _ENTRY_ADD and number in self.meters:
            raise Refused(Error.METER_EXISTS)
        if command == _ENTRY_MODIFY and number not in self.meters:
            raise Refused(Error.UNKNOWN_METER)
        self.meters[number] = _parse_meter(flags, body[8:])


def _named(numbers: Iterable[int], number: int, everything: int) -> set[int]:
    return {each for each in numbers if number in (each, everything)}


def _refuse_table_output(actions: Actions) -> None:
    if ("output", wire.TABLE) in actions:  # only a packet-out may
        raise Refused(Error.BAD_OUT_PORT)


def _parse_group(kind: int, data: bytes) -> Group:
    if kind not in list(GroupType):
        raise Refused(Error.BAD_GROUP_TYPE)
    buckets = wire.parse_buckets(data)
    if kind == GroupType.INDIRECT and len(buckets) != 1:
        raise Refused(Error.INVALID_GROUP)
    for bucket in buckets:
        _refuse_table_output(bucket.actions)
        watches = bucket.watch_port != ANY or bucket.watch_group != ANY
        if bucket.weight or (kind == GroupType.FAST_FAILOVER and not watches):
            raise Refused(Error.INVALID_GROUP)
        if watches and kind != GroupType.FAST_FAILOVER:
            raise Refused(Error.WATCH_UNSUPPORTED)
    return Group(GroupType(kind), buckets, data)


def _parse_meter(flags: int, data: bytes) -> Meter:
    if flags > 0xF or (flags & _KBPS and flags & _PKTPS):
        raise Refused(Error.BAD_METER_FLAGS)
    bands = []
    for kind, body in wire.records(data):
        if kind != DROP_BAND:
            raise Refused(Error.BAD_BAND)
        rate, burst = struct.unpack_from("!II", body)
        if not rate:
            raise Refused(Error.BAD_RATE)
        # Open vSwitch's userspace datapath fills a missing burst size in, and reports it.
        bands.append((rate, burst if burst and flags & _BURST else rate))
    return Meter(flags, tuple(bands))
