"""``treecast.redundant_trees``, against what NetworkX says that every path must cross."""

import random

import networkx as nx
import pytest

from treecast import Infeasible, redundant_trees


def network(seed):
    rng = random.Random(seed)
    size = rng.randint(3, 22)
    graph = nx.MultiGraph(nx.random_labeled_tree(size, seed=seed))
    graph.add_edges_from(rng.sample(range(size), 2) for _ in range(rng.randint(0, size)))
    for *_, link in graph.edges(data=True):
        link.update(cost=rng.randint(0, 9), delay=rng.randint(1, 9))
    source, *destinations = rng.sample(range(size), rng.randint(2, size))
    return graph, source, destinations


@pytest.mark.parametrize("seed", range(120))
def test_only_what_every_path_crosses_is_shared(seed):
    graph, source, destinations = network(seed)
    trees = redundant_trees(graph, source, destinations)
    bridges = set(map(frozenset, nx.bridges(graph)))
    for node in destinations:
        path = trees.main.path(node)
        cuts = [
            v
            for v in path[1:-1]
            if not nx.has_path(nx.restricted_view(graph, [v], []), source, node)
        ]
        assert trees.shared_nodes(node) == cuts
        assert trees.shared_links(node) == [k for k in nx.utils.pairwise(path) if set(k) in bridges]


@pytest.mark.parametrize("seed", range(30))
def test_both_trees_keep_the_bounds(seed):
    graph, source, destinations = network(seed)
    least = nx.single_source_dijkstra_path_length(graph, source, weight="delay")
    bound = max(map(least.get, destinations)) * (1 + seed % 3 / 2)
    for tree in redundant_trees(graph, source, destinations, path_bounds={"delay": bound}):
        delay = {source: 0}
        for (parent, child), key in zip(tree.edges, tree.keys, strict=True):
            delay[child] = delay[parent] + graph[parent][child][key]["delay"]
        assert max(map(delay.get, destinations)) <= bound


def test_the_cheapest_path_may_be_in_neither_tree():
    graph = nx.Graph()
    nx.add_path(graph, "sabt", cost=1)
    graph.add_edges_from(["sb", "at"], cost=5)
    trees = redundant_trees(graph, "s", ["t"])
    assert sorted("".join(tree.path("t")) for tree in trees) == ["sat", "sbt"]


def test_a_ring_is_used_both_ways_round_unless_a_bound_forbids_it():
    ring = nx.cycle_graph(6)
    assert redundant_trees(ring, 0, range(1, 6)).cost == 10
    assert redundant_trees(ring, 0, [1], path_bounds={"hops": 4}).shared_links(1) == [(0, 1)]
    with pytest.raises(Infeasible):
        redundant_trees(ring, 0, [3], path_bounds={"hops": 2})


def test_one_way_links():
    graph = nx.DiGraph([(0, 1), (1, 3), (0, 2), (2, 3), (3, 4), (4, 0)])
    trees = redundant_trees(graph, 0, [3, 4])
    assert (trees.shared_nodes(3), trees.shared_nodes(4)) == ([], [3])
