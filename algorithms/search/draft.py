"""The forest that a search works on. Changes are journalled, so a move can be kept or undone.

While a move is under way, parts of the forest may hang loose from their sources.
"""

from typing import Any, NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.terrain import Records, Terrain

Record = Any

# Work is counted in steps of some 10 ns, so that a search is as long on any machine.
SLICE = 200_000  # steps between two looks at the clock and at Ctrl-C

# A node's ``via`` is the arc from its parent, or one of these.
ABSENT, LOOSE, SOURCE = NONE, -2, -3

_NODE = np.dtype(
    [
        ("via", "i4"),
        ("parent", "i4"),
        ("child", "i4"),  # the first; its brothers are a doubly linked list
        ("next", "i4"),
        ("previous", "i4"),
        ("old_via", "i4"),  # before the present move, if journalled
        ("required", "?"),  # a source or a destination
        ("journalled", "?"),
        ("waiting", "?"),
        # The rest is one search's scratch, valid while ``stamp`` is the books' stamp.
        ("marked", "?"),
        ("onward", "i4"),
        ("stamp", "i8"),
        ("distance", "f8"),
    ],
    align=True,
)
_BOOKS = np.dtype(
    [
        ("weight", "f8"),  # of the forest
        ("old_weight", "f8"),
        ("journalled", "i8"),
        ("waiting", "i8"),
        ("stamp", "i8"),
        ("work", "i8"),  # steps
        ("random", "u8"),
        ("noise", "f8"),  # the most that a search takes off an arc's weight, at random
    ]
)


class Draft(NamedTuple):
    nodes: Records
    books: Records  # one record
    journal: Ints  # the nodes that the present move has changed
    waiting: Ints  # the roots of loose parts, and some nodes that once were
    order: Ints  # scratch
    metrics: Floats  # arcs by J: what is summed over the forest besides weight
    totals: Floats  # the J sums now, and before the present move


def make_draft(problem: Problem, metrics: Floats, seed: int) -> Draft:
    """Return a forest of the sources alone."""
    nodes = np.zeros(problem.node_count, _NODE)
    nodes["via"] = nodes["parent"] = nodes["child"] = NONE
    nodes["via"][problem.sources] = SOURCE
    nodes["required"][problem.sources] = nodes["required"][problem.destinations] = True
    books = np.zeros(1, _BOOKS)
    books["random"] = seed
    journal, waiting, order = np.empty((3, problem.node_count), np.int32)
    return Draft(nodes, books, journal, waiting, order, metrics, np.zeros((2, metrics.shape[1])))


@lean_kernel
def load(draft: Draft, terrain: Terrain, via: Ints) -> None:
    """Become the forest with these arcs in, as one open move, and add up its weights afresh."""
    books = draft.books[0]
    for node in range(len(via)):
        if draft.nodes[node].via not in (ABSENT, SOURCE):
            link(draft, terrain, node, ABSENT)
        draft.nodes[node].waiting = False
    keep(draft)
    books.weight, books.waiting = 0.0, 0
    for metric in range(draft.metrics.shape[1]):
        draft.totals[0, metric] = 0.0
    for node in range(len(via)):
        if via[node] >= 0:
            link(draft, terrain, node, via[node])


@step
def link(draft: Draft, terrain: Terrain, node: int, via: int) -> None:
    """Give a node another arc in, or make it ABSENT or LOOSE. Its children stay with it."""
    nodes, books = draft.nodes, draft.books[0]
    me = nodes[node]
    books.work += 2
    if not me.journalled:
        me.journalled, me.old_via = True, me.via
        draft.journal[books.journalled] = node
        books.journalled += 1
    if me.via >= 0:
        books.weight -= terrain.arcs[me.via].weight
        for metric in range(draft.metrics.shape[1]):
            draft.totals[0, metric] -= draft.metrics[me.via, metric]
        if me.previous == NONE:
            nodes[me.parent].child = me.next
        else:
            nodes[me.previous].next = me.next
        if me.next != NONE:
            nodes[me.next].previous = me.previous
    me.via, me.parent = via, NONE
    if via >= 0:
        books.weight += terrain.arcs[via].weight
        for metric in range(draft.metrics.shape[1]):
            draft.totals[0, metric] += draft.metrics[via, metric]
        me.parent = terrain.arcs[via].tail
        me.previous, me.next = NONE, nodes[me.parent].child
        if me.next != NONE:
            nodes[me.next].previous = node
        nodes[me.parent].child = node
    elif via == LOOSE and not me.waiting:
        me.waiting, draft.waiting[books.waiting] = True, node
        books.waiting += 1


