"""Forests given as the arc into each node, and spanning forests."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Ints
from treecast.algorithms.kernels.jit import kernel


@kernel
def trace(arcs: Arcs, via: Ints, targets: Ints) -> Ints:
    """Return the arcs on the way to the targets, each once, with parents before children."""
    traced = np.empty(len(via), np.int32)
    seen = np.zeros(len(via), np.bool_)
    count = 0
    for target in targets:
        node, start = target, count
        while via[node] != NONE and not seen[node]:
            seen[node] = True
            traced[count] = via[node]
            count += 1
            node = arcs.tail[via[node]]
        for step in range((count - start) // 2):
            low, high = start + step, count - 1 - step
            traced[low], traced[high] = traced[high], traced[low]
    return traced[:count].copy()


@kernel
def kruskal(node_count: int, merged: Ints, one_end: Ints, other_end: Ints) -> Bools:
    """Mark the edges, taken in order, that close no cycle. The ``merged`` nodes count as one."""
    leader = np.empty(node_count, np.int32)
    for node in range(node_count):
        leader[node] = node
    for node in merged:
        leader[node] = merged[0]
    taken = np.zeros(len(one_end), np.bool_)
    for edge in range(len(one_end)):
        one, other = _find(leader, one_end[edge]), _find(leader, other_end[edge])
        taken[edge] = one != other
        leader[one] = other
    return taken


@kernel
def _find(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node
