"""Judges of a forest that share no code with the product: a checker, and brute force."""

import math
from collections import Counter
from itertools import product

import networkx as nx
import pytest

import treecast
from treecast.algorithms.problem import make_problem
from treecast.algorithms.registry import algorithms

NAMES = [algorithm.name for algorithm in algorithms()]


def network(*links, metrics=("cost", "delay", "jitter"), kind=nx.Graph):
    """Build a graph from ``(u, v, value, ...)`` tuples, with the values in order of ``metrics``."""
    graph = kind()
    graph.add_edges_from((u, v, dict(zip(metrics, rest, strict=False))) for u, v, *rest in links)
    return graph


def able(graph, sources, destinations, **bounds):
    """Return the names of the algorithms that take the problem."""
    features = make_problem(graph, sources, destinations, **bounds).features
    return [algorithm.name for algorithm in algorithms() if algorithm.accepts(features)]


def solve_with(name, graph, sources, destinations, **arguments):
    """Solve and check, adding a bound that never binds for an algorithm that needs one."""
    if name in ("famous", "app-omrmc"):
        arguments.setdefault("tree_bounds", {arguments.get("weight", "cost"): 1e6})
    forest = treecast.solve(graph, sources, destinations, name, **arguments)
    check(forest, graph, sources, destinations, **arguments)
    return forest


def check(forest, graph, sources, destinations, **request):
    """Assert that the forest answers the request, and return its objective value."""
    assert max(Counter(child for _, child in forest.edges).values(), default=1) == 1
    keys = forest.keys if graph.is_multigraph() else [None] * len(forest.edges)
    into = {
        v: (u, graph[u][v] if key is None else graph[u][v][key])
        for (u, v), key in zip(forest.edges, keys, strict=True)
    }
    scored = _score(into, sources, destinations, **request)
    assert scored is not None, "a destination is not served, or a bound is broken"
    value, used = scored
    assert used == into.keys(), "some links serve no destination"
    reported = forest.theta if request.get("objective") == "theta" else forest.cost
    assert reported == pytest.approx(value)
    for destination in destinations:
        path = forest.path(destination)
        assert (path[0], path[-1]) == (forest.source_of[destination], destination)
        assert path[0] in sources
        assert all(into[child][0] == parent for parent, child in nx.utils.pairwise(path))
    return value


def optimum(graph, sources, destinations, **request):
    """Return the best value over every choice of a link into each node, or infinity."""
    arcs = graph if graph.is_directed() else graph.to_directed()
    nodes = [node for node in graph if node not in sources or request.get("source_offsets")]
    choices = [
        [(u, link) for u, v, link in arcs.in_edges(node, data=True) if u != v]
        + [None] * (node in sources)
        or [None]
        for node in nodes
    ]
    scores = (
        _score(dict(zip(nodes, choice, strict=True)), sources, destinations, **request)
        for choice in product(*choices)
    )
    return min((scored[0] for scored in scores if scored), default=math.inf)


def _score(into, sources, destinations, weight="cost", objective="cost", **limits):
    """Return the value and the nodes entered on the way to the destinations, or ``None``."""

    path_bounds, tree_bounds, offsets = (
        limits.get(field, {}) for field in ("path_bounds", "tree_bounds", "source_offsets")
    )

    def total(metric, nodes):
        return sum(into[node][1][metric] for node in nodes)

    def within(bounds, nodes, source=None, destination=None):
        return all(
            offsets.get(metric, {}).get(source, 0) + total(metric, nodes)
            <= (most.get(destination, math.inf) if isinstance(most, dict) else most) * (1 + 1e-12)
            for metric, most in bounds.items()
        )

    used = set()
    for destination in destinations:
        node, path = destination, []
        while into.get(node) and node not in path:
            path.append(node)
            node = into[node][0]
        if node in path or node not in sources or not within(path_bounds, path, node, destination):
            return None
        used.update(path)
    if not within(tree_bounds, used):
        return None
    if objective == "cost":
        return total(weight, used), used
    return max(total(m, used) / bound if bound else 0 for m, bound in tree_bounds.items()), used
