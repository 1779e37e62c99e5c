"""What each paper says that its algorithm does, on networks small enough to follow by hand.

The papers' own figures are not available, so these networks are built to match their text.
"""

import math
import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import treecast
from tests.algorithms.oracle import check, network
from treecast.algorithms import pareto
from treecast.algorithms.catalog import m_mcop
from treecast.algorithms.catalog.famous import entropy_weights

TEN_EACH = {"path_bounds": {"delay": 10, "jitter": 10}}


def weighted(seed, nodes=40, metrics=("cost", "delay", "jitter")):
    """Return a connected network in which no two paths tie."""
    graph, rng = nx.connected_watts_strogatz_graph(nodes, 6, 0.5, seed=seed), random.Random(seed)
    for *_, link in graph.edges(data=True):
        link.update({metric: rng.uniform(1, 100) for metric in metrics})
    return graph


def doubling(stages):
    """Return a chain of forks with 2 ** stages paths, none of which beats another."""
    forks = [(n, n + 1, *pair) for n in range(stages) for pair in ((2**n, 0), (0, 2**n))]
    return network(*forks, kind=nx.MultiDiGraph)


def cost(graph, sources, destinations, name, **arguments):
    return treecast.solve(graph, sources, destinations, name, **arguments).cost


@pytest.mark.parametrize("seed", range(5))
def test_p_mcf_is_algorithm_1_carried_out_literally(seed):
    graph, sources, destinations = weighted(seed), [0, 13, 26], [1, 5, 9, 20, 33]
    closure = nx.Graph()
    for u, v in combinations(sources + destinations, 2):
        length, path = nx.single_source_dijkstra(graph, u, v, weight="cost")
        closure.add_edge(u, v, weight=length, path=path)
    tree = nx.minimum_spanning_tree(closure)
    for u, v in combinations(sources, 2):
        if nx.has_path(tree, u, v):
            between = nx.utils.pairwise(nx.shortest_path(tree, u, v))
            tree.remove_edge(*max(between, key=lambda edge: tree.edges[edge]["weight"]))
    paths = (path for *_, path in tree.edges(data="path"))
    links = {frozenset(link) for path in paths for link in nx.utils.pairwise(path)}
    forest = treecast.solve(graph, sources, destinations, "p-mcf")
    assert set(map(frozenset, forest.edges)) == links


@pytest.mark.parametrize("seed", range(5))
def test_smt_agrees_with_kou_markowsky_and_berman_in_networkx(seed):
    graph, members = weighted(seed), list(range(0, 40, 5))
    tree = nx.approximation.steiner_tree(graph, members, weight="cost", method="kou")
    assert cost(graph, members[:1], members[1:], "smt") == pytest.approx(tree.size("cost"))


def test_smt_uses_one_source_and_lets_the_other_forward():
    ends = nx.path_graph(7), [0, 4], [3, 6]
    assert {cost(*ends, "smt", seed=seed) for seed in range(8)} == {3, 6}
    assert {cost(*ends, "smt", seed=seed, source_choice="best") for seed in range(8)} == {3}


def test_e_mcf_branches_at_a_shared_node_where_p_mcf_cannot():
    """Four members round a hub, each also with a dearer short cut to the next."""
    spokes = [link for m in "abcd" for link in (("hub", m.upper(), 5), (m.upper(), m, 5))]
    ends = network(*spokes, ("a", "b", 19), ("b", "c", 19), ("c", "d", 19)), ["a"], list("bcd")
    assert cost(*ends, "p-mcf") == 57
    assert cost(*ends, "e-mcf", threshold=3) == 40
    assert cost(*ends, "e-mcf", threshold=4) == 57


def test_e_mcf_lowers_its_threshold_only_where_no_node_passes_three():
    cubic = nx.random_regular_graph(3, 60, seed=1), [0, 1], list(range(2, 60, 4))
    by_default, at_two = (treecast.solve(*cubic, "e-mcf", threshold=t) for t in (None, 2))
    assert by_default.edges == at_two.edges
    dense = weighted(0), [0, 1], list(range(2, 40, 2))
    assert cost(*dense, "e-mcf") == cost(*dense, "e-mcf", threshold=3)


