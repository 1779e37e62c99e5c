"""Unicast is flooded until both hosts are known, and then takes a shortest path."""

import networkx as nx
import pytest

from tests.controller.rig import Witness, ip
from tests.fake import frames


def converse(rig, one, other):
    for sender, receiver in (one, other), (other, one):
        rig.do(rig.host(sender).send_udp, rig.host(receiver))
        rig.wait(0.02)


def path(rig, one, other):
    """Return how many links a frame crosses, having checked that the switches alone carry it."""
    frame = rig.host(one).udp_frame(rig.host(other))
    packet = rig.net.trace(ip(one), frame)
    assert packet.deliveries == [(rig.host(other), frames.tagged(frame, rig.host(one).vlan))]
    assert not packet.to_controller
    return len(packet.cables)


@pytest.mark.parametrize("vlan", [None, 10])
def test_hosts_that_never_use_arp_get_shortest_paths(grid, vlan):
    distances = dict(
        nx.shortest_path_length(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)))
    )
    for host in grid.net.hosts.values():
        host.vlan = vlan
    for one, other in nx.complete_graph(range(1, 10)).edges:
        converse(grid, one, other)
        assert path(grid, one, other) == path(grid, other, one) == distances[one - 1][other - 1]


def test_only_the_switches_on_a_path_hold_it_and_it_expires(ring):
    bare = ring.net.snapshot()
    converse(ring, 1, 3)
    added = [len(now.flows - bare[dpid].flows) for dpid, now in ring.net.snapshot().items()]
    assert added == [2, 2, 2, 0, 0, 0]
    ring.wait(75)
    assert ring.net.snapshot() == bare


def test_no_frame_is_lost_or_repeated_as_flooding_gives_way_to_a_path_or_across_a_restart(ring):
    witness = Witness(ring, [3], ip(5))
    converse(ring, 3, 5)
    ring.restart()
    ring.wait(2)
    converse(ring, 3, 5)
    witness.assert_unharmed(5)
    assert path(ring, 3, 5) == 2


def test_a_host_that_only_receives_is_asked_for(ring):
    ring.do(ring.host(1).send_udp, ring.host(3))
    ring.wait(0.05)
    ring.do(ring.host(1).send_udp, ring.host(3))
    ring.wait(0.05)
    assert path(ring, 1, 3) == 2


@pytest.mark.parametrize("link", [(1, 2), (2, 3)])
def test_a_path_goes_round_a_failed_link_and_the_frame_that_finds_it_arrives(ring, link):
    converse(ring, 1, 3)
    ring.do(ring.cut, *link)
    ring.wait(0.1)
    ring.do(ring.host(1).send_udp, ring.host(3), b"next")
    ring.wait(0.1)
    assert (ring.host(3).datagrams().count(b"next"), path(ring, 1, 3)) == (1, 4)


def test_a_host_that_moves_is_followed_and_can_move_back(ring):
    converse(ring, 1, 3)
    for dpid, links in (6, 1), (3, 2):
        ring.do(ring.net.move, ip(3), dpid)
        ring.wait(0.5)
        converse(ring, 3, 1)
        assert path(ring, 1, 3) == path(ring, 3, 1) == links


def test_frames_between_hosts_behind_one_port_stay_there(ring):
    ring.do(lambda: ring.net.add_hub(1, hosts=2))
    ring.wait(1)
    converse(ring, 7, 8)
    assert path(ring, 7, 8) == 0
