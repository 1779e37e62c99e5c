"""Bring a forest within its path bounds: evict what breaks them, and join it again."""

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.search.draft import (
    Draft,
    Record,
    dissolve,
    list_subtree,
    next_loose,
    uniform,
)
from treecast.algorithms.search.labels import (
    POLITE,
    PUSHY,
    URGENT,
    Labels,
    find_path,
    lay_path,
    visit,
)
from treecast.algorithms.search.terrain import Terrain

_CALMING = 0.6  # the factor on pushiness after each push, so that a chain of them ends
_THRIFT = 0.7  # the chance that a part which must push still looks for a light path


@lean_kernel
def repair(
    draft: Draft,
    terrain: Terrain,
    labels: Labels,
    heap: Heap,
    ceiling: float,
    taboo: int,
    pushiness: float,
    last_step: int,
) -> bool:
    """Try to make the forest whole and within its bounds, before the work reaches ``last_step``.

    Under a ceiling on the weight, it gives up at the first part that finds no path; with none, the
    part pushes others out of its way. With the chance ``pushiness``, it does so in any case.
    """
    books = draft.books[0]
    _evict(draft, terrain, labels)
    while books.work < last_step:
        root = next_loose(draft, terrain)
        if root == NONE:
            _evict(draft, terrain, labels)  # its sums are the validator's, to the last bit
            if not books.waiting:
                return True
            continue
        manner = PUSHY if uniform(books) < pushiness else POLITE
        room = ceiling - books.weight
        while True:
            label = find_path(draft, terrain, labels, heap, root, room, taboo, manner)
            if label != NONE:
                break
            if ceiling < np.inf or manner == PUSHY + URGENT:
                return False
            manner = _escalate(manner, uniform(books))
        lay_path(draft, terrain, labels, label)
        if manner & PUSHY:
            _evict(draft, terrain, labels)
            pushiness *= _CALMING
    return False


@step
def _escalate(manner: int, chance: float) -> int:
    if manner == POLITE:
        return URGENT
    return PUSHY if manner == URGENT and chance < _THRIFT else PUSHY + URGENT


@step
def _evict(draft: Draft, terrain: Terrain, labels: Labels) -> None:
    """Dissolve each subtree that the present move has put over a bound."""
    nodes, books = draft.nodes, draft.books[0]
    books.stamp += 1
    for entry in range(books.journalled):
        top = draft.journal[entry]
        if not _has_moved(nodes[top]) or _has_moved(nodes[nodes[top].parent]):
            continue
        last = NONE
        for at in range(list_subtree(draft, top, len(nodes))):
            node = draft.order[at]
            visit(draft, labels, node)
            if nodes[node].marked and _is_over(labels, node):
                nodes[node].onward, last = last, node
        while last != NONE:  # from the bottom up
            if nodes[last].via >= 0:
                dissolve(draft, terrain, last)
            last = nodes[last].onward


@inline
def _has_moved(node: Record) -> bool:
    return node.journalled and node.via >= 0 and node.via != node.old_via


@inline
def _is_over(labels: Labels, node: int) -> bool:
    over = False
    for metric in range(len(labels.limits)):
        over |= labels.above[node, metric] > labels.limits[metric]
    return over
