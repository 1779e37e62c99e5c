"""Between plain messages and the framework's OpenFlow 1.3 objects."""

from collections.abc import Callable, Iterable
from typing import Any

from treecast.controller.openflow import framework
from treecast.controller.openflow import messages as plain
from treecast.controller.openflow.messages import Command, Event, PortState, Question
from treecast.controller.openflow.rules import (
    EXACT_MASK,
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
    output,
    set_vlan,
)

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

_PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)
_GROUP_TYPES = {"all": ofp.OFPGT_ALL, "failover": ofp.OFPGT_FF}
_OTHER = Action("other")  # never equal to anything that Treecast wants
_VLAN_ETHERTYPE = 0x8100
_LEAST_BURST_KBITS = 256


def serialize(message: Any, xid: int) -> bytes:
    message.xid = xid
    message.serialize()
    return bytes(message.buf)


def barrier() -> Any:
    return parser.OFPBarrierRequest(_PROTOCOL)


def encode(command: Command) -> Any:
    match command:
        case plain.PacketOut(frame, ports):
            actions = [parser.OFPActionOutput(port) for port in ports]
            return parser.OFPPacketOut(
                _PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame
            )
        case plain.AddFlow(entry, idle, hard):
            return parser.OFPFlowMod(
                _PROTOCOL,
                cookie=entry.cookie,
                priority=entry.key.priority,
                match=_match(entry.key.match),
                instructions=_instructions(entry),
                idle_timeout=idle,
                hard_timeout=hard,
                flags=0 if idle or hard else ofp.OFPFF_SEND_FLOW_REM,
            )
        case plain.DeleteFlow(entry):
            return _delete(ofp.OFPFC_DELETE_STRICT, entry.cookie, entry.key, ofp.OFPP_ANY)
        case plain.DeleteFlows(cookie, match, port):
            return _delete(ofp.OFPFC_DELETE, cookie, Key(0, match), port or ofp.OFPP_ANY)
        case plain.AddGroup(number, group):
            kind, buckets = _GROUP_TYPES[group.kind], [_bucket(b) for b in group.buckets]
            return parser.OFPGroupMod(_PROTOCOL, ofp.OFPGC_ADD, kind, number, buckets)
        case plain.DeleteGroup(number):
            return parser.OFPGroupMod(_PROTOCOL, ofp.OFPGC_DELETE, ofp.OFPGT_ALL, number)
        case plain.AddMeter(number, kbps):
            burst = max(kbps // 10, _LEAST_BURST_KBITS)  # a tenth of a second
            flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
            bands = [parser.OFPMeterBandDrop(rate=kbps, burst_size=burst)]
            return parser.OFPMeterMod(_PROTOCOL, ofp.OFPMC_ADD, flags, number, bands)
        case plain.AskRole():
            return parser.OFPRoleRequest(_PROTOCOL, ofp.OFPCR_ROLE_NOCHANGE, 0)
        case plain.SetRole(master, generation):
            role = ofp.OFPCR_ROLE_MASTER if master else ofp.OFPCR_ROLE_SLAVE
            return parser.OFPRoleRequest(_PROTOCOL, role, generation)
        case plain.DeleteMeter(number):
            return parser.OFPMeterMod(_PROTOCOL, ofp.OFPMC_DELETE, 0, number)


def _match(match: Match) -> Any:
    return parser.OFPMatch(**dict(match))


def _delete(command: int, cookie: int, key: Key, out_port: int) -> Any:
    return parser.OFPFlowMod(
        _PROTOCOL,
        command=command,
        cookie=cookie,
        cookie_mask=EXACT_MASK,
        priority=key.priority,
        match=_match(key.match),
        out_port=out_port,
        out_group=ofp.OFPG_ANY,
    )


def _instructions(entry: Entry) -> list[Any]:
    instructions = [] if entry.meter is None else [parser.OFPInstructionMeter(entry.meter)]
    if entry.actions:
        actions = [_action(action) for action in entry.actions]
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    return instructions


def _bucket(bucket: Bucket) -> Any:
    watch = ofp.OFPP_ANY if bucket.watch is None else bucket.watch
    return parser.OFPBucket(0, watch, ofp.OFPG_ANY, [_action(action) for action in bucket.actions])


def _action(action: Action) -> Any:
    match action.kind:
        case "output":
            return parser.OFPActionOutput(action.value, ofp.OFPCML_NO_BUFFER)
        case "group":
            return parser.OFPActionGroup(action.value)
        case "push_vlan":
            return parser.OFPActionPushVlan(_VLAN_ETHERTYPE)
        case "pop_vlan":
            return parser.OFPActionPopVlan()
        case "set_vlan":
            return parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | action.value)
    raise ValueError(f"cannot encode {action}")


def _read_action(action: Any) -> Action:
    match action:
        case parser.OFPActionOutput():
            return output(action.port)
        case parser.OFPActionGroup():
            return Action("group", action.group_id)
        case parser.OFPActionPushVlan() if action.ethertype == _VLAN_ETHERTYPE:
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


def _flows(cookie: int, mask: int) -> Any:
    return parser.OFPFlowStatsRequest(_PROTOCOL, table_id=0, cookie=cookie, cookie_mask=mask)


_QUESTIONS: dict[Question, tuple[Callable[[], Any], Callable[[Any], Any]]] = {
    Question.PORTS: (lambda: parser.OFPPortDescStatsRequest(_PROTOCOL), _read_port),
    Question.PORT_BYTES: (
        lambda: parser.OFPPortStatsRequest(_PROTOCOL),
        lambda port: (port.port_no, port.tx_bytes),
    ),
    Question.FLOWS: (lambda: _flows(Cookie.BASE, RECONCILED_MASK), _read_entry),
    Question.INGRESS_COUNTS: (
        lambda: _flows(Cookie.INGRESS, EXACT_MASK),
        lambda flow: (_read_key(flow), flow.packet_count, flow.byte_count),
    ),
    Question.GROUPS: (lambda: parser.OFPGroupDescStatsRequest(_PROTOCOL), _read_group),
    Question.METERS: (lambda: parser.OFPMeterConfigStatsRequest(_PROTOCOL), _read_meter),
    Question.GROUP_ABILITIES: (
        lambda: parser.OFPGroupFeaturesStatsRequest(_PROTOCOL),
        _read_group_abilities,
    ),
    Question.METER_ABILITIES: (
        lambda: parser.OFPMeterFeaturesStatsRequest(_PROTOCOL),
        _read_meter_abilities,
    ),
}


def encode_question(question: Question) -> Any:
    return _QUESTIONS[question][0]()


def decode_answer(question: Question, reply: Any) -> Iterable[Any]:
    items = reply.body if isinstance(reply.body, list) else [reply.body]
    if question is Question.PORTS:
        items = [port for port in items if port.port_no <= ofp.OFPP_MAX]
    return map(_QUESTIONS[question][1], items)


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
