"""The arguments of ``solve``, its errors, its result, and the validator behind it."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest

import treecast
from tests.algorithms.oracle import network
from treecast.algorithms.problem import make_problem
from treecast.algorithms.validation import BrokenResult, validate

TREE = {"tree_bounds": {"delay": 9}}


@pytest.fixture
def graph():
    return network(("hub", "a", 1, 4), ("a", "b", 2, 4), ("hub", "b", 7, 3), ("b", "c", 1, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": {"hub": []}}, "graph must be a NetworkX graph, not dict"),
        ({"sources": []}, "sources is empty"),
        ({"sources": "hub"}, r"sources must be a list of nodes, such as \['hub'\]"),
        ({"sources": ["Hub"]}, "source 'Hub' is not a node.*did you mean 'hub'"),
        ({"destinations": [["b"]]}, r"destination \['b'\] is not a node"),
        ({"algorithm": "emcf"}, "unknown algorithm 'emcf'.*did you mean 'e-mcf'"),
        ({"weight": "cots"}, "no link has the metric 'cots'.*did you mean 'cost'"),
        ({"weight": len}, "weight must be the name of a link attribute"),
        ({"path_bounds": {"dealy": 3}}, "path_bounds: .* 'dealy'.*did you mean 'delay'"),
        ({"path_bounds": 20}, "path_bounds must map metrics to limits"),
        ({"tree_bounds": {"delay": -1}}, r"tree_bounds\['delay'\] must be a finite number"),
        ({"tree_bounds": {"delay": math.nan}}, "not nan"),
        (
            {"path_bounds": {"delay": {"a": 3}}},
            r"\['delay'\] names 'a', which is not a destination",
        ),
        ({"path_bounds": {"delay": {"c": "3"}}}, r"\['delay'\]\['c'\] must be a finite number"),
        ({"tree_bounds": {"delay": {"c": 3}}}, r"tree_bounds\['delay'\] must be a finite number"),
        ({"source_offsets": {"delay": 4}}, "source_offsets must map metrics to what each source"),
        ({"source_offsets": {"dealy": {}}}, "source_offsets: .*did you mean 'delay'"),
        ({"source_offsets": {"delay": {"Hub": 1}}}, "not a source; did you mean 'hub'"),
        ({"source_offsets": {"delay": {"hub": -1}}}, "must be a finite number, zero or more"),
        (
            {"algorithm": "pa", "destinations": ["b", "c"], "path_bounds": {"delay": {"c": 9}}},
            "pa does not handle bounds for each destination; .*: auto, exact, fast$",
        ),
        (
            {
                "algorithm": "m-qdmr",
                "path_bounds": {"hops": 5},
                "source_offsets": {"hops": {"hub": 1}},
            },
            "m-qdmr does not handle source offsets; .*: auto, exact, fast$",
        ),
        ({"objective": "theta"}, "'theta' needs tree_bounds"),
        ({"objective": "delay"}, "objective must be 'cost' or 'theta'"),
        ({"time_limit": 0}, "time_limit must be a positive number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"algorithm": "spt", "epsilon": 1}, r"spt has no option 'epsilon' \(it takes none\)"),
        ({"algorithm": "e-mcf", "treshold": 1}, "did you mean 'threshold'"),
        ({"algorithm": "e-mcf", "threshold": 1.5}, "threshold must be a whole number"),
        ({"algorithm": "smt", "source_choice": "x"}, "source_choice must be 'random' or 'best'"),
        ({"algorithm": "app-omrmc", "epsilon": 0, **TREE}, "epsilon must be a finite number"),
        ({"algorithm": "famous"}, "famous needs tree bounds; these handle the problem: auto"),
        ({"algorithm": "pa", **TREE}, "pa does not handle tree bounds.*app-omrmc, famous"),
        (
            {"algorithm": "ca", "path_bounds": {"delay": 9, "hops": 9}},
            "ca does not handle several path bounds;.*m-qdmr",
        ),
    ],
)
def test_a_bad_argument_is_named(graph, arguments, message):
    with pytest.raises(treecast.InvalidInput, match=message):
        treecast.solve(**{"graph": graph, "sources": ["hub"], "destinations": ["c"], **arguments})


def test_a_missing_value_matters_only_in_a_metric_that_is_used(graph):
    del graph["a"]["b"]["delay"]
    assert treecast.solve(graph, ["hub"], ["c"], "spt").cost == 4
    with pytest.raises(treecast.InvalidInput, match="link 'a' - 'b' has no 'delay'"):
        treecast.solve(graph, ["hub"], ["c"], "ca", path_bounds={"delay": 9})


def test_infeasible_names_the_bound_and_the_best_value_even_across_processes(graph):
    with pytest.raises(treecast.Infeasible, match="delay <= 3: the best path has 4") as caught:
        treecast.solve(graph, ["hub"], ["b", "c"], path_bounds={"delay": 3})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.destination, error.metric, error.bound, error.best) == ("c", "delay", 3, 4)


@pytest.mark.parametrize(
    ("metrics", "used", "cost"),
    [(("weight", "cost"), "cost", 3), (("weight", "x"), "weight", 2), (("x", "y"), "hops", 1)],
)
def test_the_default_weight(metrics, used, cost):
    forest = treecast.solve(network((0, 1, 2, 3), metrics=metrics), [0], [1], "spt")
    assert forest.totals == {used: cost}


@pytest.mark.parametrize("name", ["exact", "pa", "ca", "m-qdmr", "m-mcop", "mamcra"])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_bound_is_inclusive_in_spite_of_rounding(name, unit):
    graph = network((0, 1, 1, 0.1 * unit), (1, 2, 1, 0.2 * unit))
    assert treecast.solve(graph, [0], [1, 2], name, path_bounds={"delay": 0.3 * unit}).cost == 2
    with pytest.raises(treecast.Infeasible):
        treecast.solve(graph, [0], [1, 2], name, path_bounds={"delay": 0.299999999 * unit})


@pytest.mark.parametrize("name", ["auto", "fast", "exact"])
def test_a_source_that_has_spent_too_much_forwards_for_another(graph, name):
    graph.nodes["b"]["label"], graph.nodes["c"]["label"] = "Cache", "Client"
    request = {"path_bounds": {"delay": {"Client": 4}}, "source_offsets": {"delay": {"Cache": 4}}}
    forest = treecast.solve(graph, ["hub", "b"], ["c", "b"], name, **request)
    assert (forest.path("c"), forest.source_of["b"]) == (["hub", "b", "c"], "hub")
    assert forest.totals == {"cost": 8, "delay": 4}
    with pytest.raises(treecast.Infeasible, match="delay <= 4: the best path has 5") as caught:
        treecast.solve(graph, ["b"], ["a", "c"], name, **request)
    assert (caught.value.destination, caught.value.bound, caught.value.best) == ("c", 4, 5)


def test_what_a_forest_tells(graph):
    bounds = {"tree_bounds": {"delay": 8}, "path_bounds": {"hops": 2}}
    forest = treecast.solve(graph, ["hub"], ["c", "b"], "exact", **bounds)
    assert forest.edges == [("hub", "b"), ("b", "c")]
    assert (forest.cost, forest.lower_bound, forest.theta) == (8, 8, 0.5)
    assert forest.totals == {"cost": 8, "hops": 2, "delay": 4}
    assert forest.to_networkx()["hub"]["b"] == {"cost": 7, "delay": 3}
    with pytest.raises(treecast.InvalidInput, match="'a' is not a destination"):
        forest.path("a")


def test_a_network_is_a_snapshot(graph):
    prepared = treecast.Network(graph)
    graph["hub"]["b"]["cost"] = 0
    assert treecast.solve(prepared, ["hub"], ["b"], "spt").cost == 3
    assert treecast.solve(graph, ["hub"], ["b"], "spt").cost == 0


@pytest.mark.parametrize(
    ("edges", "bounds", "fault"),
    [
        ([(0, 1)], {}, "destination 2 is not joined"),
        ([(1, 2), (2, 1)], {}, "destination 2 is not joined"),
        ([(0, 1), (1, 2), (0, 2)], {}, "two parents"),
        ([(0, 2), (0, 1)], {}, "1 links serve no destination"),
        ([(0, 1), (1, 2)], {"path_bounds": {"hops": 1}}, "path to 2 breaks its hops bound"),
        ([(0, 1), (1, 2)], {"path_bounds": {"hops": {2: 1}}}, "path to 2 breaks its hops bound"),
        ([(0, 2)], {"path_bounds": {"hops": 1}, "source_offsets": {"hops": {0: 1}}}, "path to 2"),
        ([(0, 1), (1, 2)], {"tree_bounds": {"hops": 1}}, "forest breaks its hops bound"),
    ],
)
def test_the_validator_catches_a_broken_forest(edges, bounds, fault):
    problem = make_problem(nx.complete_graph(3), [0], [2], **bounds)
    arcs = list(zip(problem.arcs.tail, problem.arcs.head, strict=True))
    with pytest.raises(BrokenResult, match=fault):
        validate(problem, np.array([arcs.index(edge) for edge in edges]))
