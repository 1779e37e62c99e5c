"""The shortest-path heuristic of Takahashi and Matsuyama, on one incremental Dijkstra."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.search.inline_heap import pop, push
from treecast.algorithms.search.weighted_graph import Records

_SHORT = 8  # whole distances below this have buckets
_ISOLATION = 60  # a node adds this to a path's isolation, divided by 1 + its neighbours
_MAX_ISOLATION = 4000  # the sum along a path stops here
_TIE = 1e-15  # a share of a distance that does no more than break ties
_NODE = np.dtype(
    [
        ("distance", "f8"),  # from the forest
        ("last_arc", "i4"),
        ("isolation", "u2"),  # added up along the path, to choose among equals
        ("neighbours", "u1"),  # how many destinations it has an arc to
        ("state", "u1"),
    ]
)
_WAITING, _QUEUED = 1, 2  # the bits of a state: a destination not yet served; due for a scan


class _Queue(NamedTuple):
    """Nodes by distance. On hop counts nearly all are in Dial's buckets; the rest are in a heap.

    A node whose distance falls is left behind in its old bucket, and passed over there.
    """

    buckets: Ints  # buckets by nodes
    ends: Ints  # buckets by 2: how many nodes have left, and how many have come
    heap: Heap


def grow(arcs: Arcs, weight: Floats, sources: Ints, destinations: Ints) -> Ints:
    """Join the destination nearest to the forest until none is left; return each node's arc in.

    Of equal paths, it takes the one that runs past most destinations.
    """
    count = len(arcs.first) - 1
    nodes, via = np.empty(count, _NODE), np.empty(count, np.int32)
    buckets, ends = np.empty((_SHORT, count), np.int32), np.zeros((_SHORT, 2), np.int32)
    heap = Heap(
        np.empty(count), np.empty(count, np.int32), np.empty(count, np.int32), np.zeros(1, np.int32)
    )
    _grow(arcs, weight, sources, destinations, nodes, via, _Queue(buckets, ends, heap))
    return via


@lean_kernel
def _grow(
    arcs: Arcs,
    weight: Floats,
    sources: Ints,
    destinations: Ints,
    nodes: Records,
    via: Ints,
    queue: _Queue,
) -> None:
    _prepare(arcs, destinations, nodes, via)
    for node in range(len(via)):
        queue.heap.slot[node] = NONE
    for source in sources:
        nodes[source].distance = 0.0
        _enqueue(queue, nodes, source)
    left = len(destinations)
    while left:
        node, length = _dequeue(queue), 1
        if node == NONE:
            return
        if not nodes[node].state & _QUEUED:
            continue
        if nodes[node].state & _WAITING:
            length, served = _join(arcs, nodes, via, node)
            left -= served
        for _ in range(length):  # the search goes on from a new path, at distance zero
            _scan(arcs, weight, nodes, queue, node)
            node = arcs.tail[via[node]]


@inline
def _prepare(arcs: Arcs, destinations: Ints, nodes: Records, via: Ints) -> None:
    for node in range(len(nodes)):
        me = nodes[node]
        me.distance, me.last_arc, via[node] = np.inf, NONE, NONE
        me.isolation = me.neighbours = me.state = 0
    for destination in destinations:
        nodes[destination].state = _WAITING
        for at in range(arcs.first_in[destination], arcs.first_in[destination + 1]):
            neighbour = nodes[arcs.tail[arcs.incoming[at]]]
            neighbour.neighbours = min(neighbour.neighbours + 1, _ISOLATION - 1)


@inline
def _join(arcs: Arcs, nodes: Records, via: Ints, node: int) -> tuple[int, int]:
    """Add the path to a node. Return how many nodes and how many destinations that adds."""
    length = served = 0
    while nodes[node].last_arc != via[node]:
        me = nodes[node]
        length, served = length + 1, served + (me.state & _WAITING)
        via[node], me.state, me.distance, me.isolation = me.last_arc, 0, 0.0, 0
        node = arcs.tail[me.last_arc]
    return length, served


@inline
def _scan(arcs: Arcs, weight: Floats, nodes: Records, queue: _Queue, node: int) -> None:
    me = nodes[node]
    me.state = 0
    distance, isolation = me.distance, 0
    if distance:
        isolation = min(me.isolation + _ISOLATION // (me.neighbours + 1), _MAX_ISOLATION)
    for arc in range(arcs.first[node], arcs.first[node + 1]):
        head, reach = nodes[arcs.head[arc]], distance + weight[arc]
        if reach < head.distance:
            head.distance, head.last_arc, head.isolation = reach, arc, isolation
            _enqueue(queue, nodes, arcs.head[arc])
        elif reach == head.distance and isolation < head.isolation:
            head.last_arc, head.isolation = arc, isolation
            if head.state & _WAITING:
                _enqueue(queue, nodes, arcs.head[arc])


@inline
def _enqueue(queue: _Queue, nodes: Records, node: int) -> None:
    me = nodes[node]
    me.state |= _QUEUED
    if me.state & _WAITING:  # ahead of its equals, and the more so the less isolated
        push(queue.heap, node, me.distance * (1 - _TIE * (_MAX_ISOLATION + 1 - me.isolation)))
    elif me.distance < _SHORT and me.distance == int(me.distance):
        bucket = int(me.distance)
        queue.buckets[bucket, queue.ends[bucket, 1]] = node
        queue.ends[bucket, 1] += 1
    else:
        push(queue.heap, node, me.distance)


@inline
def _dequeue(queue: _Queue) -> int:
    """Remove and return a nearest node, or NONE."""
    heap, ends = queue.heap, queue.ends
    for bucket in range(_SHORT):
        if heap.size[0] and heap.keys[0] < bucket:
            break
        if ends[bucket, 0] < ends[bucket, 1]:
            ends[bucket, 0] += 1
            return queue.buckets[bucket, ends[bucket, 0] - 1]
    return pop(heap) if heap.size[0] else NONE
