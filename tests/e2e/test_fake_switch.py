"""The fake switch and Open vSwitch get the same bytes, and must answer and forward alike."""

import socket
import struct
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from random import Random

import networkx as nx
import pytest

from tests.fake import Switch, frames, random_rules
from tests.fake.messages import (
    DP,
    POP,
    PUSH,
    Channel,
    Client,
    bucket,
    flow,
    group,
    meter,
    ofp,
    out,
    packet_out,
    parser,
    set_field,
    tag,
    to_group,
)
from tests.fake.random_rules import MARK, PORTS
from treecast.testbed.lab import Lab

pytestmark = pytest.mark.e2e

SOL_PACKET, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING, ETH_P_ALL = 263, 8, 23, 3
VLAN_VALID = 0x10
END_MARK = frames.ethernet(frames.BROADCAST, "02:00:00:00:00:ff", 0x88B5, bytes(46))
FRAME = random_rules.frame(Random(0), 0)
CLEAR = (
    flow(command=ofp.OFPFC_DELETE, table_id=ofp.OFPTT_ALL),
    group(ofp.OFPG_ALL, command=ofp.OFPGC_DELETE),
    meter(ofp.OFPM_ALL, command=ofp.OFPMC_DELETE),
)


class Twins:
    """A real switch with a raw socket on each of its hosts, and a fake with the same ports."""

    def __init__(self, lab, cleanup):
        self.lab = lab
        self.fake = Switch(1, ports=len(PORTS))
        listeners = [cleanup.enter_context(lab.open_socket()) for _ in range(2)]
        for listener in listeners:
            listener.bind(("127.0.0.1", 0))
            listener.listen()
            listener.settimeout(30)
        lab.connect(*(f"tcp:127.0.0.1:{each.getsockname()[1]}" for each in listeners))
        self.channels = [cleanup.enter_context(closing(Channel(s.accept()[0]))) for s in listeners]
        self.clients = [Client(self.fake) for _ in listeners]
        self.taps = {port: cleanup.enter_context(open_tap(lab, f"h{port}")) for port in PORTS}

    def ask(self, *messages, controller=0):
        """Send messages to both switches, and return the answers, which must agree."""
        channel = self.channels[controller]
        fake = summarise(self.clients[controller].ask(*messages))
        real = summarise(channel.ask(*messages))
        removals = sum(fact[0] == "removed" for fact in fake)
        while sum(fact[0] == "removed" for fact in real) < removals:  # these can trail a barrier
            real = sorted(real + summarise([channel.read()]))
        assert fake == real
        return real

    def take_down(self, port):
        self.lab.set_host_port(f"h{port}", up=False)
        self.fake.set_port(port, up=False)
        del self.taps[port]
        while True:
            status = self.channels[0].read()
            if status.msg_type == ofp.OFPT_PORT_STATUS and status.desc.state == ofp.OFPPS_LINK_DOWN:
                return

    def real_outputs(self, in_port, sent):
        """Where frames come out. The first end mark may overtake frames in its own batch."""
        return self._until_end_mark(in_port, sent) + self._until_end_mark(in_port, [])

    def _until_end_mark(self, in_port, sent):
        for frame in (*sent, END_MARK):
            self.taps[in_port].send(frame)
        readers = {port: partial(capture, tap) for port, tap in self.taps.items()}
        readers[ofp.OFPP_CONTROLLER] = lambda: getattr(self.channels[0].read(), "data", b"")
        return Counter(
            (port, frame)
            for port, read in readers.items()
            for frame in iter(read, END_MARK)
            if MARK in frame
        )


def open_tap(lab, host):
    tap = lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW, host=host)
    tap.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    tap.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
    tap.bind((lab.interface(host), ETH_P_ALL))
    tap.settimeout(30)
    return tap


def capture(tap):
    """The next frame, with the outer tag that Linux took off put back."""
    frame, [(_, _, facts)], _, _ = tap.recvmsg(2048, 64)
    status, tci, tpid = struct.unpack("=I12xHH", facts)
    return frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:] if status & VLAN_VALID else frame


def describe_flow(entry):
    match = sorted(entry.match.items())
    return entry.priority, entry.cookie, entry.idle_timeout, entry.hard_timeout, str(match)


def summarise(answers):
    """What two switches must agree on: not ages, the order of entries, or hosts' own traffic."""
    facts = []
    for answer in answers:
        match answer:
            case parser.OFPErrorMsg():
                facts.append(("error", answer.type, answer.code, bytes(answer.data[:64])))
            case parser.OFPFlowRemoved():
                facts.append(("removed", answer.reason, *describe_flow(answer)))
            case parser.OFPRoleReply():
                facts.append(("role", answer.role, answer.generation_id))
            case parser.OFPFlowStatsReply():
                facts += [
                    ("flow", *describe_flow(f), f.flags, str(f.instructions)) for f in answer.body
                ]
            case parser.OFPGroupDescStatsReply() | parser.OFPMeterConfigStatsReply():
                facts += [("entry", str(entry)) for entry in answer.body]
    return sorted(facts)


