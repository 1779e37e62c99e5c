"""The shared heap, compiled into its callers and kept from one search to the next."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels import heap as shared
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline

push, pop = inline(shared.push), inline(shared.pop)


@inline
def clear(heap: Heap) -> None:
    for at in range(heap.size[0]):
        heap.slot[heap.items[at]] = NONE
    heap.size[0] = 0
