import networkx as nx
import pytest

import treecast
from treecast.topologies.wiring import wire


@pytest.mark.parametrize("name", ["testbed", "fat-tree:4", "scale-free:30", "topozoo/Abilene"])
def test_every_port_and_address_is_used_once(name):
    graph = treecast.read(name)
    wiring = wire(graph)
    ports = [(host.switch, host.port) for host in wiring.hosts]
    ports += [end for k in wiring.links for end in ((k.src, k.src_port), (k.dst, k.dst_port))]
    assert len(set(ports)) == len(wiring.hosts) + 2 * graph.number_of_edges()
    assert len({h.ip for h in wiring.hosts}) == len({h.mac for h in wiring.hosts}) > 10


def test_addresses_run_on_past_255():
    graph = nx.empty_graph(1)
    graph.nodes[0]["hosts"] = 300
    host = wire(graph).hosts[-1]
    assert (host.name, host.ip, host.mac) == ("h300", "10.0.1.44", "00:00:00:00:01:2c")


def test_opposite_arcs_make_one_cable_parallel_links_two_and_loops_none():
    assert len(wire(nx.DiGraph([(0, 1), (1, 0), (1, 1)])).links) == 1
    assert len(wire(nx.MultiGraph([(0, 1), (0, 1)])).links) == 2


def test_link_values():
    graph = nx.Graph(weight="price")
    graph.add_edge("a", ("b", 1), price=3, cost=9, delay=2.5, jitter=1, loss=0.1, capacity_mbps=8)
    graph.add_edge("a", 7, cost=9, loss=12)
    full, bare = wire(graph).links
    assert (full.cost, full.delay_ms, full.jitter_ms, full.loss) == (3, 2.5, 1, 0.1)
    assert (full.capacity_mbps, bare.cost, bare.loss) == (8, None, None)


@pytest.mark.parametrize("value", [-1, float("nan"), "fast"])
def test_a_bad_link_value_is_named(value):
    with pytest.raises(treecast.InvalidInput, match="link 'a'-'b': delay must be"):
        wire(nx.Graph([("a", "b", {"delay": value})]))


def test_too_large_a_network_is_refused():
    with pytest.raises(treecast.InvalidInput, match="1 to 1000 switches and hosts, not 1002"):
        wire(nx.path_graph(501))
