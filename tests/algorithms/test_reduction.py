"""Each reduction test, the dynamic programme and the lower bounds, against brute force."""

import math
import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import treecast
from tests.algorithms.oracle import check, network, optimum
from tests.algorithms.test_auto import KINDS, instance
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.problem import make_problem
from treecast.algorithms.reduction import subsets
from treecast.algorithms.reduction.degree import apply_degree_tests
from treecast.algorithms.reduction.distance import contract_short_edges, delete_long_edges
from treecast.algorithms.reduction.graph import ReducedGraph, is_reducible
from treecast.algorithms.reduction.reducer import Reducer
from treecast.algorithms.search import rounds
from treecast.algorithms.search.dual_ascent import dual_ascent
from treecast.algorithms.search.weighted_graph import make_graph

COSTS = [(1,), (0, 1, 2), (1, 2, 3, 4, 9), (0.1, 0.2, 0.3, 0.7)]  # with many ties


def small(seed):
    draw = random.Random(seed)
    count, costs = draw.randint(6, 13), COSTS[seed % len(COSTS)]
    graph = nx.MultiGraph()
    ends = [(node, draw.randrange(node)) for node in range(1, count)]
    ends += [draw.sample(range(count), 2) for _ in range(draw.randint(0, 2 * count))]
    graph.add_edges_from((u, v, {"cost": draw.choice(costs)}) for u, v in ends)
    members, sources = draw.sample(range(count), draw.randint(4, 6)), draw.randint(1, 2)
    return graph, members[:sources], members[sources:]


