"""The directed graphs in which the model looks for a cheapest arborescence."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import (
    NONE,
    Arcs,
    Bools,
    Floats,
    Ints,
    build_arcs,
    reverse_arcs,
    select_arcs,
)
from treecast.algorithms.kernels.paths import breadth_first
from treecast.algorithms.problem import ROUNDING, Problem
from treecast.algorithms.steps import least_ahead

MAX_LAYERED_ARCS = 60_000
_MAX_EXTENSIONS = 1_000_000  # tried in one step of the layering


class Digraph(NamedTuple):
    arcs: Arcs
    origin: Ints  # the network's arc that each arc stands for, or NONE
    node: Ints  # the network's node that each vertex stands for; a forest uses at most one of each
    roots: Ints
    terminals: Ints


def plain(problem: Problem, usable: Bools) -> Digraph:
    """Return the network's usable arcs as they are."""
    origin = np.flatnonzero(usable).astype(np.int32)
    node = np.arange(problem.node_count, dtype=np.int32)
    arcs = select_arcs(problem.arcs, usable)
    return Digraph(arcs, origin, node, problem.sources, problem.destinations)


def layered(problem: Problem, graph: Digraph) -> Digraph | None:
    """Return a graph whose every path keeps the path bounds, or ``None`` if it is too large.

    It has a vertex for each node and each vector of sums with which a path can arrive there.
    Small whole values give a few layers of the network; others give the tree of all feasible
    paths. A destination's vertices all lead to one terminal.
    """
    bounds = problem.path_bounds
    values, limits = bounds.values[graph.origin], bounds.limits_at(graph.node)
    unfolded = _unfold(graph, values, limits)
    if unfolded is None:
        return None
    node, tail, head, arc = unfolded
    terminals = np.arange(len(node), len(node) + len(graph.terminals), dtype=np.int32)
    terminal_of = np.full(problem.node_count, NONE, np.int32)
    terminal_of[graph.terminals] = terminals
    arrivals = np.flatnonzero(terminal_of[node] != NONE).astype(np.int32)
    tail, head = np.append(tail, arrivals), np.append(head, terminal_of[node[arrivals]])
    origin = np.append(graph.origin[arc], np.full(len(arrivals), NONE, np.int32))
    node = np.append(node, problem.node_count + np.arange(len(terminals), dtype=np.int32))

    arcs = build_arcs(len(node), tail, head, np.arange(len(tail), dtype=np.int32))
    leads_on = breadth_first(reverse_arcs(arcs), terminals)[0] != NONE
    arcs = select_arcs(arcs, leads_on[arcs.head])
    roots = np.arange(len(graph.roots), dtype=np.int32)
    return Digraph(arcs, origin[arcs.link], node, roots, terminals)


def _most_before(graph: Digraph, values: Floats, limits: Floats) -> Floats:
    """Return sums over which no path to a node can go on to a terminal within its limits."""
    ahead = least_ahead(graph.arcs, values, graph.terminals)
    most = np.full(ahead.shape, -np.inf)
    return np.subtract(limits.max(axis=0) * ROUNDING, ahead, out=most, where=ahead < np.inf)


def _unfold(graph: Digraph, values: Floats, limits: Floats) -> tuple[Ints, Ints, Ints, Ints] | None:
    """Return each vertex's node, roots first, and the tail, head and original of each arc.

    ``limits`` has a row for each node. Every destination is in the forest, so no path may come to
    one over its limits, even to pass through.
    """
    arcs = graph.arcs
    room = np.minimum(limits, _most_before(graph, values, limits))
    number = {(root, *[0.0] * values.shape[1]): at for at, root in enumerate(graph.roots.tolist())}
    found: list[tuple[int, int, int]] = []
    done = 0
    for _ in range(len(graph.node) - 1):  # no path without a cycle has more arcs
        if done == len(number):
            break
        frontier = np.array(list(number)[done:])
        nodes = frontier[:, 0].astype(np.int32)
        degree = arcs.first[nodes + 1] - arcs.first[nodes]
        if degree.sum() > _MAX_EXTENSIONS:
            return None
        start = np.repeat(np.arange(len(nodes)), degree)
        arc = np.arange(len(start)) + (arcs.first[nodes + 1] - np.cumsum(degree))[start]
        sums = frontier[start, 1:] + values[arc]
        fits = np.flatnonzero((sums <= room[arcs.head[arc]]).all(axis=1))
        if len(found) + len(fits) > MAX_LAYERED_ARCS:
            return None
        states = np.column_stack([arcs.head[arc[fits]], sums[fits]]).tolist()
        heads = [number.setdefault(tuple(state), len(number)) for state in states]
        found += zip((done + start[fits]).tolist(), heads, arc[fits].tolist(), strict=True)
        done += len(nodes)
    tail, head, original = np.array(found, np.int32).reshape(-1, 3).T
    return np.array([state[0] for state in number], np.int32), tail, head, original
