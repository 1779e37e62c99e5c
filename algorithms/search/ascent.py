"""A lower bound by Wong's dual ascent on the directed cut formulation."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.frontier import empty_heap, pop, push
from treecast.algorithms.search.terrain import Terrain

_PATIENCE = 1.25  # a cut is raised until it is this many times as large as the smallest other


class _Duals(NamedTuple):
    slack: Floats  # of each arc: its weight less the duals of the cuts that hold it
    active: Ints  # by node: 1 for a source, and for a destination whose cut can still rise
    seen: Ints  # by node: the last turn in which it was inside the cut
    inside: Ints
    cut: Ints
    heap: Heap  # the active destinations, by the size of their cuts


class Ascent:
    """Raises the duals in as many goes as the caller likes. The bound is valid after each."""

    def __init__(self, problem: Problem, terrain: Terrain) -> None:
        active, seen, inside = np.zeros((3, problem.node_count), np.int32)
        active[problem.sources] = active[problem.destinations] = 1
        self.slack, self.bound = terrain.arcs["weight"].copy(), 0.0
        cut, heap = np.empty(len(self.slack), np.int32), empty_heap(problem.node_count)
        count = heap.size[0] = len(problem.destinations)
        heap.items[:count], heap.keys[:count] = problem.destinations, 0.0
        heap.slot[problem.destinations] = np.arange(count)
        self._duals = _Duals(self.slack, active, seen, inside, cut, heap)
        self._terrain, self._turn = terrain, 0

    @property
    def finished(self) -> bool:
        return not self._duals.heap.size[0]

    def advance(self, work: int) -> None:
        gain, self._turn = _ascend(self._terrain, self._duals, self._turn, work)
        self.bound += gain


@lean_kernel
def _ascend(terrain: Terrain, duals: _Duals, turn: int, work: int) -> tuple[float, int]:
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
                count, size = _take_in(terrain, duals, node, turn, count, size)
                work -= 1 + (terrain.first[node + 1] - terrain.first[node]) // 2
                taken += 1
            if taken < count:  # a source feeds it for nothing, or will once another is fed
                duals.active[destination] = 0
                break
            rise, count, size = _raise_cut(terrain, duals, turn, count, size)
            gain += rise
            if work <= 0 or (heap.size[0] and size > _PATIENCE * heap.keys[0]):
                push(heap, destination, float(size))
                break
    return gain, turn


@inline
def _take_in(
    terrain: Terrain, duals: _Duals, node: int, turn: int, count: int, size: int
) -> tuple[int, int]:
    """Add the arcs into a node to the cut, or their tails to the inside if they have no slack."""
    for at in range(terrain.first[node], terrain.first[node + 1]):
        entry = terrain.entries[at]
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
    terrain: Terrain, duals: _Duals, turn: int, count: int, size: int
) -> tuple[float, int, int]:
    """Raise the cut's dual until an arc has no slack, and queue the tails of such arcs."""
    kept, rise = 0, np.inf
    for at in range(size):
        arc = duals.cut[at]
        if duals.seen[terrain.arcs[arc].tail] != turn:
            duals.cut[kept], rise = arc, min(rise, duals.slack[arc])
            kept += 1
    for at in range(kept):
        arc = duals.cut[at]
        duals.slack[arc] -= rise
        tail = terrain.arcs[arc].tail
        if duals.slack[arc] <= 0 and duals.seen[tail] != turn:
            duals.seen[tail], duals.inside[count] = turn, tail
            count += 1
    return rise, count, kept
