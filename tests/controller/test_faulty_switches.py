"""Switches that refuse, garble or never answer, and what other controllers leave on them."""

import struct

import networkx as nx
import pytest

from tests.controller.rig import GROUP, Witness, hops, ip
from tests.fake import Type
from treecast.controller.openflow.connection import DEADLINE_S

GROUPS, METERS, PORTS = 7, 10, 13  # kinds of multipart reply
NO_RECV, NO_FWD = 4, 32
BLOCKED, LIVE = 2, 4

# As Open vSwitch reports "controller(userdata=01.02,meter_id=1)", and an experimenter's band.
_ACTION = struct.pack("!HHIH6x", 0xFFFF, 32, 0x2320, 37) + struct.pack(
    "!HHH2xHHI", 3, 6, 258, 5, 8, 1
)
_BUCKET = struct.pack("!HHII4x", 16 + len(_ACTION), 0, 2**32 - 1, 2**32 - 1) + _ACTION
FOREIGN = {
    "an experimenter's action": (GROUPS, struct.pack("!HBxI", 8 + len(_BUCKET), 0, 5) + _BUCKET),
    "a bucket of no length": (GROUPS, struct.pack("!HBxI16x", 24, 0, 5)),
    "an experimenter's band": (METERS, struct.pack("!HHIHHIII8x", 32, 1, 5, 0xFFFF, 24, 9, 9, 77)),
}


def is_reply(message, kind):
    return message[1] == Type.MULTIPART_REPLY and message[9] == kind


def resized(message):
    return message[:2] + len(message).to_bytes(2) + message[4:]


def report_port(rig, dpid, port, config=0, state=LIVE):
    body = struct.pack("!B7xI28xII24x", 2, port, config, state)
    rig.do(rig.wires[dpid].to_controller, resized(struct.pack("!BBHI", 4, 12, 0, 0) + body))


@pytest.mark.parametrize("entry", FOREIGN)
def test_foreign_entries_are_stepped_over(ring, entry):
    kind, data = FOREIGN[entry]
    ring.create([1], [2, 3], bandwidth_mbps=1)
    for wire in ring.wires.values():
        wire.tamper = lambda m: resized(m[:16] + data + m[16:]) if is_reply(m, kind) else m
    changes = ring.rule_changes
    ring.wait(12)  # two audits
    assert ring.rule_changes == changes
    ring.create([2], [3, 4])
    assert ring.reached(2) == {3, 4}


@pytest.mark.parametrize(
    "fault", [lambda m: None, lambda m: resized(m + bytes(8))], ids=["lost", "garbled"]
)
def test_a_request_ends_though_the_switch_goes_on_talking(ring, fault):
    ring.do(ring.net.announce)
    ring.wires[2].tamper = lambda message: fault(message) if is_reply(message, GROUPS) else message
    ring.wait(6)
    started = ring.loop.time()
    answer = ring.send("POST", "sessions", {"sources": [ip(1)], "destinations": ["2:1"]})
    assert (answer.status_int in (422, 502), "0000000000000002" in answer.text) == (True, True)
    assert ring.loop.time() - started < DEADLINE_S + 2


@pytest.mark.parametrize(
    ("config", "state"), [(NO_FWD, LIVE), (NO_RECV, LIVE), (0, BLOCKED | LIVE), (0, 0)]
)
def test_a_port_that_does_not_forward_is_down(ring, config, state):
    session = ring.create([1], [2])
    report_port(ring, 1, ring.net.cable(1, 2).a.port, config, state)
    ring.wait(0.1)
    assert len(hops(ring.session(session))) == 5


def test_a_switch_that_never_sets_live_has_ports_all_the_same(make_rig):
    def unset(message):
        data = bytearray(message)
        for at in range(16 + 39, len(data), 64) if is_reply(message, PORTS) else ():
            data[at] &= ~LIVE
        return bytes(data)

    rig = make_rig(nx.path_graph(2), start=False)
    rig.start(connect=False)
    rig.tamper = unset
    rig.connect(1, 2)
    rig.wait(1)
    report_port(rig, 1, 1, state=0)
    rig.create([1], [2])
    assert rig.reached(1) == {2}


@pytest.mark.parametrize(
    ("replication", "ports", "status"), [("groups", 1700, 201), ("outputs", 4200, 502)]
)
def test_copies_that_do_not_fit_in_a_message_are_split_or_refused(
    make_rig, replication, ports, status
):
    graph = nx.path_graph(2)
    graph.nodes[1]["hosts"] = ports
    rig = make_rig(graph, replication=replication)
    rig.wait(3)
    body = {
        "group": GROUP,
        "sources": ["1:1"],
        "destinations": [f"2:{n + 1}" for n in range(ports)],
    }
    answer = rig.call("POST", "sessions", body, status)
    if status == 201:
        assert list(rig.net.trace(ip(1), GROUP).copies.values()) == [1] * ports
    else:
        assert "0000000000000002" in answer["detail"]
        assert "64 KB" in answer["detail"]
    assert len(rig.call("GET", "topology")["switches"]) == 2


def test_a_repair_goes_round_a_switch_that_refuses_it(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (0, 2), (2, 1), (0, 3), (3, 4), (4, 1)]))
    session = rig.create([1], [2])
    rig.net.switches[3].limits.max_flows = 0
    rig.cut(1, 2)
    rig.wait(0.2)
    assert (hops(rig.session(session)), rig.reached(1)) == ({(1, 4), (4, 5), (5, 2)}, {2})


def test_a_refusal_costs_only_the_destinations_that_have_no_other_way(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (1, 2), (1, 3), (0, 4), (4, 2), (0, 5), (5, 3), (0, 6)]))
    for way in (1, 5), (1, 6):
        rig.set_link(*way, cost=9)
    session, witness = rig.create([1], [3, 4, 7]), Witness(rig, [1])
    rig.net.switches[6].limits.max_flows = 0
    for a, b in (2, 3), (2, 4):
        rig.cut(a, b)
    rig.wait(1)
    [(name, reason)] = rig.session(session)["unreachable"].items()
    assert (name, "0000000000000006 refused" in reason, rig.reached(1)) == (ip(4), True, {3, 7})
    rig.net.switches[6].limits.max_flows = None
    rig.wait(3)
    assert rig.reached(1) == {3, 4, 7}
    witness.assert_unharmed(7)