@pytest.fixture(scope="module")
def running_twins():
    graph = nx.Graph()
    graph.add_node("switch", hosts=len(PORTS))
    with Lab(graph, controller=False) as lab, ExitStack() as cleanup:
        yield Twins(lab, cleanup)


@pytest.fixture
def twins(running_twins):
    running_twins.ask(*CLEAR)
    return running_twins


def role(kind, generation=0):
    return parser.OFPRoleRequest(DP, kind, generation)


FAULTY = {
    "missing group": flow(to_group(9)),
    "missing meter": flow(meter=9),
    "missing prerequisite": flow(match={"ipv4_dst": "239.1.1.1"}),
    "wrong prerequisite": flow(match={"eth_type": 0x88CC, "ip_proto": 2}),
    "masked port": flow(match={"in_port": (1, 1)}),
    "pop without a tag": flow(POP, match={"vlan_vid": ofp.OFPVID_NONE}),
    "set without a tag": flow(tag(1)),
    "set without the present bit": flow(PUSH, set_field(vlan_vid=1)),
    "push of another type": flow(parser.OFPActionPushVlan(0x800)),
    "output to any port": flow(out(ofp.OFPP_ANY)),
    "add to all tables": flow(table_id=ofp.OFPTT_ALL),
    "flow command": flow(command=9),
    "flow with a buffer": flow(buffer_id=0),
    "overlap": flow(match={"eth_type": 0x800}, flags=ofp.OFPFF_CHECK_OVERLAP),
    "group exists": group(1),
    "unknown group": group(9, command=ofp.OFPGC_MODIFY),
    "reserved group": group(ofp.OFPG_ANY),
    "group type": group(2, kind=9),
    "group command": group(2, command=9),
    "indirect with two buckets": group(2, bucket(), bucket(), kind=ofp.OFPGT_INDIRECT),
    "failover without a watch": group(2, bucket(out(1)), kind=ofp.OFPGT_FF),
    "watch without failover": group(2, bucket(out(1), watch_port=1)),
    "weight": group(2, bucket(out(1), weight=1)),
    "meter exists": meter(1),
    "unknown meter": meter(9, command=ofp.OFPMC_MODIFY),
    "meter zero": meter(0),
    "meter command": meter(2, command=9),
    "two units": meter(2, flags=ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS),
    "no rate": meter(2, rate=0),
    "packet to a missing group": packet_out(FRAME, to_group(9)),
    "packet from no port": packet_out(FRAME, in_port=ofp.OFPP_FLOOD),
    "role": role(9),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_the_same_error(twins, fault):
    assert twins.ask(group(1), meter(1), flow(match={"in_port": 1})) == []
    assert [fact[0] for fact in twins.ask(FAULTY[fault])] == ["error"]


def test_the_same_roles(twins):
    twins.ask(role(ofp.OFPCR_ROLE_NOCHANGE), role(ofp.OFPCR_ROLE_MASTER, 5), controller=1)
    twins.ask(role(ofp.OFPCR_ROLE_MASTER, 6))
    attempts = role(ofp.OFPCR_ROLE_MASTER, 5), flow(), group(1), meter(1), packet_out(FRAME)
    answers = twins.ask(*attempts, role(ofp.OFPCR_ROLE_NOCHANGE), controller=1)
    assert [fact[0] for fact in answers] == ["error"] * len(attempts) + ["role"]


@pytest.mark.parametrize("seed", range(42))
def test_the_same_tables_and_forwarding(twins, seed):
    rng = Random(seed)
    for port in PORTS[: seed // 14]:  # a third of the runs each with no, one and two ports down
        if port in twins.taps:
            twins.take_down(port)
    for message in random_rules.rules(rng):
        twins.ask(message)
    twins.ask(
        parser.OFPFlowStatsRequest(DP),
        parser.OFPFlowStatsRequest(DP, cookie=2, cookie_mask=2),
        parser.OFPGroupDescStatsRequest(DP),
        parser.OFPMeterConfigStatsRequest(DP),
    )
    everywhere = map(out, (*PORTS, ofp.OFPP_IN_PORT, ofp.OFPP_CONTROLLER))
    twins.ask(flow(*everywhere, match={"eth_type": 0x88B5}, priority=999))
    twins.lab.run("ovs-appctl", "revalidator/purge")  # cached flows lag behind a barrier

    forwarded = 0
    for in_port in twins.taps:
        sent = [random_rules.frame(rng, number) for number in range(15)]
        expected = Counter(copy for frame in sent for copy in twins.fake.forward(in_port, frame))
        assert twins.real_outputs(in_port, sent) == expected
        forwarded += expected.total()
    assert forwarded
