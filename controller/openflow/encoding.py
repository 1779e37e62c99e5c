"""Commands and questions as OpenFlow 1.3 bytes.

The framework takes 200 microseconds over a flow. So it encodes only the parts, such as one field
or one action, which are cached, and the frequent messages are put together from those.
"""

import struct
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

from treecast.controller.openflow import framework
from treecast.controller.openflow import messages as plain
from treecast.controller.openflow.decoding import VLAN_ETHERTYPE, ofp
from treecast.controller.openflow.messages import Command, Query
from treecast.controller.openflow.rules import (
    EXACT_MASK,
    RECONCILED_MASK,
    ROLES_MASK,
    VLAN_PRESENT,
    Action,
    Bucket,
    Cookie,
    Entry,
    Key,
    Match,
    output,
)

parser = framework.load("ofproto.ofproto_v1_3_parser")
PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)

Message = tuple[int, bytes]  # its type, and what follows its header

BARRIER: Message = ofp.OFPT_BARRIER_REQUEST, b""

_HEADER = struct.Struct("!BBHI")
_TYPE_AND_LENGTH = struct.Struct("!HH")
_FLOW_MOD = struct.Struct("!QQxBHHHIIIH2x")  # in table 0
_INSTRUCTION = struct.Struct("!HHI")
_GROUP_MOD = struct.Struct("!HBxI")
_BUCKET = struct.Struct("!H2xII4x")
_PACKET_OUT = struct.Struct("!IIH6x")
_METER_MOD, _BAND = struct.Struct("!HHI"), struct.Struct("!HHII4x")
_GROUP_TYPES = {"all": ofp.OFPGT_ALL, "failover": ofp.OFPGT_FF}
_LEAST_BURST_KBITS = 256
_LONGEST_BODY = 65_400  # so that the switch can also report it, in a reply with a longer header
_CACHED_PARTS = 16_384
# The flows that many switches have alike.
_RECURRING = {c for c in Cookie if c < Cookie.UNICAST} - {Cookie.TRANSIT, Cookie.INGRESS}


class TooLarge(ValueError):
    """A command does not fit in one message."""


def serialize(messages: Sequence[Message], first_xid: int) -> bytes:
    """Join messages, with consecutive transaction ids."""
    return b"".join(
        [
            _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body
            for xid, (kind, body) in enumerate(messages, first_xid)
        ]
    )


def encode(command: Command) -> Message:
    try:
        message = _encode(command)
    except struct.error:  # from a length that does not fit its field
        message = None
    if message is None or len(message[1]) > _LONGEST_BODY:
        raise TooLarge("it is larger than OpenFlow's limit of 64 KB for a message")
    return message


