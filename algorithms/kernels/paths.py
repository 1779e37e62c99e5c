"""Shortest paths and reachability."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap, pop, push
from treecast.algorithms.kernels.jit import kernel

_TIE = 1e-12  # lengths this close, relatively, differ only by rounding


@kernel
def start_dijkstra(node_count: int, roots: Ints) -> tuple[Floats, Ints, Heap]:
    """Return the distances, last arcs and heap of a search that has reached only its roots."""
    distance, heap = np.full(node_count, np.inf), new_heap(node_count)
    for root in roots:
        distance[root] = 0.0
        push(heap, root, 0.0)
    return distance, np.full(node_count, NONE, np.int32), heap


@kernel
def marks(node_count: int, nodes: Ints) -> Bools:
    marked = np.zeros(node_count, np.bool_)
    for node in nodes:
        marked[node] = True
    return marked


@kernel
def dijkstra(arcs: Arcs, weight: Floats, roots: Ints) -> tuple[Floats, Ints]:
    """Return each node's distance from its nearest root, and the last arc on the way there."""
    distance, via, heap = start_dijkstra(len(arcs.first) - 1, roots)
    while heap.size[0]:
        node = pop(heap)
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head, reach = arcs.head[arc], distance[node] + weight[arc]
            if reach < distance[head]:
                distance[head], via[head] = reach, arc
                push(heap, head, reach)
    return distance, via


@kernel
def breadth_first(arcs: Arcs, roots: Ints) -> tuple[Ints, Ints]:
    """Return each node's hops from its nearest root (NONE if cut off), and the last arc there."""
    node_count = len(arcs.first) - 1
    hops = np.full(node_count, NONE, np.int32)
    via = np.full(node_count, NONE, np.int32)
    queue = np.empty(node_count + len(roots), np.int32)
    taken, added = 0, 0
    for root in roots:
        hops[root], queue[added] = 0, root
        added += 1
    while taken < added:
        node = queue[taken]
        taken += 1
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head = arcs.head[arc]
            if hops[head] == NONE:
                hops[head], via[head], queue[added] = hops[node] + 1, arc, head
                added += 1
    return hops, via


@kernel
def tree_hugging_dijkstra(arcs: Arcs, weight: Floats, roots: Ints, targets: Ints) -> Ints:
    """Return the last arc of a shortest path to each node; of equals, the last to pass a target."""
    node_count = len(arcs.first) - 1
    distance, via, heap = start_dijkstra(node_count, roots)
    settled, is_target = np.zeros(node_count, np.bool_), marks(node_count, targets)
    since_target = np.zeros(node_count)
    while heap.size[0]:
        node = pop(heap)
        settled[node] = True
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head, reach = arcs.head[arc], distance[node] + weight[arc]
            stretch = weight[arc] + (0.0 if is_target[node] else since_target[node])
            if settled[head] or reach > distance[head] * (1 + _TIE):
                continue
            if reach < distance[head] * (1 - _TIE) or stretch < since_target[head]:
                distance[head] = min(distance[head], reach)
                since_target[head], via[head] = stretch, arc
                push(heap, head, distance[head])
    return via
