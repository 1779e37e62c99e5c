"""What a switch says, from OpenFlow 1.3 bytes to plain values.

Lists are walked by their entries' lengths, and what Treecast does not use is stepped over unread,
so that nothing which another controller has installed can spoil a reply. The framework supplies the
constants and the match fields; its parser would fail on such entries.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from treecast.controller.openflow import framework
from treecast.controller.openflow import messages as plain
from treecast.controller.openflow.messages import Event, PortState, Query
from treecast.controller.openflow.rules import (
    LOCAL,
    POP_VLAN,
    PUSH_VLAN,
    RECONCILED_MASK,
    VLAN_PRESENT,
    Action,
    Bucket,
    Cookie,
    Entry,
    Group,
    Key,
    Match,
    Meter,
    output,
    set_vlan,
)

ofp = framework.load("ofproto.ofproto_v1_3")

VLAN_ETHERTYPE = 0x8100

_OTHER = Action("other")  # never equal to anything that Treecast wants
_SET_FIELDS: dict[int, Any] = {
    getattr(ofp, f"OXM_OF_{field.upper()}"): f"set_{field}"
    for field in ("eth_dst", "eth_src", "ipv4_dst", "ipv6_dst", "vlan_pcp")
}
_PORT = struct.Struct("!I12x16sII16xI4x")
_PACKET_IN = struct.Struct("!12xH2xQ2xHII")  # with the match's length, and its first field
_ITEMS_AT, _PACKET_IN_MATCH_AT, _FLOW_MATCH_AT = 16, 24, 48
_UNUSABLE = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD
_STOPPED = ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED


class Malformed(ValueError):
    """A message's lengths do not add up."""


def _unpack(layout: str | struct.Struct, data: bytes, at: int = 0) -> tuple[Any, ...]:
    try:
        if isinstance(layout, str):
            return struct.unpack_from(layout, data, at)
        return layout.unpack_from(data, at)
    except struct.error:
        raise Malformed("it is cut short") from None


def _entries(data: bytes, length_at: int) -> Iterator[bytes]:
    """Split a list whose entries each hold their own length."""
    at = 0
    while at < len(data):
        length = int.from_bytes(data[at + length_at : at + length_at + 2])
        if length < 4 or at + length > len(data):
            raise Malformed(f"an entry has the length {length}")
        yield data[at : at + length]
        at += length


def _records(data: bytes, size: int) -> Iterator[bytes]:
    return (data[at : at + size] for at in range(0, len(data), size))


@lru_cache(16_384)
def _read_field(field: bytes) -> tuple[str, Any]:
    try:
        return ofp.oxm_to_user(*ofp.oxm_parse(field, 0)[:3])
    except Exception:  # it raises whatever a field that it does not know leads to
        raise Malformed("a match field cannot be read") from None


def _fields(data: bytes, at: int) -> Iterator[bytes]:
    at, end = at + 4, at + _unpack("!2xH", data, at)[0]
    while at < end:
        size = 4 + _unpack("!3xB", data, at)[0]
        yield data[at : at + size]
        at += size


@lru_cache(4096)
def _read_match(match: bytes) -> Match:
    return tuple(sorted(dict(map(_read_field, _fields(match, 0))).items()))


def _read_key(priority: int, flow: bytes) -> Key:
    length = max(4, _unpack("!2xH", flow, _FLOW_MATCH_AT)[0])
    return Key(priority, _read_match(flow[_FLOW_MATCH_AT : _FLOW_MATCH_AT + length]))


def _read_action(action: bytes) -> Action:
    match _unpack("!H2xI", action):
        case ofp.OFPAT_OUTPUT, port:
            return output(port)
        case ofp.OFPAT_GROUP, number:
            return Action("group", number)
        case ofp.OFPAT_PUSH_VLAN, kind if kind >> 16 == VLAN_ETHERTYPE:
            return PUSH_VLAN
        case ofp.OFPAT_POP_VLAN, _:
            return POP_VLAN
        case ofp.OFPAT_SET_FIELD, ofp.OXM_OF_VLAN_VID:
            return set_vlan(_unpack("!8xH", action)[0] & ~VLAN_PRESENT)
        case ofp.OFPAT_SET_FIELD, header if header in _SET_FIELDS:
            with suppress(Malformed):
                return Action(_SET_FIELDS[header], _read_field(action[4 : 8 + header % 256])[1])
    return _OTHER


