"""Minimum cuts, by augmenting paths."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.jit import kernel, step

_EMPTY = 1e-9  # less room than this on an arc is none


@kernel
def violated_cut(arcs: Arcs, capacity: Floats, is_root: Bools, sink: int, wanted: float) -> Bools:
    """Mark the sink's side of a minimum cut from the roots, or nothing if ``wanted`` can flow."""
    flow = np.zeros(len(capacity))
    inside = np.zeros(len(is_root), np.bool_)
    onward = np.empty(len(is_root), np.int32)
    queue = np.empty(len(is_root), np.int32)
    while wanted > 0:
        root, count = _search_back(arcs, capacity, flow, is_root, sink, inside, onward, queue)
        if root == NONE:
            break
        wanted -= _augment(arcs, capacity, flow, onward, root, sink)
        for position in range(count):
            inside[queue[position]] = False
    return inside


@step
def _search_back(
    arcs: Arcs,
    capacity: Floats,
    flow: Floats,
    is_root: Bools,
    sink: int,
    inside: Bools,
    onward: Ints,
    queue: Ints,
) -> tuple[int, int]:
    """Return a root that can still send to the sink, or NONE, and how many nodes were queued."""
    queue[0], inside[sink] = sink, True
    taken, added = 0, 1
    while taken < added:
        node = queue[taken]
        taken += 1
        if is_root[node]:
            return node, added
        for position in range(arcs.first_in[node], arcs.first_in[node + 1]):
            arc = arcs.incoming[position]
            tail = arcs.tail[arc]
            if capacity[arc] - flow[arc] > _EMPTY and not inside[tail]:
                inside[tail], onward[tail], queue[added] = True, arc, tail
                added += 1
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head = arcs.head[arc]
            if flow[arc] > _EMPTY and not inside[head]:
                inside[head], onward[head], queue[added] = True, arc, head
                added += 1
    return NONE, added


@step
def _augment(
    arcs: Arcs, capacity: Floats, flow: Floats, onward: Ints, root: int, sink: int
) -> float:
    """Send all that fits along the path from the root, and return how much that is."""
    amount, node = np.inf, root
    while node != sink:
        arc = onward[node]
        amount = min(amount, capacity[arc] - flow[arc] if arcs.tail[arc] == node else flow[arc])
        node = arcs.tail[arc] + arcs.head[arc] - node
    node = root
    while node != sink:
        arc = onward[node]
        flow[arc] += amount if arcs.tail[arc] == node else -amount
        node = arcs.tail[arc] + arcs.head[arc] - node
    return amount