@pytest.mark.parametrize(("bound", "pa", "ca"), [(2, 11, 20), (1, 20, 20)])
def test_pa_chains_destinations_while_the_bound_allows_and_ca_never_does(bound, pa, ca):
    ends = network(("s", "a", 10, 1), ("s", "b", 10, 1), ("a", "b", 1, 1)), ["s"], ["a", "b"]
    assert [cost(*ends, name, path_bounds={"delay": bound}) for name in ("pa", "ca")] == [pa, ca]


@pytest.mark.parametrize("name", ["pa", "ca"])
def test_a_common_node_keeps_its_quicker_source(name):
    """The pruning principle: near could have the cheap source, but far needs the quick one."""
    links = ("cheap", "x", 1, 4), ("quick", "x", 5, 1), ("x", "near", 1, 1), ("x", "far", 1, 4)
    ends = network(*links), ["cheap", "quick"], ["near", "far"]
    forest = treecast.solve(*ends, name, path_bounds={"delay": 5})
    assert forest.source_of == {"near": "quick", "far": "quick"}


@pytest.mark.parametrize("name", ["pa", "ca"])
@pytest.mark.parametrize("time_limit", [None, 1e-6])
def test_pa_and_ca_answer_even_if_there_are_too_many_paths(name, time_limit, monkeypatch):
    monkeypatch.setattr(pareto, "MAX_BYTES", 1 << 18)
    ends, bounds = (doubling(24), [0], [12, 24]), {"path_bounds": {"delay": 2**23}}
    check(treecast.solve(*ends, name, time_limit=time_limit, **bounds), *ends, **bounds)


def three_ways(middle):
    """Tsai and Chen's Figures 1 and 9: three ways into node 4, and 5 and 6 need different ones."""
    ways = (0, 1, 1, 1, 3), (1, 4, 1, 1, 3), (0, 2, 2, 3, 1), (2, 4, 2, 3, 1)
    last = (0, 3, 5, *middle), (3, 4, 5, *middle), (4, 5, 1, 5, 0), (4, 6, 1, 0, 5)
    return network(*ways, *last, kind=nx.DiGraph), [0], [5, 6]


@pytest.mark.parametrize("name", ["m-qdmr", "m-mcop", "exact"])
def test_the_graft_finds_the_way_that_suits_both_destinations(name):
    forest = treecast.solve(*three_ways((2.5, 2.5)), name, **TEN_EACH)
    assert set(forest.edges) == {(0, 3), (3, 4), (4, 5), (4, 6)}


def test_mamcra_fails_on_paths_that_do_not_combine():
    with pytest.raises(treecast.NoRouteFound, match="no way was found to add destination 6"):
        treecast.solve(*three_ways((2.5, 2.5)), "mamcra", **TEN_EACH)


def test_only_exact_proves_that_feasible_paths_make_no_tree():
    for name in ("m-qdmr", "m-mcop", "mamcra"):
        with pytest.raises(treecast.NoRouteFound):
            treecast.solve(*three_ways((3, 3)), name, **TEN_EACH)
    with pytest.raises(treecast.Infeasible, match="no forest reaches every destination"):
        treecast.solve(*three_ways((3, 3)), "exact", **TEN_EACH)


@pytest.mark.parametrize(("delay", "parent"), [(1, "a"), (9, "s")])
def test_m_qdmr_goes_on_from_a_destination_only_if_it_has_slack(delay, parent):
    """Equation 6: by way of a, b's distance is 10 * delay / 10 + 5, against 11 directly."""
    graph = network(("s", "a", 10, delay), ("a", "b", 5, 1), ("s", "b", 11, 1), kind=nx.DiGraph)
    forest = treecast.solve(graph, ["s"], ["a", "b"], "m-qdmr", path_bounds={"delay": 10})
    assert forest.path("b")[-2] == parent


