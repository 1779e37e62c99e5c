"""The shortest-path heuristic of Takahashi and Matsuyama, on one incremental Dijkstra."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.search.frontier import empty_heap, pop, push
from treecast.algorithms.search.terrain import Records

_TIE = 1e-11  # a share of a weight that does no more than break ties
_NODE = np.dtype([("distance", "f8"), ("last_arc", "i4"), ("appeal", "i2"), ("waiting", "?")], True)


def grow(arcs: Arcs, weight: Floats, sources: Ints, destinations: Ints) -> Ints:
    """Join the destination nearest to the forest until none is left; return each node's arc in.

    Of equal paths, it takes the one that runs past most destinations.
    """
    node_count = len(arcs.first) - 1
    nodes, via = np.empty(node_count, _NODE), np.empty(node_count, np.int32)
    _grow(arcs, weight, sources, destinations, nodes, via, empty_heap(node_count))
    return via


@lean_kernel
def _grow(
    arcs: Arcs,
    weight: Floats,
    sources: Ints,
    destinations: Ints,
    nodes: Records,
    via: Ints,
    heap: Heap,
) -> None:
    _prepare(arcs, destinations, nodes, via)
    for source in sources:
        nodes[source].distance = 0.0
        push(heap, source, 0.0)
    left = len(destinations)
    while left and heap.size[0]:
        node = pop(heap)
        length = 1
        if nodes[node].waiting:
            length, served = _join(arcs, nodes, via, node)
            left -= served
        for _ in range(length):  # the search goes on from a new path, at distance zero
            _scan(arcs, weight, nodes, heap, node)
            node = arcs.tail[via[node]]


@inline
def _prepare(arcs: Arcs, destinations: Ints, nodes: Records, via: Ints) -> None:
    for node in range(len(nodes)):
        me = nodes[node]
        me.distance, me.last_arc, me.appeal, me.waiting, via[node] = np.inf, NONE, 1, False, NONE
    for destination in destinations:
        nodes[destination].waiting = True
        for at in range(arcs.first_in[destination], arcs.first_in[destination + 1]):
            neighbour = nodes[arcs.tail[arcs.incoming[at]]]
            neighbour.appeal = min(neighbour.appeal + 1, 1000)


@inline
def _join(arcs: Arcs, nodes: Records, via: Ints, node: int) -> tuple[int, int]:
    """Add the path to a node. Return how many nodes and how many destinations that adds."""
    length = served = 0
    while nodes[node].last_arc != via[node]:
        me = nodes[node]
        length, served = length + 1, served + me.waiting
        via[node], me.waiting, me.distance = me.last_arc, False, 0.0
        node = arcs.tail[me.last_arc]
    return length, served


@inline
def _scan(arcs: Arcs, weight: Floats, nodes: Records, heap: Heap, node: int) -> None:
    distance = nodes[node].distance
    toll = 1 + _TIE / nodes[node].appeal if distance else 1.0
    for arc in range(arcs.first[node], arcs.first[node + 1]):
        head, reach = nodes[arcs.head[arc]], distance + weight[arc] * toll
        if reach < head.distance:
            head.distance, head.last_arc = reach, arc
            push(heap, arcs.head[arc], reach * (1 - _TIE * head.waiting))
