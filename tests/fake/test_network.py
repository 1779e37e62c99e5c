import networkx as nx
import pytest
from ryu.lib.packet import igmp, ipv4, packet, packet_utils

from tests.fake import Network, frames
from tests.fake.frames import Record
from tests.fake.messages import POP, PUSH, Client, flow, ofp, out, packet_out, tag

GROUP = "239.1.1.1"
A, B, C = "10.0.0.1", "10.0.0.2", "10.0.0.3"


@pytest.fixture
def network():
    """A triangle. Port 1 of each switch has a host, and ports 2 and 3 the other switches."""
    return Network(nx.cycle_graph(3))


@pytest.fixture
def clients(network):
    return {dpid: Client(switch) for dpid, switch in network.switches.items()}


@pytest.fixture
def chain(clients):
    """A sends to B and on to C, tagged between the switches."""
    clients[1].install(flow(PUSH, tag(9), out(2), match={"in_port": 1}))
    clients[2].install(flow(out(3), POP, out(1), match={"vlan_vid": 0x1009}))
    clients[3].install(flow(POP, out(1), match={"vlan_vid": 0x1009}))


@pytest.fixture
def heard(clients):
    """What A has sent since the last call, as Ryu reads it."""
    clients[1].install(flow(out(ofp.OFPP_CONTROLLER)))
    return lambda: [packet.Packet(message.data) for message in clients[1].ask()]


def port_events(client):
    return [(each.desc.port_no, each.desc.state == ofp.OFPPS_LIVE) for each in client.ask()]


def test_hosts_and_parallel_cables():
    graph = nx.MultiGraph([("a", "b"), ("a", "b")])
    nx.set_node_attributes(graph, {"a": 0, "b": 300}, "hosts")
    network = Network(graph)
    assert network.hosts["10.0.1.44"].port == 300
    assert network.cable(2, 1, index=1).b == (network.switches[2], 302)


def test_a_trace_predicts_delivery_and_changes_nothing(network, chain):
    trace = network.trace(A, GROUP)
    assert trace.copies == {B: 1, C: 1}
    assert trace.cables == [network.cable(1, 2), network.cable(2, 3)]
    assert not (trace.tagged or trace.looped or trace.to_controller)
    assert not network.hosts[C].received
    assert [each.packet_count for each in network.switches[1].flows] == [0]
    network.hosts[A].send_udp(GROUP, b"odd")
    assert network.hosts[C].datagrams(GROUP) == [b"odd"]


def test_a_trace_shows_faults(network, clients):
    clients[1].install(flow(out(2)))
    clients[2].install(flow(out(3), PUSH, out(1), out(1)))
    clients[3].install(flow(out(2), out(ofp.OFPP_CONTROLLER)))
    trace = network.trace(A, GROUP)
    assert trace.copies == {B: 2} and trace.tagged and trace.looped and trace.to_controller
    assert clients[3].ask() == []
    network.hosts[A].send_udp(GROUP)
    assert network.loops == 1


def test_a_storm_ends():
    network = Network(nx.complete_graph(8))
    for switch in network.switches.values():
        Client(switch).install(flow(*map(out, switch.ports)))
    assert network.trace(A, GROUP).looped


def test_a_packet_in_flight_meets_the_rules_of_the_moment(network, clients, chain):
    held = network.launch(A, GROUP)
    held.step()
    held.step(0)
    assert (held.copies, held.in_flight) == ({B: 1}, 1)
    clients[3].install(flow(command=ofp.OFPFC_DELETE))
    assert held.finish().copies == {B: 1}


@pytest.mark.parametrize("silently", [False, True])
def test_cut_and_mend(network, clients, chain, silently):
    network.cut(network.cable(2, 3), silently)
    assert network.trace(A, GROUP).copies == {B: 1}
    network.restore(network.cable(2, 3))
    assert network.trace(A, GROUP).copies == {B: 1, C: 1}
    for dpid in 2, 3:
        assert port_events(clients[dpid]) == ([] if silently else [(3, False), (3, True)])


@pytest.mark.parametrize("empty", [False, True])
def test_fail_and_revive(network, clients, chain, empty):
    network.fail(2)
    assert clients[2].connection.closed and not network.trace(A, GROUP).copies
    network.revive(2, empty)
    assert port_events(clients[1]) == [(2, False), (2, True)]
    assert bool(network.trace(A, GROUP).copies) != empty


def test_hosts_go_down_and_move(network, clients, chain):
    network.set_host_port(B, up=False)
    network.move(C, 2)
    assert port_events(clients[2]) == [(1, False), (4, False), (4, True)]
    assert port_events(clients[3]) == [(1, False)]
    assert not network.trace(A, GROUP).copies
    clients[2].install(packet_out(network.hosts[A].udp_frame(GROUP, b"moved"), out(4)))
    assert network.hosts[C].datagrams() == [b"moved"]


@pytest.mark.parametrize("sender", [frames.NO_IP, C])
def test_a_host_answers_arp(network, clients, sender):
    clients[2].install(flow(out(ofp.OFPP_CONTROLLER)))
    request = frames.arp(frames.ARP_REQUEST, "02:00:00:00:00:99", sender, frames.NO_MAC, B)
    (answer,) = clients[2].ask(packet_out(request, out(1)))
    _, reply = packet.Packet(answer.data)
    assert (reply.opcode, reply.src_ip, reply.dst_ip) == (2, B, sender)
    assert reply.src_mac == network.hosts[B].mac


@pytest.mark.parametrize(
    ("version", "expected"),
    [
        (1, [(GROUP, 0x12)]),
        (2, [(GROUP, 0x16), ("224.0.0.2", 0x17)]),
        (3, [("224.0.0.22", 0x22)] * 2),
    ],
)
def test_join_and_leave(network, heard, version, expected):
    network.hosts[A].join(GROUP, version)
    network.hosts[A].leave(GROUP)
    sent = heard()
    assert [(each[1].dst, each[2].msgtype) for each in sent] == expected
    for each in sent:
        assert packet_utils.checksum(each.data[14:38]) == packet_utils.checksum(each.data[38:]) == 0
        assert each.get_protocol(ipv4.ipv4).ttl == 1


def test_source_filters_and_queries(network, heard):
    host = network.hosts[A]

    def query(**fields):
        message = bytes(igmp.igmpv3_query(**fields).serialize(b"", None))
        datagram = frames.ipv4(frames.NO_IP, "224.0.0.1", frames.IGMP, message)
        host.receive(frames.ethernet("01:00:5e:00:00:01", frames.NO_MAC, frames.IPV4, datagram))

    host.join(GROUP, include=[B])
    host.join(GROUP, include=[C])
    host.join(GROUP, exclude=[B])
    query()
    query(address=GROUP, srcs=[B, C])
    query(address="239.9.9.9")
    host.silent = True
    query()
    assert [[(r.type_, r.srcs) for r in each[2].records] for each in heard()] == [
        [(Record.ALLOW, [B])],
        [(Record.ALLOW, [C]), (Record.BLOCK, [B])],
        [(Record.TO_EXCLUDE, [B])],
        [(Record.IS_EXCLUDE, [B])],
        [(Record.IS_INCLUDE, [C])],
    ]