def test_m_mcop_splits_a_trunk_among_the_destinations_that_it_serves():
    """Equation 11: the trunk counts for 12 / 3, so 4 + 1 beats the direct 10."""
    links = [link for d in "abc" for link in (("s", d, 10, 1), ("hub", d, 1, 1))]
    ends = network(("s", "hub", 12, 1), *links, kind=nx.DiGraph), ["s"], list("abc")
    assert cost(*ends, "m-qdmr", path_bounds={"delay": 5}) == 30
    assert cost(*ends, "m-mcop", path_bounds={"delay": 5}) == 15


def test_m_mcop_refuses_a_table_that_is_too_large(monkeypatch):
    monkeypatch.setattr(m_mcop, "MAX_TABLE_BYTES", 100)
    with pytest.raises(treecast.NoRouteFound, match=r"look-ahead table.*m-qdmr needs none"):
        treecast.solve(*three_ways((2, 2)), "m-mcop", **TEN_EACH)


def test_entropy_weights_follow_equations_1_to_5():
    columns, divergence = [(1, 2, 4), (3, 3, 6), (5, 5, 5)], []
    for column in columns:
        ratios = [min(column) / value for value in column]
        shares = [ratio / sum(ratios) for ratio in ratios]
        divergence.append(1 + sum(share * math.log(share) for share in shares) / math.log(3))
    expected = [part / sum(divergence) for part in divergence]
    assert entropy_weights(np.array(columns, float).T) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [([(3, 7)], [0.5, 0.5]), ([(2, 0), (2, 0)], [0.5, 0.5]), ([(0, 4), (5, 4)], [1, 0])],
)
def test_entropy_weights_where_the_equations_divide_by_zero(rows, expected):
    assert entropy_weights(np.array(rows, float)).tolist() == expected


def test_famous_is_the_shortest_path_tree_of_the_mixed_weight():
    graph, bounds = weighted(3), {"delay": 1e4, "jitter": 1e4}
    links = [link for *_, link in graph.edges(data=True)]
    values = np.array([[link[metric] for metric in bounds] for link in links])
    for link, mixed in zip(links, values @ entropy_weights(values), strict=True):
        link["mixed"] = mixed
    forest = treecast.solve(graph, [0], [9, 18, 27], "famous", tree_bounds=bounds)
    for destination in forest.source_of:
        assert forest.path(destination) == nx.shortest_path(graph, 0, destination, "mixed")


def test_famous_breaks_ties_towards_the_tree():
    graph = network(("s", "x", 1), ("x", "b", 2), ("s", "a", 2), ("a", "b", 1))
    assert cost(graph, ["s"], ["a", "b"], "famous", tree_bounds={"cost": 9}) == 3


def test_famous_says_which_bound_its_tree_broke():
    graph = network(("s", "a", 10), ("s", "b", 10), ("a", "b", 1))
    with pytest.raises(treecast.NoRouteFound, match="cost = 20, over the tree bound of 15"):
        treecast.solve(graph, ["s"], ["a", "b"], "famous", tree_bounds={"cost": 15})


def test_app_omrmc_takes_four_bounds_on_a_hundred_nodes_in_little_memory(monkeypatch):
    monkeypatch.setattr(pareto, "MAX_BYTES", 4 << 20)
    metrics = "cost", "delay", "jitter", "loss"
    ends = weighted(1, 100, metrics), [0], list(range(5, 100, 10))
    request = {"tree_bounds": dict.fromkeys(metrics, 2000), "objective": "theta"}
    theta = check(treecast.solve(*ends, "app-omrmc", epsilon=0.01, **request), *ends, **request)
    assert theta < treecast.solve(*ends, "famous", **request).theta


def test_app_omrmc_refuses_before_memory_runs_out_and_its_advice_works(monkeypatch):
    monkeypatch.setattr(pareto, "MAX_BYTES", 1 << 18)
    ends, bounds = (doubling(24), [0], [24]), {"tree_bounds": {"cost": 2**25, "delay": 2**25}}
    with pytest.raises(treecast.NoRouteFound, match=r"need more than .* try a larger epsilon"):
        treecast.solve(*ends, "app-omrmc", epsilon=1e-7, **bounds)
    check(treecast.solve(*ends, "app-omrmc", epsilon=0.1, **bounds), *ends, **bounds)
