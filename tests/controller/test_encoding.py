"""Treecast's own bytes against the framework's encoder and parser."""

import struct

import pytest

from treecast.controller.model.names import Address, Endpoint, Port
from treecast.controller.model.settings import Settings
from treecast.controller.openflow import decoding
from treecast.controller.openflow import messages as plain
from treecast.controller.openflow.decoding import ofp
from treecast.controller.openflow.encoding import BARRIER, PROTOCOL, encode, parser, serialize
from treecast.controller.openflow.rules import (
    EXACT_MASK,
    POP_VLAN,
    PUSH_VLAN,
    Action,
    Bucket,
    Cookie,
    Entry,
    Group,
    output,
    set_vlan,
)
from treecast.controller.pipeline import base, streams

INGRESS = streams.ingress_key(Address("239.1.1.1"), Endpoint("h", Port(1, 7), "10.0.0.1"))
KEYS = [INGRESS, *(flow.key for flow in base.base_flows(Settings()))]
ACTIONS = PUSH_VLAN, set_vlan(9), Action("group", 5), POP_VLAN, output(3)
OUTPUT = parser.OFPActionOutput(3, ofp.OFPCML_NO_BUFFER)
FRAMEWORK_ACTIONS = [
    parser.OFPActionPushVlan(0x8100),
    parser.OFPActionSetField(vlan_vid=0x1009),
    parser.OFPActionGroup(5),
    parser.OFPActionPopVlan(),
    OUTPUT,
]


def assert_same(command, message):
    message.xid = 77
    message.serialize()
    assert serialize([encode(command)], 77) == bytes(message.buf)


def flow_mod(key, **fields):
    match = parser.OFPMatch(**dict(key.match))
    return parser.OFPFlowMod(PROTOCOL, Cookie.INGRESS, priority=key.priority, match=match, **fields)


@pytest.mark.parametrize("key", KEYS)
def test_flows(key):
    entry = Entry(key, Cookie.INGRESS)
    assert_same(plain.AddFlow(entry), flow_mod(key, flags=ofp.OFPFF_SEND_FLOW_REM))
    instructions = [
        parser.OFPInstructionMeter(8),
        parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, FRAMEWORK_ACTIONS),
    ]
    assert_same(
        plain.AddFlow(entry._replace(actions=ACTIONS, meter=8), 60, 600),
        flow_mod(key, instructions=instructions, idle_timeout=60, hard_timeout=600),
    )
    filters = {"cookie_mask": EXACT_MASK, "out_group": ofp.OFPG_ANY}
    assert_same(
        plain.DeleteFlow(entry),
        flow_mod(key, command=ofp.OFPFC_DELETE_STRICT, out_port=ofp.OFPP_ANY, **filters),
    )
    assert_same(
        plain.DeleteFlows(Cookie.INGRESS, key.match, 4),
        flow_mod(key._replace(priority=0), command=ofp.OFPFC_DELETE, out_port=4, **filters),
    )


@pytest.mark.parametrize(
    ("kind", "number", "watch"), [("all", ofp.OFPGT_ALL, None), ("failover", ofp.OFPGT_FF, 3)]
)
def test_groups(kind, number, watch):
    group = Group(kind, (Bucket(ACTIONS, watch), Bucket((output(3),), watch)))
    buckets = [
        parser.OFPBucket(0, watch or ofp.OFPP_ANY, ofp.OFPG_ANY, actions)
        for actions in (FRAMEWORK_ACTIONS, [OUTPUT])
    ]
    added = parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_ADD, number, 6, buckets)
    assert_same(plain.AddGroup(6, group), added)
    assert_same(plain.DeleteGroup(6), parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_DELETE, 0, 6))


def test_a_packet_out():
    sent = parser.OFPPacketOut(
        PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, [OUTPUT] * 2, b"a frame"
    )
    assert_same(plain.PacketOut(b"a frame", [3, 3]), sent)


def test_transaction_ids_count_up():
    assert serialize([BARRIER] * 2, 255).hex(" ", 8) == "04140008000000ff 0414000800000100"


IN_PORT, METADATA = struct.pack("!II", 0x80000004, 7), struct.pack("!IQ", 0x80000408, 1)


@pytest.mark.parametrize("fields", [IN_PORT, IN_PORT + METADATA, METADATA + IN_PORT])
def test_a_packet_in_with_any_match(fields):
    frame, length = bytes(range(61)), 4 + len(fields)
    match = struct.pack("!HH", ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)
    body = struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, len(frame), 1, 0, 0) + match + bytes(2) + frame
    message = serialize([(ofp.OFPT_PACKET_IN, body)], 0)
    assert decoding.decode_event(message) == plain.PacketIn(7, frame, 0)
