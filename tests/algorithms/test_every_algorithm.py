"""One suite for the whole registry: the inputs on which Steiner libraries tend to break."""

import copy
import math
import os
import subprocess
import sys

import networkx as nx
import pytest

import treecast
from tests.algorithms.oracle import NAMES, network, solve_with

every = pytest.mark.parametrize("name", NAMES)


def grid():
    graph = nx.grid_2d_graph(5, 5)
    for number, (*_, link) in enumerate(graph.edges(data=True)):
        link.update(cost=1 + number % 3, delay=1 + number % 2, jitter=1)
    return graph


def test_the_registry_has_the_promised_names():
    published = "spt smt p-mcf e-mcf pa ca m-qdmr m-mcop mamcra famous app-omrmc"
    assert set(NAMES) >= {"auto", "fast", "exact", *published.split()}


@every
def test_isolated_nodes_and_several_components(name):
    graph = network((0, 1, 1), (1, 2, 1), (3, 4, 1), (5, 6, 1))
    graph.add_nodes_from(["alone", "idle source"])
    forest = solve_with(name, graph, ["idle source", 0, 3], [2, 4])
    assert forest.source_of == {2: 0, 4: 3}


@every
def test_a_destination_out_of_reach_is_named(name):
    with pytest.raises(treecast.Infeasible, match="destination 3 cannot be reached") as caught:
        solve_with(name, network((0, 1, 1), (2, 3, 1)), [0], [1, 3])
    assert caught.value.destination == 3


@every
@pytest.mark.parametrize("value", [0, 1])
def test_zero_weights_and_ties(name, value):
    graph = nx.complete_graph(7)
    nx.set_edge_attributes(graph, value, "cost")
    assert solve_with(name, graph, [0, 1], [3, 4, 6]).cost == 3 * value


@every
def test_the_cheaper_of_parallel_links_is_used_and_loops_are_not(name):
    links = (0, 0, 0), (0, 1, 5), (0, 1, 2), (1, 1, 0), (1, 2, 1), (1, 2, 7)
    forest = solve_with(name, network(*links, kind=nx.MultiGraph), [0], [2])
    assert (forest.edges, forest.keys, forest.cost) == ([(0, 1), (1, 2)], [1, 0], 3)


@every
@pytest.mark.parametrize("weight", ["Länge (km)", 7, ("a", 1)])
def test_any_weight_name(name, weight):
    graph = network((0, 1, 1, 9), (1, 2, 1, 9), (0, 2, 5, 1), metrics=(weight, "cost"))
    assert solve_with(name, graph, [0], [2], weight=weight).totals == {weight: 2}


@every
def test_mixed_and_tuple_node_names(name):
    names = [0, "0", (0, "a"), 2.5, frozenset({1}), b"x"]
    graph = nx.cycle_graph(names)
    nx.set_edge_attributes(graph, 1, "cost")
    forest = solve_with(name, graph, [(0, "a")], ["0", frozenset({1})])
    assert forest.path(frozenset({1})) == [(0, "a"), 2.5, frozenset({1})]


@every
def test_repeated_members_and_a_destination_that_is_a_source(name):
    forest = solve_with(name, network((0, 1, 1), (1, 2, 1)), [0, 0], [2, 0, 2])
    assert (forest.cost, forest.source_of, forest.path(0)) == (2, {2: 0, 0: 0}, [0])


@every
def test_no_destinations(name):
    forest = solve_with(name, network((0, 1, 1)), [0], [])
    assert (forest.edges, forest.cost, forest.source_of) == ([], 0, {})


@every
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, None, "3", True])
def test_a_bad_value_is_named_with_its_link(name, value):
    graph = network(("a", "b", 1), ("b", "c", value))
    with pytest.raises(treecast.InvalidInput, match=r"link 'b' - 'c' has (no )?'cost'"):
        solve_with(name, graph, ["a"], ["c"])


@every
def test_the_graph_is_not_changed_and_the_result_repeats(name):
    graph, ends = grid(), ([(0, 0), (4, 4)], [(0, 4), (2, 2), (4, 1), (3, 0)])
    before = copy.deepcopy(graph)
    forest = solve_with(name, graph, *ends)
    for *_, link in forest.to_networkx().edges(data=True):
        link.clear()
    assert nx.utils.graphs_equal(graph, before)
    assert solve_with(name, graph, *ends).edges == forest.edges


@every
@pytest.mark.parametrize(
    "bounds",
    [
        {"path_bounds": {"delay": 5}},
        {"path_bounds": {"jitter": 99, "delay": 5}},
        {"tree_bounds": {"delay": 5}},
        {"path_bounds": {"delay": 5}, "tree_bounds": {"jitter": 99}},
    ],
)
def test_no_bound_is_ignored(name, bounds):
    graph = network((0, 1, 1, 9, 1), (0, 2, 5, 1, 1), (2, 1, 5, 1, 1))
    try:
        forest = treecast.solve(graph, [0], [1], name, **bounds)
    except treecast.InvalidInput as refusal:
        others = str(refusal).partition("these handle the problem: ")[2].split(", ")
        assert "exact" in others and name not in others
    except treecast.NoRouteFound:
        assert name == "famous"  # it checks bounds only afterwards
    else:
        assert forest.path(1) == [0, 2, 1]


@every
def test_links_are_used_only_in_their_direction(name):
    graph = network((1, 0, 1), (0, 2, 5), (2, 1, 5), kind=nx.DiGraph)
    if name in ("smt", "p-mcf", "e-mcf"):
        with pytest.raises(treecast.InvalidInput, match="does not handle directed links"):
            solve_with(name, graph, [0], [1])
    else:
        assert solve_with(name, graph, [0], [1]).cost == 10


_EVERY_FOREST = """
import networkx as nx
from tests.algorithms.oracle import NAMES, solve_with
graph = nx.relabel_nodes(nx.grid_2d_graph(6, 6), str)
nx.set_edge_attributes(graph, 1, "cost")
nodes = list(graph)
for name in NAMES:
    print(solve_with(name, graph, set(nodes[:2]), set(nodes[4::5])).edges)
"""


def test_results_do_not_depend_on_the_hash_seed(request):
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", _EVERY_FOREST],
            env={**os.environ, "PYTHONHASHSEED": seed},
            cwd=request.config.rootpath,
        )
        for seed in "12"
    )
    assert first == second
    assert len(first.splitlines()) == len(NAMES)
