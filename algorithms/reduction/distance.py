"""Tests by distance: edges that some cheapest tree lacks, and edges that one has.

After Duin and Volgenant, and Polzin and Vahdati Daneshmand, "Improved algorithms for the Steiner
problem in networks".
"""

import time
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.kernels.jit import lean_kernel, step
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.reduction.graph import ReducedGraph
from treecast.algorithms.search.inline_heap import clear, pop, push
from treecast.algorithms.search.weighted_graph import Graph, make_graph
from treecast.algorithms.steps import roots_of

_STEPS = 60  # of the search from each end of an edge
_AT_ONCE = 2000  # edges, between two looks at the clock


class _Walks(NamedTuple):
    edge_of: Ints  # by arc
    is_terminal: Bools
    kept: Bools  # by edge
    stretch: Floats  # by end and node: the length of the walk there since its last terminal
    seen: Ints  # by end and node: for which edge
    heap: Heap


def delete_long_edges(graph: ReducedGraph, deadline: float) -> None:
    """An edge goes if another walk joins its ends, with no longer stretch between terminals."""
    count, kept = len(graph.is_terminal), np.ones(len(graph.cost), np.bool_)
    labels = np.empty((2, count)), np.full((2, count), -1, np.int32)
    walks = _Walks(graph.arcs.link, graph.is_terminal, kept, *labels, new_heap(count))
    layout = make_graph(graph.arcs, graph.weight)
    order = np.argsort(-graph.cost, kind="stable").astype(np.int32)
    for first in range(0, len(order), _AT_ONCE):
        if time.monotonic() < deadline:
            _test_edges(layout, walks, graph.ends, graph.cost, order[first : first + _AT_ONCE])
    graph.keep(kept)


@lean_kernel
def _test_edges(graph: Graph, walks: _Walks, ends: Ints, cost: Floats, edges: Ints) -> None:
    for edge in edges:
        walks.kept[edge] = False
        for side in range(2):
            walks.seen[side, ends[side, edge]], walks.stretch[side, ends[side, edge]] = edge, 0.0
        walks.kept[edge] = not (
            _meets(graph, walks, edge, 0, ends[0, edge], cost[edge])
            or _meets(graph, walks, edge, 1, ends[1, edge], cost[edge])
        )


@step
def _meets(graph: Graph, walks: _Walks, edge: int, side: int, start: int, longest: float) -> bool:
    """Search from one end, and tell whether that joins up with the search from the other."""
    clear(walks.heap)
    push(walks.heap, start, 0.0)
    steps = _STEPS
    while walks.heap.size[0] and steps > 0:
        node = pop(walks.heap)
        for at in range(graph.first[node], graph.first[node + 1]):
            entry = graph.entries[at]
            other, stretch = entry.tail, walks.stretch[side, node] + entry.weight
            if stretch > longest or steps == 0:
                break
            if not walks.kept[walks.edge_of[entry.arc]]:
                continue
            steps -= 1
            if walks.is_terminal[other]:
                stretch = 0.0
            met = walks.seen[1 - side, other] == edge
            if met and stretch + walks.stretch[1 - side, other] <= longest:
                return True
            if walks.seen[side, other] != edge or stretch < walks.stretch[side, other]:
                walks.seen[side, other], walks.stretch[side, other] = edge, stretch
                push(walks.heap, other, stretch)
    return False


def contract_short_edges(graph: ReducedGraph) -> None:
    """The cheapest edge of a cut round a terminal is taken, if its whole path to another terminal
    costs no more than the cut's next edge. The cuts are the terminal, and its Voronoi region."""
    arcs, weight = graph.arcs, graph.weight
    distance, via = dijkstra(arcs, weight, graph.terminals)
    region = roots_of(arcs, via)
    here, there = region[arcs.tail], region[arcs.head]
    crosses = (here != there) & (distance[arcs.tail] < np.inf)
    length = np.where(crosses, distance[arcs.tail] + weight + distance[arcs.head], np.inf)
    nearest = np.full(len(region), np.inf)
    np.minimum.at(nearest, here, length)

    def is_short(arc: Ints, second: Floats) -> Bools:
        return (length[arc] <= second) & crosses[arc]

    arc, second = _two_cheapest(weight, here, graph.is_terminal[arcs.tail])
    found = [arc[is_short(arc, second) | (nearest[here[arc]] < second)]]
    arc, second = _two_cheapest(weight, here, crosses)
    found.append(arc[is_short(arc, second)])
    touched, taken, arc = set(), [], np.concatenate(found)
    for edge, near, far in np.stack([arcs.link[arc], here[arc], there[arc]], axis=1).tolist():
        if near not in touched:  # else its cut may have changed
            touched |= {near, far}
            taken.append(edge)
    if taken:
        graph.contract(np.array(taken, np.int32))


def _two_cheapest(weight: Floats, cut: Ints, among: Bools) -> tuple[Ints, Floats]:
    """Return each cut's cheapest arc, and the cost of its next one."""
    order = np.flatnonzero(among).astype(np.int32)
    order = order[np.lexsort((weight[order], cut[order]))]
    is_first = np.diff(cut[order], prepend=-1) != 0
    following = np.append(np.where(is_first[1:], np.inf, weight[order[1:]]), np.inf)
    return order[is_first], following[: len(order)][is_first]