def _read_actions(data: bytes) -> tuple[Action, ...]:
    return tuple(map(_read_action, _entries(data, 2)))


def _read_instructions(data: bytes) -> tuple[tuple[Action, ...], int | None]:
    actions: list[Action] = []
    meter = None
    for instruction in _entries(data, 2):
        kind, value = _unpack("!H2xI", instruction)
        if kind == ofp.OFPIT_METER:
            meter = value
        else:
            applies = kind == ofp.OFPIT_APPLY_ACTIONS
            actions += _read_actions(instruction[8:]) if applies else [_OTHER]
    return tuple(actions), meter


_read_short_instructions = lru_cache(4096)(_read_instructions)  # which most switches have alike


def _read_flow(flow: bytes) -> Entry:
    priority, idle, hard, cookie, match_length = _unpack("!12xHHH6xQ18xH", flow)
    rest = flow[_FLOW_MATCH_AT + match_length + -match_length % 8 :]
    actions, meter = (_read_instructions if rest[256:] else _read_short_instructions)(rest)
    actions = (_OTHER, *actions) if idle or hard else actions
    return Entry(_read_key(priority, flow), cookie, actions, meter)


def _read_all_flows(data: bytes) -> Iterator[tuple[Entry, int]]:
    for flow in _entries(data, 0):
        with suppress(Malformed):
            yield _read_flow(flow), _unpack("!32xQ", flow)[0]


def _read_drops(meter: bytes) -> tuple[int, int]:
    return _unpack("!I", meter)[0], sum(_unpack("!Q", band)[0] for band in _records(meter[40:], 16))


def _read_counts(flow: bytes) -> tuple[Key, int, int]:
    priority, packets, size = _unpack("!12xH18xQQ", flow)
    return _read_key(priority, flow), packets, size


def _read_group(group: bytes) -> tuple[int, Group]:
    kind, number = _unpack("!2xBxI", group)
    if kind in (ofp.OFPGT_ALL, ofp.OFPGT_FF):
        failover = kind == ofp.OFPGT_FF
        with suppress(Malformed):
            buckets = tuple(
                Bucket(_read_actions(bucket[16:]), _unpack("!4xI", bucket)[0] if failover else None)
                for bucket in _entries(group[8:], 0)
            )
            return number, Group("failover" if failover else "all", buckets)
    return number, Group("other", ())


def _read_meter(meter: bytes) -> tuple[int, Meter | None]:
    flags, number = _unpack("!2xHI", meter)
    if len(meter) != 24 or _unpack("!8xH", meter)[0] != ofp.OFPMBT_DROP:
        return number, None
    return number, Meter(_unpack("!12xI", meter)[0], "pps" if flags & ofp.OFPMF_PKTPS else "kbps")


def _read_port(port: bytes) -> PortState:
    number, name, config, state, kbps = _unpack(_PORT, port)
    up, live = not (config & _UNUSABLE or state & _STOPPED), bool(state & ofp.OFPPS_LIVE)
    text = name.partition(b"\0")[0].decode("utf-8", "replace")
    return PortState(number, text, up, kbps / 1000 or None, live)


def _is_usable(port: PortState) -> bool:
    return bool(port.number <= ofp.OFPP_MAX or port.number == LOCAL)


def _read_group_features(features: bytes) -> tuple[bool, bool, bool]:
    types, capabilities, *most = _unpack("!6I", features)
    has_all, has_failover = (
        bool(types & 1 << k and most[k]) for k in (ofp.OFPGT_ALL, ofp.OFPGT_FF)
    )
    return has_all, has_failover, bool(capabilities & ofp.OFPGFC_CHAINING)


def _read_meter_features(features: bytes) -> tuple[int, bool, bool]:
    most, bands, flags = _unpack("!3I", features)
    drops = bands & 1 << ofp.OFPMBT_DROP
    return most if drops else 0, bool(flags & ofp.OFPMF_KBPS), bool(flags & ofp.OFPMF_PKTPS)


