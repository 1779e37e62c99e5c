"""``exact`` where its heuristics are not enough: each model, its limits, and its tolerances."""

import math
import random

import networkx as nx
import pytest

import treecast
from tests.algorithms.oracle import check, network, optimum
from treecast.algorithms.catalog import exact
from treecast.algorithms.milp import branch_and_cut, program


def tight(seed, kind):
    """Return a problem on seven nodes whose bounds bind, and now and then cannot be kept."""
    rng = random.Random(seed)
    links = nx.random_regular_graph(4, 7, seed).edges
    graph = network(*((u, v, *(rng.randint(1, 9) for _ in range(3))) for u, v in links))
    on_paths = {"path_bounds": {"delay": rng.randint(9, 13), "jitter": rng.randint(9, 13)}}
    on_tree = {"tree_bounds": {"delay": rng.randint(14, 22), "jitter": rng.randint(14, 22)}}
    requests = {
        "paths": on_paths,
        "tree": on_tree,
        "each": {
            "path_bounds": {
                "delay": {node: rng.randint(7, 16) for node in (2, 3, 5)},
                "jitter": {node: rng.randint(7, 16) for node in (3, 6)},
            },
            "source_offsets": {"delay": {0: 1}},
        },
        "mixed": on_paths | on_tree,
        "theta": on_paths | on_tree | {"objective": "theta"},
    }
    return (graph, [0], [2, 3, 5, 6]), requests[kind]


def hypercube():
    """Return a problem whose relaxation is weak, so that no proof comes quickly."""
    graph = nx.hypercube_graph(7)
    nx.set_edge_attributes(graph, 1, "cost")
    source, *destinations = (node for node in graph if sum(node) % 2 == 0)
    return graph, [source], destinations


@pytest.mark.parametrize("kind", ["paths", "tree", "each", "mixed", "theta"])
@pytest.mark.parametrize("seed", range(8))
def test_layers_and_flows_both_match_brute_force(seed, kind, monkeypatch):
    ends, request = tight(seed, kind)
    best = optimum(*ends, **request)
    monkeypatch.setattr(exact, "_improve", lambda *_: 0.0)  # leave the finding to the model
    for most_arcs in (branch_and_cut.MAX_LAYERED_ARCS, 0):
        monkeypatch.setattr(branch_and_cut, "MAX_LAYERED_ARCS", most_arcs)
        try:
            value = check(treecast.solve(*ends, "exact", **request), *ends, **request)
        except treecast.Infeasible:
            value = math.inf
        assert value == pytest.approx(best)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_the_optimum_is_found_at_any_scale(unit):
    spokes = [("hub", member, 10 * unit) for member in "abc"]
    rim = ("a", "b", 16 * unit), ("b", "c", 16 * unit), ("a", "c", 1e9 * unit)
    forest = treecast.solve(network(*spokes, *rim), ["a"], ["b", "c"], "exact")
    assert forest.cost / unit == pytest.approx(30)


@pytest.mark.parametrize("field", ["path_bounds", "tree_bounds"])
def test_a_bound_broken_by_less_than_the_solvers_tolerance_is_broken(field):
    graph = network((0, 1, 1, 0.5), (1, 2, 1, 0.5 + 1e-10), (0, 2, 9, 0.25))
    assert treecast.solve(graph, [0], [1, 2], "exact", **{field: {"delay": 1}}).cost == 10


def test_the_time_limit_gives_the_best_forest_and_a_bound():
    ends = hypercube()
    forest = treecast.solve(*ends, "exact", time_limit=0.3)
    assert 0 < forest.lower_bound < check(forest, *ends)


def test_a_model_that_is_too_large_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(program, "MAX_ENTRIES", 100)
    with pytest.raises(treecast.NoRouteFound, match=r"more than 100 coefficients; set time_limit"):
        treecast.solve(*hypercube(), "exact")
    assert treecast.solve(*hypercube(), "exact", time_limit=60).lower_bound > 0