def cheapest(edges, terminals):
    """The least spanning tree over every choice of further nodes."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(terminals)
    graph.add_weighted_edges_from(edges)
    others, edges = set(graph) - set(terminals), sorted(edges, key=lambda edge: edge[2])

    def spanning(nodes):
        parts, total, left = nx.utils.UnionFind(), 0, len(nodes) - 1
        for u, v, cost in edges:
            if u in nodes and v in nodes and parts[u] != parts[v]:
                parts.union(u, v)
                total, left = total + cost, left - 1
        return math.inf if left else total

    choices = (c for size in range(len(others) + 1) for c in combinations(others, size))
    return min(spanning({*terminals, *more}) for more in choices)


def best_of(graph, sources, destinations):
    merged = [(sources[0], other, 0) for other in sources[1:]]
    return cheapest([*graph.edges(data="cost"), *merged], sources + destinations)


def best_left(reduced):
    edges = list(zip(*reduced.ends.tolist(), reduced.cost.tolist(), strict=True))
    return reduced.fixed_cost + cheapest(edges, reduced.terminals.tolist())


@pytest.mark.parametrize(
    "test",
    [apply_degree_tests, contract_short_edges, lambda graph: delete_long_edges(graph, math.inf)],
    ids=["degree", "short edges", "long edges"],
)
def test_a_reduction_keeps_the_optimum(test):
    shrunk = 0
    for seed in range(80):
        reduced, best = ReducedGraph(make_problem(*small(seed))), best_of(*small(seed))
        before = len(reduced.cost)
        for _ in range(2):
            test(reduced)
            assert best_left(reduced) == pytest.approx(best), seed
        shrunk += len(reduced.cost) < before
    assert shrunk > 40


def test_reduced_costs_keep_every_tree_that_is_better():
    shrunk = 0
    for seed in range(80):
        problem, best = make_problem(*small(seed)), best_of(*small(seed))
        reducer = Reducer(problem, Incumbent(problem, below=best + (0.1 if seed % 4 == 3 else 1)))
        before = len(reducer.graph.cost)
        reducer._test_reduced_costs(math.inf)
        assert best_left(reducer.graph) == pytest.approx(best), seed
        shrunk += len(reducer.graph.cost) < before
    assert shrunk > 40


@pytest.mark.parametrize("ascent", [0, math.inf], ids=["without duals", "with duals"])
def test_the_dynamic_programme_finds_the_optimum_and_nothing_below(ascent):
    for seed in range(80):
        reduced, best = ReducedGraph(make_problem(*small(seed))), best_of(*small(seed))
        rest = reduced.as_problem(reduced.terminals[seed % 3], None)
        ends = rest.sources, rest.destinations
        bound = dual_ascent(make_graph(rest.arcs, rest.cost), *ends, ascent, with_cuts=True)
        for cutoff in (math.inf, best + 0.01):
            tree, ended = subsets.cheapest_tree(rest, bound, cutoff, math.inf)
            assert ended and rest.cost[tree].sum() == pytest.approx(best), seed
        assert subsets.cheapest_tree(rest, bound, best - 0.01, math.inf) == (None, True)


def test_a_dynamic_programme_that_runs_out_proves_nothing(monkeypatch):
    monkeypatch.setattr(subsets, "_MOST_LABELS", 300)
    problem = make_problem(nx.hypercube_graph(6), [(0,) * 6], list(nx.hypercube_graph(6))[5::5])
    incumbent = Incumbent(problem)
    Reducer(problem, incumbent).enumerate(math.inf, math.inf)
    assert incumbent.forest is None and incumbent.bound < math.inf


@pytest.mark.parametrize(("name", "time_limit"), [("exact", None), ("auto", 30)])
def test_solvers_expand_what_is_left_into_the_optimum(name, time_limit):
    for seed in range(100):
        forest = treecast.solve(*small(seed), name, time_limit=time_limit)
        assert check(forest, *small(seed)) == pytest.approx(best_of(*small(seed)))
        assert forest.lower_bound == pytest.approx(forest.cost)


def test_cuts_finish_what_the_dynamic_programme_leaves(monkeypatch):
    graph = nx.convert_node_labels_to_integers(nx.hypercube_graph(4))
    nx.set_edge_attributes(graph, 1, "cost")
    even = [node for node in graph if node.bit_count() % 2 == 0]
    monkeypatch.setattr(subsets, "MOST_DESTINATIONS", 0)
    forest = treecast.solve(graph, even[:1], even[1:], "exact")
    assert forest.cost == forest.lower_bound == best_of(graph, even[:1], even[1:])


def test_only_undirected_problems_without_bounds_are_reduced():
    reduced = [kind for kind in KINDS if is_reducible(make_problem(*instance(0), **KINDS[kind]))]
    assert reduced == ["no bounds"] and not is_reducible(
        make_problem(*instance(0, kind=nx.DiGraph))
    )


def bounded(seed):
    draw = random.Random(seed)
    pairs = [(n, draw.randrange(n)) for n in range(1, 7)] + [
        draw.sample(range(7), 2) for _ in "abcd"
    ]
    graph = network(
        *((u, v, *np.random.default_rng([seed, u, v]).integers(1, 9, 3).tolist()) for u, v in pairs)
    )
    bounds = {"delay": draw.randint(8, 16)} | ({"jitter": 14} if seed % 2 else {})
    return (graph, [0], draw.sample(range(1, 7), 3)), {"path_bounds": bounds}


@pytest.mark.parametrize("enumerates", [True, False])
def test_lower_bounds_count_path_bounds_and_small_problems_are_proved(enumerates, monkeypatch):
    if not enumerates:
        monkeypatch.setattr(rounds, "_ENUMERATED_ARCS", 0)
        monkeypatch.setattr(rounds, "_STEPS_A_LAYERED_ARC", 1)
    raised = 0
    for seed in range(60):
        ends, request = bounded(seed)
        if (best := optimum(*ends, **request)) < math.inf:
            forest = treecast.solve(*ends, **request)
            assert forest.lower_bound <= best <= forest.cost
            assert forest.lower_bound == forest.cost or not enumerates
            raised += forest.lower_bound > treecast.solve(*ends, "exact").cost
    assert raised >= 5
