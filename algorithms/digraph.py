"""Directed graphs in which a problem's forests are arborescences."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints, build_arcs, select_arcs
from treecast.algorithms.kernels.layers import Rules, make_layers, unfold
from treecast.algorithms.kernels.paths import marks
from treecast.algorithms.problem import ROUNDING, Problem
from treecast.algorithms.steps import least_ahead, least_behind


class Digraph(NamedTuple):
    arcs: Arcs
    origin: Ints  # the network's arc that each arc stands for, or NONE
    node: Ints  # the network's node that each vertex stands for; a forest uses at most one of each
    roots: Ints
    terminals: Ints

    def weigh(self, weight: Floats) -> Floats:
        """Return the weight of each arc, given those of the network's arcs."""
        return np.append(weight, 0.0)[self.origin]

    def select(self, keep: Bools) -> "Digraph":
        return self._replace(arcs=select_arcs(self.arcs, keep), origin=self.origin[keep])


def plain(problem: Problem, usable: Bools) -> Digraph:
    """Return the network's usable arcs as they are."""
    origin = np.flatnonzero(usable).astype(np.int32)
    node = np.arange(problem.node_count, dtype=np.int32)
    arcs = select_arcs(problem.arcs, usable)
    return Digraph(arcs, origin, node, problem.sources, problem.destinations)


def layered(
    problem: Problem, graph: Digraph, most_arcs: int, levels: tuple[int, ...] = ()
) -> Digraph | None:
    """Return a graph whose every path keeps the path bounds, or ``None`` if it is too large.

    It has a vertex for each node and each vector of sums with which a path can arrive there.
    Small whole values give a few layers of the network; others give the tree of all feasible
    paths. A destination's vertices all lead to one terminal.

    While it is too large, sums are rounded down to so many ``levels`` of their bound, in turn. It
    then has every feasible path and some others.
    """
    rules, is_terminal = _rules(problem, graph), marks(problem.node_count, graph.terminals)
    for level in (np.inf, *levels):
        layers = make_layers(graph.roots, len(rules.cap), most_arcs)
        rounded = rules._replace(grid=rules.cap / level)
        vertices, count = unfold(graph.arcs, rounded, layers, len(graph.roots), is_terminal)
        if count != NONE:
            break
    else:
        return None
    useful = layers.useful[:vertices]
    useful[: len(graph.roots)] = True
    number, node = np.cumsum(useful, dtype=np.int32) - 1, layers.node[:vertices][useful]
    kept = np.flatnonzero(useful[layers.head[:count]])

    terminals = np.arange(len(node), len(node) + len(graph.terminals), dtype=np.int32)
    terminal_of = np.full(problem.node_count, NONE, np.int32)
    terminal_of[graph.terminals] = terminals
    arrivals = np.flatnonzero(is_terminal[node]).astype(np.int32)
    tail = np.append(number[layers.tail[kept]], arrivals)
    head = np.append(number[layers.head[kept]], terminal_of[node[arrivals]])
    origin = np.append(graph.origin[layers.origin[kept]], np.full(len(arrivals), NONE, np.int32))
    node = np.append(node, problem.node_count + np.arange(len(terminals), dtype=np.int32))

    arcs = build_arcs(len(node), tail, head, np.arange(len(tail), dtype=np.int32))
    roots = np.arange(len(graph.roots), dtype=np.int32)
    return Digraph(arcs, origin[arcs.link], node, roots, terminals)


def _rules(problem: Problem, graph: Digraph) -> Rules:
    """Every destination is in the forest, so no path may come to one over its limits, even to pass
    through. Nor may a path come to a node with too much to go on to any destination."""
    bounds = problem.path_bounds
    values, limits = bounds.values[graph.origin], bounds.limits_at(graph.node)
    ahead = least_ahead(graph.arcs, values, graph.terminals)
    most = np.full(ahead.shape, -np.inf)
    np.subtract(bounds.limits * ROUNDING, ahead, out=most, where=ahead < np.inf)
    cap = np.nextafter(np.nan_to_num(limits, posinf=0.0).max(axis=0) * ROUNDING, np.inf)
    least = least_behind(graph.arcs, values, graph.roots)
    return Rules(values, least, np.minimum(limits, most), np.zeros(len(cap)), cap)