def _encode(command: Command) -> Message:
    match command:
        case plain.AddFlow():
            add = _add_recurring if command.entry.cookie in _RECURRING else _add
            return ofp.OFPT_FLOW_MOD, add(command.entry, command.idle_timeout, command.hard_timeout)
        case plain.PacketOut():
            actions = _actions(map(output, command.ports))
            head = _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, command.in_port, len(actions))
            return ofp.OFPT_PACKET_OUT, head + actions + command.frame
        case plain.AddGroup(number, group):
            head = _GROUP_MOD.pack(ofp.OFPGC_ADD, _GROUP_TYPES[group.kind], number)
            return ofp.OFPT_GROUP_MOD, head + b"".join(map(_bucket, group.buckets))
        case plain.DeleteFlow(entry):
            return _delete(ofp.OFPFC_DELETE_STRICT, entry.cookie, entry.key, ofp.OFPP_ANY)
        case plain.DeleteFlows(cookie, match, port):
            return _delete(ofp.OFPFC_DELETE, cookie, Key(0, match), port or ofp.OFPP_ANY)
        case plain.DeleteGroup(number):
            return ofp.OFPT_GROUP_MOD, _GROUP_MOD.pack(ofp.OFPGC_DELETE, ofp.OFPGT_ALL, number)
        case plain.AddMeter(number, meter):
            rate, unit, _ = meter
            burst = rate if unit == "pps" else max(rate // 10, _LEAST_BURST_KBITS)  # 1 s, or 0.1 s
            flags = (ofp.OFPMF_PKTPS if unit == "pps" else ofp.OFPMF_KBPS) | ofp.OFPMF_BURST
            band = _BAND.pack(ofp.OFPMBT_DROP, _BAND.size, rate, burst)
            return ofp.OFPT_METER_MOD, _METER_MOD.pack(ofp.OFPMC_ADD, flags, number) + band
        case plain.DeleteMeter(number):
            return ofp.OFPT_METER_MOD, _METER_MOD.pack(ofp.OFPMC_DELETE, 0, number)
        case plain.AskRole():
            return _whole(parser.OFPRoleRequest(PROTOCOL, ofp.OFPCR_ROLE_NOCHANGE, 0))
        case plain.SetRole(master, generation):
            role = ofp.OFPCR_ROLE_MASTER if master else ofp.OFPCR_ROLE_SLAVE
            return _whole(parser.OFPRoleRequest(PROTOCOL, role, generation))


@cache
def encode_query(query: Query) -> Message:
    def flows(cookie: int, mask: int) -> Any:
        return parser.OFPFlowStatsRequest(PROTOCOL, table_id=0, cookie=cookie, cookie_mask=mask)

    requests = {
        Query.PORTS: parser.OFPPortDescStatsRequest(PROTOCOL),
        Query.PORT_BYTES: parser.OFPPortStatsRequest(PROTOCOL),
        Query.PORT_ARRIVALS: parser.OFPPortStatsRequest(PROTOCOL),
        Query.FLOWS: flows(Cookie.BASE, RECONCILED_MASK),
        Query.UNICAST_FLOWS: flows(Cookie.UNICAST, EXACT_MASK),
        Query.ROLE_FLOWS: flows(Cookie.EDGE_BROADCAST, ROLES_MASK),
        Query.INGRESS_COUNTS: flows(Cookie.INGRESS, EXACT_MASK),
        Query.ALL_FLOWS: flows(0, 0),
        Query.METER_DROPS: parser.OFPMeterStatsRequest(PROTOCOL),
        Query.GROUPS: parser.OFPGroupDescStatsRequest(PROTOCOL),
        Query.METERS: parser.OFPMeterConfigStatsRequest(PROTOCOL),
        Query.GROUP_FEATURES: parser.OFPGroupFeaturesStatsRequest(PROTOCOL),
        Query.METER_FEATURES: parser.OFPMeterFeaturesStatsRequest(PROTOCOL),
    }
    return _whole(requests[query])


def _whole(message: Any) -> Message:
    message.serialize()
    return message.msg_type, bytes(message.buf[_HEADER.size :])


def _add(entry: Entry, idle: int, hard: int) -> bytes:
    flags = 0 if idle or hard else ofp.OFPFF_SEND_FLOW_REM
    (priority, match), buffer = entry.key, ofp.OFP_NO_BUFFER
    body = _FLOW_MOD.pack(entry.cookie, 0, ofp.OFPFC_ADD, idle, hard, priority, buffer, 0, 0, flags)
    body += _match(match)
    if entry.meter is not None:
        body += _INSTRUCTION.pack(ofp.OFPIT_METER, _INSTRUCTION.size, entry.meter)
    if actions := _actions(entry.actions):
        length = _INSTRUCTION.size + len(actions)
        body += _INSTRUCTION.pack(ofp.OFPIT_APPLY_ACTIONS, length, 0) + actions
    return body


_add_recurring = lru_cache(_CACHED_PARTS)(_add)


def _delete(command: int, cookie: int, key: Key, out_port: int) -> Message:
    filters = ofp.OFP_NO_BUFFER, out_port, ofp.OFPG_ANY
    head = _FLOW_MOD.pack(cookie, EXACT_MASK, command, 0, 0, key.priority, *filters, 0)
    return ofp.OFPT_FLOW_MOD, head + _match(key.match)


def _match(match: Match) -> bytes:
    """In the order of their numbers, fields follow their prerequisites."""
    fields = b"".join(sorted(map(_field, match)))
    length = _TYPE_AND_LENGTH.size + len(fields)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


@lru_cache(_CACHED_PARTS)
def _field(field: tuple[str, Any]) -> bytes:
    match = bytearray()
    parser.OFPMatch(**dict([field])).serialize(match, 0)
    _, length = _TYPE_AND_LENGTH.unpack_from(match)
    return bytes(match[_TYPE_AND_LENGTH.size : length])


def _bucket(bucket: Bucket) -> bytes:
    watch = ofp.OFPP_ANY if bucket.watch is None else bucket.watch
    actions = _actions(bucket.actions)
    return _BUCKET.pack(_BUCKET.size + len(actions), watch, ofp.OFPG_ANY) + actions


def _actions(actions: Iterable[Action]) -> bytes:
    return b"".join(map(_action, actions))


@lru_cache(_CACHED_PARTS)
def _action(action: Action) -> bytes:
    match action.kind:
        case "output":
            part = parser.OFPActionOutput(action.value, ofp.OFPCML_NO_BUFFER)
        case "group":
            part = parser.OFPActionGroup(action.value)
        case "push_vlan":
            part = parser.OFPActionPushVlan(VLAN_ETHERTYPE)
        case "pop_vlan":
            part = parser.OFPActionPopVlan()
        case "set_vlan":
            part = parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | action.value)
        case "set_eth_dst" | "set_eth_src" | "set_ipv4_dst" | "set_ipv6_dst" | "set_vlan_pcp":
            part = parser.OFPActionSetField(**{action.kind.removeprefix("set_"): action.value})
        case _:
            raise ValueError(f"cannot encode {action}")
    encoded = bytearray()
    part.serialize(encoded, 0)
    return bytes(encoded)
