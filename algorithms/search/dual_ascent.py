"""A lower bound by Wong's dual ascent on the directed cut formulation."""

import math
import time
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.kernels.paths import dijkstra, marks
from treecast.algorithms.search.forest import SLICE
from treecast.algorithms.search.inline_heap import pop, push
from treecast.algorithms.search.weighted_graph import Graph
from treecast.algorithms.steps import least_ahead

_CUT_GROWTH = 1.25  # a cut is raised until it is this many times as large as the smallest other
_ACCURACY = 1e-10  # of the bound, whose sums are rounded


class _Duals(NamedTuple):
    slack: Floats  # of each arc: its weight less the duals of the cuts that hold it
    column: Ints  # by node: a terminal's number among the terminals
    raised: Floats  # by terminal: the sum of the duals of its cuts
    outside: Floats  # as in LowerBound
    active: Ints  # by node: 1 for a root, and for a terminal whose cut can still rise
    seen: Ints  # by node: the last turn in which it was inside the cut
    inside: Ints
    cut: Ints
    heap: Heap  # the active terminals, by the size of their cuts


class LowerBound(NamedTuple):
    total: float  # of the duals; infinite if a terminal is cut off
    value: float  # no forest weighs less: the total, made safe from rounding
    reduced: Floats  # each arc's reduced cost
    # Nodes by terminals, if asked for. A terminal's cuts are sets of nodes that grow round it, and
    # this is the sum of the duals of those that the node is outside.
    outside: Floats

    @property
    def met_at(self) -> float:
        """A forest that weighs no more than this is the lightest, but for rounding."""
        return max(self.value, self.total * (1 + 1e-12))


def dual_ascent(
    graph: Graph,
    roots: Ints,
    terminals: Ints,
    work: float = math.inf,
    seconds: float = math.inf,
    *,
    usable: Bools | None = None,
    with_cuts: bool = False,
) -> LowerBound:
    """Raise the duals until none can rise, or the steps or the seconds are used up."""
    duals, stop = _make_duals(graph, roots, terminals, with_cuts), time.monotonic() + seconds
    whole = (duals.slack == np.rint(duals.slack)).all()
    if usable is not None:
        duals.slack[~usable] = np.inf
    total, turn, left = 0.0, 0, work
    while duals.heap.size[0] and left > 0 and total < math.inf and time.monotonic() < stop:
        gain, turn = _ascend(graph, duals, turn, int(min(left, SLICE)))
        total, left = total + gain, left - SLICE
    value = total * (1 - _ACCURACY)
    outside = np.minimum(duals.outside, duals.raised)
    return LowerBound(total, float(np.ceil(value)) if whole else value, duals.slack, outside)


def below_cutoff(
    arcs: Arcs, roots: Ints, terminals: Ints, bound: LowerBound, cutoff: float
) -> Bools:
    """Mark the arcs that a forest lighter than the cutoff can have: the reduced-cost test.

    A forest weighs at least the duals plus its reduced costs, and an arc comes with a path from a
    root and one on to a terminal. That holds under any bounds, and on any directed network.
    """
    behind, _ = dijkstra(arcs, bound.reduced, roots)
    ahead = least_ahead(arcs, bound.reduced[:, None], terminals)[:, 0]
    least = bound.total + behind[arcs.tail] + bound.reduced + ahead[arcs.head]
    return (least < cutoff) & ~marks(len(behind), roots)[arcs.head]


def _make_duals(graph: Graph, roots: Ints, terminals: Ints, with_cuts: bool) -> _Duals:
    node_count, count = len(graph.first) - 1, len(terminals)
    column, active, seen, inside = np.zeros((4, node_count), np.int32)
    active[roots] = active[terminals] = 1
    slack, heap = graph.arcs["weight"].copy(), new_heap(node_count)
    heap.size[0], heap.items[:count], heap.keys[:count] = count, terminals, 0.0
    heap.slot[terminals] = column[terminals] = np.arange(count)
    outside = np.full((node_count if with_cuts else 0, count), np.inf)
    cut = np.empty(len(slack), np.int32)
    return _Duals(slack, column, np.zeros(count), outside, active, seen, inside, cut, heap)


@lean_kernel
def _ascend(graph: Graph, duals: _Duals, turn: int, work: int) -> tuple[float, int]:
    heap, gain = duals.heap, 0.0
    while heap.size[0] and work > 0:
        terminal = pop(heap)
        column = duals.column[terminal]
        turn += 1
        duals.inside[0], duals.seen[terminal] = terminal, turn
        taken, count, size = 0, 1, 0
        while True:
            work -= size // 2
            while taken < count and (taken == 0 or not duals.active[duals.inside[taken]]):
                node = duals.inside[taken]
                if duals.outside.shape[0] and duals.outside[node, column] == np.inf:
                    duals.outside[node, column] = duals.raised[column]
                count, size = _add_node(graph, duals, node, turn, count, size)
                work -= 1 + (graph.first[node + 1] - graph.first[node]) // 2
                taken += 1
            if taken < count:  # a root feeds it for nothing, or will once another is fed
                duals.active[terminal] = 0
                break
            rise, count, size = _raise_cut(graph, duals, turn, count, size)
            if rise == np.inf:
                return rise, turn
            gain += rise
            duals.raised[column] += rise
            if work <= 0 or (heap.size[0] and size > _CUT_GROWTH * heap.keys[0]):
                push(heap, terminal, float(size))
                break
    return gain, turn


@inline
def _add_node(
    graph: Graph, duals: _Duals, node: int, turn: int, count: int, size: int
) -> tuple[int, int]:
    """Add the arcs into a node to the cut, or their tails to the inside if they have no slack."""
    for at in range(graph.first[node], graph.first[node + 1]):
        entry = graph.entries[at]
        if duals.seen[entry.tail] == turn:
            continue
        if duals.slack[entry.arc] > 0:
            duals.cut[size] = entry.arc
            size += 1
        else:
            duals.seen[entry.tail], duals.inside[count] = turn, entry.tail
            count += 1
    return count, size


@inline
def _raise_cut(
    graph: Graph, duals: _Duals, turn: int, count: int, size: int
) -> tuple[float, int, int]:
    """Raise the cut's dual until an arc has no slack, and queue the tails of such arcs."""
    kept, rise = 0, np.inf
    for at in range(size):
        arc = duals.cut[at]
        if duals.seen[graph.arcs[arc].tail] != turn:
            duals.cut[kept], rise = arc, min(rise, duals.slack[arc])
            kept += 1
    for at in range(kept if rise < np.inf else 0):
        arc = duals.cut[at]
        duals.slack[arc] -= rise
        tail = graph.arcs[arc].tail
        if duals.slack[arc] <= 0 and duals.seen[tail] != turn:
            duals.seen[tail], duals.inside[count] = turn, tail
            count += 1
    return rise, count, kept