@step
def keep(draft: Draft) -> None:
    """Close the present move."""
    books = draft.books[0]
    for at in range(books.journalled):
        draft.nodes[draft.journal[at]].journalled = False
    for at in range(books.waiting):
        draft.nodes[draft.waiting[at]].waiting = False
    books.journalled, books.waiting, books.old_weight = 0, 0, books.weight
    for metric in range(draft.metrics.shape[1]):
        draft.totals[1, metric] = draft.totals[0, metric]


@step
def undo(draft: Draft, terrain: Terrain) -> None:
    """Take back the present move."""
    books = draft.books[0]
    for at in range(books.journalled):
        me = draft.nodes[draft.journal[at]]
        if me.via != me.old_via:
            link(draft, terrain, draft.journal[at], me.old_via)
    books.weight = books.old_weight  # exactly, whatever the rounding
    for metric in range(draft.metrics.shape[1]):
        draft.totals[0, metric] = draft.totals[1, metric]
    keep(draft)


@inline
def is_key(nodes: Records, node: int) -> bool:
    """Whether a node of the forest is required or branches. Key paths run between such nodes."""
    me = nodes[node]
    return me.required or (me.child != NONE and nodes[me.child].next != NONE)


@step
def prune(draft: Draft, terrain: Terrain, node: int) -> None:
    """Remove a node that serves nobody, and so on upwards."""
    nodes = draft.nodes
    while node != NONE and not nodes[node].required and nodes[node].child == NONE:
        parent = nodes[node].parent
        link(draft, terrain, node, ABSENT)
        node = parent


@step
def trim(draft: Draft, terrain: Terrain, root: int) -> int:
    """Cut a loose part back to its first key node, and return that node, or NONE."""
    while root != NONE and not is_key(draft.nodes, root):
        link(draft, terrain, root, ABSENT)
        root = draft.nodes[root].child
    if root != NONE:
        link(draft, terrain, root, LOOSE)
    return root


@step
def cut(draft: Draft, terrain: Terrain, node: int) -> int:
    """Remove the key path that enters a node. Return the root of the part that comes loose."""
    parent = draft.nodes[node].parent
    root = trim(draft, terrain, node)
    prune(draft, terrain, parent)
    return root


@step
def dissolve(draft: Draft, terrain: Terrain, root: int) -> None:
    """Remove a subtree, and leave each of its destinations loose."""
    parent = draft.nodes[root].parent
    for at in range(list_subtree(draft, root, len(draft.nodes))):
        node = draft.order[at]
        link(draft, terrain, node, LOOSE if draft.nodes[node].required else ABSENT)
    prune(draft, terrain, parent)


@step
def list_subtree(draft: Draft, root: int, most: int) -> int:
    """Put the top of a subtree in ``order``, parents first, and return how many nodes that is."""
    nodes, order = draft.nodes, draft.order
    order[0], taken, count = root, 0, 1
    while taken < count < most:
        child = nodes[order[taken]].child
        taken += 1
        while child != NONE and count < most:
            order[count] = child
            count += 1
            child = nodes[child].next
    draft.books[0].work += count
    return count


@step
def next_loose(draft: Draft, terrain: Terrain) -> int:
    """Draw the root of a loose part, or NONE if the forest is whole."""
    books = draft.books[0]
    while books.waiting:
        at = int(uniform(books) * books.waiting)
        node = draft.waiting[at]
        if draft.nodes[node].via == LOOSE:
            if is_key(draft.nodes, node):
                return node
            trim(draft, terrain, node)
        else:
            books.waiting -= 1
            draft.waiting[at], draft.nodes[node].waiting = draft.waiting[books.waiting], False
    return NONE


@inline
def uniform(books: Record) -> float:
    """Draw from [0, 1), with the top bits of Knuth's 64-bit linear congruential generator."""
    books.random = books.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(books.random >> np.uint64(32)) * 2.0**-32