_READERS: dict[Query, Callable[[bytes], Any]] = {
    Query.PORTS: lambda data: filter(_is_usable, map(_read_port, _records(data, _PORT.size))),
    Query.PORT_BYTES: lambda data: (_unpack("!I28xQ", port) for port in _records(data, 112)),
    Query.PORT_ARRIVALS: lambda data: (_unpack("!I4xQ", port) for port in _records(data, 112)),
    Query.FLOWS: lambda data: map(_read_flow, _entries(data, 0)),
    Query.UNICAST_FLOWS: lambda data: _entries(data, 0),
    Query.ROLE_FLOWS: lambda data: map(_read_flow, _entries(data, 0)),
    Query.INGRESS_COUNTS: lambda data: map(_read_counts, _entries(data, 0)),
    Query.ALL_FLOWS: _read_all_flows,
    Query.METER_DROPS: lambda data: map(_read_drops, _entries(data, 4)),
    Query.GROUPS: lambda data: map(_read_group, _entries(data, 0)),
    Query.METERS: lambda data: map(_read_meter, _entries(data, 0)),
    Query.GROUP_FEATURES: lambda data: [_read_group_features(data)],
    Query.METER_FEATURES: lambda data: [_read_meter_features(data)] if data else [],
}


def decode_answer(query: Query, reply: bytes) -> tuple[list[Any], bool]:
    """Return the items in one part of a reply, and whether more parts follow."""
    more = _unpack("!10xH4x", reply)[0] & ofp.OFPMPF_REPLY_MORE
    return list(_READERS[query](reply[_ITEMS_AT:])), bool(more)


def decode_event(message: bytes) -> Event | None:
    match message[1]:
        case ofp.OFPT_PACKET_IN:
            return _read_packet_in(message)
        case ofp.OFPT_PORT_STATUS if _is_usable(port := _read_port(message[16:])):
            return plain.PortChanged(port, message[8] == ofp.OFPPR_DELETE)
        case ofp.OFPT_ROLE_REPLY:
            return plain.RoleReply(*_unpack("!16xQ", message))
        case ofp.OFPT_FLOW_REMOVED:
            cookie, priority = _unpack("!8xQH", message)
            if cookie & RECONCILED_MASK == Cookie.BASE:
                return plain.FlowRemoved(_read_key(priority, message))
    return None


def _read_packet_in(message: bytes) -> plain.PacketIn:
    size, cookie, match_length, field, port = _unpack(_PACKET_IN, message)
    if field != ofp.OXM_OF_IN_PORT:
        fields = (_unpack("!II", f.ljust(8)) for f in _fields(message, _PACKET_IN_MATCH_AT))
        if (port := dict(fields).get(ofp.OXM_OF_IN_PORT)) is None:
            raise Malformed("a packet-in names no port")
    start = _PACKET_IN_MATCH_AT + match_length + -match_length % 8 + 2
    return plain.PacketIn(port, message[start : start + size], cookie)


def decode_error(message: bytes) -> tuple[str, str]:
    """Return the names that the specification gives to an error's type and code."""
    kind, code = _unpack("!8xHH", message)
    if kind == ofp.OFPET_EXPERIMENTER:
        return "OFPET_EXPERIMENTER", str(code)
    names = ofp.ofp_error_type_to_str(kind), ofp.ofp_error_code_to_str(kind, code)
    return names[0].partition("(")[0], names[1].partition("(")[0]


def is_auxiliary(features: bytes) -> bool:
    return any(features[21:22])


def is_valid_handshake(message: bytes) -> bool:
    """Tell whether this is a hello whose elements have lengths, or a list of ports."""
    if message[1] == ofp.OFPT_HELLO:
        at = 8
        while length := int.from_bytes(message[at + 2 : at + 4]):
            at += length
        return at + 4 > len(message)
    kind = int.from_bytes(message[8:10])
    return bool(message[1] == ofp.OFPT_MULTIPART_REPLY and kind == ofp.OFPMP_PORT_DESC)
