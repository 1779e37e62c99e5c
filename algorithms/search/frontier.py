"""The shared heap, compiled into its callers and kept from one search to the next."""

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels import heap as shared
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline

push, pop = inline(shared.push), inline(shared.pop)


def empty_heap(capacity: int) -> Heap:
    slot = np.full(capacity, NONE, np.int32)
    return Heap(np.empty(capacity), np.empty(capacity, np.int32), slot, np.zeros(1, np.int32))


@inline
def clear(heap: Heap) -> None:
    for at in range(heap.size[0]):
        heap.slot[heap.items[at]] = NONE
    heap.size[0] = 0
