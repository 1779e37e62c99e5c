"""A binary min-heap of numbered items whose keys can fall. Equal keys leave in a fixed order."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.jit import kernel


class Heap(NamedTuple):
    keys: Floats  # by slot
    items: Ints  # by slot
    slot: Ints  # by item, or NONE
    size: Ints  # one element


@kernel
def new_heap(capacity: int) -> Heap:
    """Return an empty heap for the items 0 .. capacity - 1."""
    slot = np.full(capacity, NONE, np.int32)
    return Heap(np.empty(capacity), np.empty(capacity, np.int32), slot, np.zeros(1, np.int32))


@kernel
def push(heap: Heap, item: int, key: float) -> None:
    """Insert the item, or lower its key."""
    keys, items, slot, size = heap
    at = slot[item]
    if at == NONE:
        at = size[0]
        size[0] += 1
    while at > 0 and keys[(at - 1) >> 1] > key:
        above = (at - 1) >> 1
        keys[at], items[at] = keys[above], items[above]
        slot[items[at]] = at
        at = above
    keys[at], items[at], slot[item] = key, item, at


@kernel
def pop(heap: Heap) -> int:
    """Remove and return an item with the least key."""
    keys, items, slot, size = heap
    least = items[0]
    size[0] -= 1
    count = size[0]
    key, item = keys[count], items[count]
    at, below = 0, 1
    while below < count:
        if below + 1 < count and keys[below + 1] < keys[below]:
            below += 1
        if keys[below] >= key:
            break
        keys[at], items[at] = keys[below], items[below]
        slot[items[at]] = at
        at, below = below, 2 * below + 1
    keys[at], items[at], slot[item] = key, item, at
    slot[least] = NONE
    return least
