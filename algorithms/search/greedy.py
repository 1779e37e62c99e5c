"""The shortest-path heuristic of Takahashi and Matsuyama, on one incremental Dijkstra."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, pop, push
from treecast.algorithms.kernels.jit import lean_kernel


def empty_heap(capacity: int) -> Heap:
    slot = np.full(capacity, NONE, np.int32)
    return Heap(np.empty(capacity), np.empty(capacity, np.int32), slot, np.zeros(1, np.int32))


def grow(arcs: Arcs, weight: Floats, sources: Ints, destinations: Ints) -> Ints:
    """Join the destination nearest to the forest until none is left; return each node's arc in."""
    node_count = len(arcs.first) - 1
    waiting = np.zeros(node_count, np.bool_)
    waiting[destinations] = True
    via = np.full(node_count, NONE, np.int32)
    distance = np.full(node_count, np.inf)
    _grow(arcs, weight, sources, waiting, distance, via.copy(), via, empty_heap(node_count))
    return via


@lean_kernel
def _grow(
    arcs: Arcs,
    weight: Floats,
    sources: Ints,
    waiting: Bools,
    distance: Floats,
    last_arc: Ints,
    via: Ints,
    heap: Heap,
) -> None:
    left = 0
    for node in range(len(waiting)):
        left += waiting[node]
    for source in sources:
        distance[source] = 0.0
        push(heap, source, 0.0)
    while left and heap.size[0]:
        node = pop(heap)
        if waiting[node]:
            # The path joins the forest, and the search goes on from its nodes at distance zero.
            while last_arc[node] != via[node]:
                left -= waiting[node]
                via[node], waiting[node], distance[node] = last_arc[node], False, 0.0
                push(heap, node, 0.0)
                node = arcs.tail[via[node]]
            continue
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head, reach = arcs.head[arc], distance[node] + weight[arc]
            if reach < distance[head]:
                distance[head], last_arc[head] = reach, arc
                push(heap, head, reach)
