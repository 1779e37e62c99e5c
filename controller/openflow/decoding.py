"""What a switch says: from bytes to the framework's OpenFlow 1.3 objects, and on to plain ones."""

import struct
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from treecast.controller.openflow import framework
from treecast.controller.openflow import messages as plain
from treecast.controller.openflow.messages import Event, PortState, Query
from treecast.controller.openflow.rules import (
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
    output,
    set_vlan,
)

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)
VLAN_ETHERTYPE = 0x8100

_parse_any = framework.load("ofproto.ofproto_parser").msg
_HEADER = struct.Struct("!BBHI")
_PACKET_IN = struct.Struct("!12xH12xHII")  # the frame's and the match's length, and a first field
_MATCH_AT = 24
_OTHER = Action("other")  # never equal to anything that Treecast wants


class _BarrierReply(NamedTuple):
    msg_type: int
    xid: int


class _PacketIn(NamedTuple):
    msg_type: int
    match: dict[str, int]
    data: bytes


def parse(data: bytes) -> Any:
    """Return the framework's object for a message, or ``None`` if it is malformed.

    The two most frequent kinds get a stand-in, at a tenth of the cost.
    """
    version, kind, length, xid = _HEADER.unpack_from(data)
    if kind == ofp.OFPT_BARRIER_REPLY:
        return _BarrierReply(kind, xid)
    if kind == ofp.OFPT_PACKET_IN and length >= _PACKET_IN.size:
        size, match_length, field, port = _PACKET_IN.unpack_from(data)
        if field == ofp.OXM_OF_IN_PORT:
            start = _MATCH_AT + match_length + -match_length % 8 + 2
            return _PacketIn(kind, {"in_port": port}, data[start : start + size])
    return _parse_any(PROTOCOL, version, kind, length, xid, data)


def _read_action(action: Any) -> Action:
    match action:
        case parser.OFPActionOutput():
            return output(action.port)
        case parser.OFPActionGroup():
            return Action("group", action.group_id)
        case parser.OFPActionPushVlan() if action.ethertype == VLAN_ETHERTYPE:
            return PUSH_VLAN
        case parser.OFPActionPopVlan():
            return POP_VLAN
        case parser.OFPActionSetField() if action.key == "vlan_vid":
            return set_vlan(action.value & ~VLAN_PRESENT)
    return _OTHER


def _read_key(flow: Any) -> Key:
    return Key(flow.priority, tuple(sorted(flow.match.items())))


def _read_entry(flow: Any) -> Entry:
    actions: list[Action] = [_OTHER] if flow.idle_timeout or flow.hard_timeout else []
    meter = None
    for instruction in flow.instructions:
        if instruction.type == ofp.OFPIT_METER:
            meter = instruction.meter_id
        elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            actions.extend(map(_read_action, instruction.actions))
        else:
            actions.append(_OTHER)
    return Entry(_read_key(flow), flow.cookie, tuple(actions), meter)


def _read_group(group: Any) -> tuple[int, Group]:
    failover = group.type == ofp.OFPGT_FF
    buckets = tuple(
        Bucket(tuple(map(_read_action, bucket.actions)), bucket.watch_port if failover else None)
        for bucket in group.buckets
    )
    if failover:
        return group.group_id, Group("failover", buckets)
    return group.group_id, Group("all" if group.type == ofp.OFPGT_ALL else "other", buckets)


def _read_meter(meter: Any) -> tuple[int, int | None]:
    plain_limit = meter.flags & ofp.OFPMF_KBPS and len(meter.bands) == 1
    return meter.meter_id, meter.bands[0].rate if plain_limit else None


def _read_port(port: Any) -> PortState:
    down = port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN
    name = port.name.decode("utf-8", "replace")
    return PortState(port.port_no, name, not down, port.curr_speed / 1000 or None)


def _read_group_abilities(features: Any) -> tuple[bool, bool, bool]:
    def has(kind: int) -> bool:
        return bool(features.types & 1 << kind and features.max_groups[kind])

    return has(ofp.OFPGT_ALL), has(ofp.OFPGT_FF), bool(features.capabilities & ofp.OFPGFC_CHAINING)


def _read_meter_abilities(features: Any) -> int:
    able = features.band_types & 1 << ofp.OFPMBT_DROP and features.capabilities & ofp.OFPMF_KBPS
    return int(features.max_meter) if able else 0


_READERS: dict[Query, Callable[[Any], Any]] = {
    Query.PORTS: _read_port,
    Query.PORT_BYTES: lambda port: (port.port_no, port.tx_bytes),
    Query.FLOWS: _read_entry,
    Query.INGRESS_COUNTS: lambda flow: (_read_key(flow), flow.packet_count, flow.byte_count),
    Query.GROUPS: _read_group,
    Query.METERS: _read_meter,
    Query.GROUP_FEATURES: _read_group_abilities,
    Query.METER_FEATURES: _read_meter_abilities,
}


def decode_answer(query: Query, reply: Any) -> Iterable[Any]:
    items = reply.body if isinstance(reply.body, list) else [reply.body]
    if query is Query.PORTS:
        items = [port for port in items if port.port_no <= ofp.OFPP_MAX]
    return map(_READERS[query], items)


def decode_event(message: Any) -> Event | None:
    match message.msg_type:
        case ofp.OFPT_PACKET_IN:
            return plain.PacketIn(message.match["in_port"], bytes(message.data))
        case ofp.OFPT_PORT_STATUS if message.desc.port_no <= ofp.OFPP_MAX:
            return plain.PortChanged(_read_port(message.desc), message.reason == ofp.OFPPR_DELETE)
        case ofp.OFPT_ROLE_REPLY:
            return plain.RoleReply(message.generation_id)
        case ofp.OFPT_FLOW_REMOVED if message.cookie & RECONCILED_MASK == Cookie.BASE:
            return plain.FlowRemoved(_read_key(message))
    return None


def decode_error(message: Any) -> tuple[str, str]:
    """Return the names that the specification gives to an error's type and code."""
    if message.type == ofp.OFPET_EXPERIMENTER:
        return "OFPET_EXPERIMENTER", str(message.exp_type)
    kind = ofp.ofp_error_type_to_str(message.type)
    code = ofp.ofp_error_code_to_str(message.type, message.code)
    return kind.partition("(")[0], code.partition("(")[0]
