"""A lower bound by Wong's dual ascent on the directed cut formulation."""

import math
import time
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.forest import SLICE
from treecast.algorithms.search.inline_heap import pop, push
from treecast.algorithms.search.weighted_graph import Graph

_CUT_GROWTH = 1.25  # a cut is raised until it is this many times as large as the smallest other
_ACCURACY = 1e-10  # of the bound, whose sums are rounded


class _Duals(NamedTuple):
    slack: Floats  # of each arc: its weight less the duals of the cuts that hold it
    active: Ints  # by node: 1 for a source, and for a destination whose cut can still rise
    seen: Ints  # by node: the last turn in which it was inside the cut
    inside: Ints
    cut: Ints
    heap: Heap  # the active destinations, by the size of their cuts


class LowerBound(NamedTuple):
    value: float  # no forest weighs less
    met_at: float  # a forest that weighs no more than this is the lightest, but for rounding
    reduced: Floats  # each arc's reduced cost


def dual_ascent(problem: Problem, graph: Graph, work: float, seconds: float) -> LowerBound:
    """Raise the duals until none can rise, or the steps or the seconds are used up."""
    duals, stop = _make_duals(problem, graph), time.monotonic() + seconds
    total, turn, left = 0.0, 0, work
    while duals.heap.size[0] and left > 0 and time.monotonic() < stop:
        gain, turn = _ascend(graph, duals, turn, int(min(left, SLICE)))
        total, left = total + gain, left - SLICE
    value, weight = total * (1 - _ACCURACY), graph.arcs["weight"]
    if (weight == np.rint(weight)).all():
        value = float(math.ceil(value))
    return LowerBound(value, max(value, total * (1 + 1e-12)), duals.slack)


def _make_duals(problem: Problem, graph: Graph) -> _Duals:
    active, seen, inside = np.zeros((3, problem.node_count), np.int32)
    active[problem.sources] = active[problem.destinations] = 1
    slack, heap = graph.arcs["weight"].copy(), new_heap(problem.node_count)
    count = heap.size[0] = len(problem.destinations)
    heap.items[:count], heap.keys[:count] = problem.destinations, 0.0
    heap.slot[problem.destinations] = np.arange(count)
    return _Duals(slack, active, seen, inside, np.empty(len(slack), np.int32), heap)


@lean_kernel
def _ascend(graph: Graph, duals: _Duals, turn: int, work: int) -> tuple[float, int]:
    heap, gain = duals.heap, 0.0
    while heap.size[0] and work > 0:
        destination = pop(heap)
        turn += 1
        duals.inside[0], duals.seen[destination] = destination, turn
        taken, count, size = 0, 1, 0
        while True:
            work -= size // 2
            while taken < count and (taken == 0 or not duals.active[duals.inside[taken]]):
                node = duals.inside[taken]
                count, size = _add_node(graph, duals, node, turn, count, size)
                work -= 1 + (graph.first[node + 1] - graph.first[node]) // 2
                taken += 1
            if taken < count:  # a source feeds it for nothing, or will once another is fed
                duals.active[destination] = 0
                break
            rise, count, size = _raise_cut(graph, duals, turn, count, size)
            gain += rise
            if work <= 0 or (heap.size[0] and size > _CUT_GROWTH * heap.keys[0]):
                push(heap, destination, float(size))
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
    for at in range(kept):
        arc = duals.cut[at]
        duals.slack[arc] -= rise
        tail = graph.arcs[arc].tail
        if duals.slack[arc] <= 0 and duals.seen[tail] != turn:
            duals.seen[tail], duals.inside[count] = turn, tail
            count += 1
    return rise, count, kept
