"""The lightest path that joins a loose part within the path bounds, by Pareto labels.

The search runs from the part towards the sources. It ends at a node that has enough of every
bound left. It may pass through a node that has not, which then moves onto the new path.
"""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.draft import (
    ABSENT,
    SOURCE,
    Draft,
    link,
    list_subtree,
    prune,
    uniform,
)
from treecast.algorithms.search.frontier import clear, pop, push
from treecast.algorithms.search.rejoin import JITTER
from treecast.algorithms.search.terrain import Records, Terrain

# Ways to search, which may be added together.
POLITE = 0  # the lightest path that leaves every served destination within its bounds
PUSHY = 1  # destinations behind a moved node may end up over their bounds
URGENT = 2  # the path that leaves most of the bounds to spare, whatever it weighs

TRUNCATED = -2  # no path was found, but not every label was looked at

_LABEL = np.dtype(
    [("node", "i4"), ("arc", "i4"), ("onward", "i4"), ("rival", "i4"), ("weight", "f8")]
)


class Labels(NamedTuple):
    values: Floats  # arcs by K
    limits: Floats
    least: Floats  # nodes by K: the least sum from any source
    above: Floats  # nodes by K, scratch: the sums from the node's source
    below: Floats  # nodes by K, scratch: the largest sums from the node to a leaf
    pool: Records  # arc and onward lead towards the part; rival is the node's next settled label
    sums: Floats  # labels by K
    width: int  # the most labels that are settled at one node


def make_labels(values: Floats, limits: Floats, least: Floats, size: int, width: int) -> Labels:
    above, below = np.empty_like(least), np.empty_like(least)
    pool, sums = np.empty(size, _LABEL), np.empty((size, len(limits)))
    return Labels(values, limits, least, above, below, pool, sums, width)


@step
def find_path(
    draft: Draft,
    terrain: Terrain,
    labels: Labels,
    heap: Heap,
    root: int,
    bound: float,
    taboo: int,
    manner: int,
) -> int:
    """Return the label at which the best path leaves the forest, else NONE or TRUNCATED."""
    nodes, books, pool = draft.nodes, draft.books[0], labels.pool
    books.stamp += 1
    taboo_arc = NONE if taboo == NONE else nodes[taboo].old_via
    visit(draft, labels, root)
    pool[0].node, pool[0].arc, pool[0].weight = root, NONE, 0.0
    for metric in range(len(labels.limits)):
        labels.sums[0, metric] = 0.0
    push(heap, 0, 0.0)
    count, found, failure = 1, NONE, NONE
    while heap.size[0] and heap.keys[0] < bound:
        label = pop(heap)
        node = pool[label].node
        me = nodes[node]
        books.work += 8
        if me.child != NONE and (node == root or not manner & PUSHY):
            if not _carry_subtree(draft, labels, label):
                continue
        rivals = _rivals(draft, labels, label)
        if rivals >= labels.width:
            failure = TRUNCATED
        if not 0 <= rivals < labels.width:
            continue
        pool[label].rival, me.onward = me.onward, label
        for at in range(terrain.first[node], terrain.first[node + 1]):
            entry = terrain.entries[at]
            books.work += 2
            tail = nodes[entry.tail]
            weight = pool[label].weight
            if entry.arc != me.via and tail.parent != node:  # else the link is paid for
                weight += entry.weight
            if weight >= bound or entry.arc == taboo_arc:
                continue
            if count == len(pool):
                failure = TRUNCATED
                break
            if not _extend(labels, label, entry.arc, entry.tail, count):
                continue
            if tail.stamp != books.stamp:
                visit(draft, labels, entry.tail)
            if tail.marked and _fits(labels, count, labels.above, entry.tail):
                found, bound = count, -1.0 if manner & URGENT else weight
            elif _rivals(draft, labels, count) != NONE:
                noise = min(JITTER * (weight - pool[label].weight), books.noise)
                pool[count].weight = weight = weight - noise * uniform(books)
                push(heap, count, _strain(labels, count) if manner & URGENT else weight)
                books.work += 4
            else:
                continue
            count += 1
    clear(heap)
    return failure if found == NONE else found


@step
def lay_path(draft: Draft, terrain: Terrain, labels: Labels, label: int) -> None:
    """Add the path that ``find_path`` found, and remove what that makes needless."""
    pool = labels.pool
    while pool[label].arc != NONE:
        arc, label = pool[label].arc, pool[label].onward
        parent = draft.nodes[pool[label].node].parent
        link(draft, terrain, pool[label].node, arc)
        prune(draft, terrain, parent)
    prune(draft, terrain, pool[label].node)


@step
def visit(draft: Draft, labels: Labels, node: int) -> None:
    """Set up the scratch of a node and its ancestors: marked if a source feeds it, and its sums."""
    nodes, books = draft.nodes, draft.books[0]
    top, below = node, NONE
    while top != NONE and nodes[top].stamp != books.stamp:
        nodes[top].onward = below
        top, below = nodes[top].parent, top
    while below != NONE:
        me = nodes[below]
        me.marked = me.via == SOURCE or (me.via > ABSENT and nodes[me.parent].marked)
        if me.marked:
            for metric in range(len(labels.limits)):
                labels.above[below, metric] = 0.0
                if me.via != SOURCE:
                    reach = labels.above[me.parent, metric] + labels.values[me.via, metric]
                    labels.above[below, metric] = reach
        below = me.onward
        me.stamp, me.onward, me.distance = books.stamp, NONE, 0.0
        books.work += 2


@inline
def _extend(labels: Labels, label: int, arc: int, tail: int, fresh: int) -> bool:
    """Write a label one arc further on, and return whether a source may yet be in reach."""
    for metric in range(len(labels.limits)):
        total = labels.sums[label, metric] + labels.values[arc, metric]
        if total + labels.least[tail, metric] > labels.limits[metric]:
            return False
        labels.sums[fresh, metric] = total
    record = labels.pool[fresh]
    record.node, record.arc, record.onward = tail, arc, label
    return True


@inline
def _fits(labels: Labels, label: int, before: Floats, node: int) -> bool:
    metric = len(labels.limits) - 1
    while metric >= 0 and before[node, metric] + labels.sums[label, metric] <= labels.limits[metric]:
        metric -= 1
    return metric < 0


@inline
def _rivals(draft: Draft, labels: Labels, label: int) -> int:
    """Count the settled labels at a label's node, or return NONE if one of them dominates it."""
    count, rival = 0, draft.nodes[labels.pool[label].node].onward
    while rival != NONE:
        metric = len(labels.limits) - 1
        while metric >= 0 and labels.sums[rival, metric] <= labels.sums[label, metric]:
            metric -= 1
        if metric < 0:
            return NONE
        count, rival = count + 1, labels.pool[rival].rival
        draft.books[0].work += 1
    return count


@inline
def _strain(labels: Labels, label: int) -> float:
    """Return the largest share of a bound that any path through this label must use."""
    node, strain = labels.pool[label].node, 0.0
    for metric in range(len(labels.limits)):
        if labels.limits[metric] > 0:
            total = labels.sums[label, metric] + labels.least[node, metric]
            strain = max(strain, total / labels.limits[metric])
    return strain


@inline
def _carry_subtree(draft: Draft, labels: Labels, label: int) -> bool:
    """Raise a label's sums to what its node's subtree needs; return whether it may still fit."""
    nodes, below, node = draft.nodes, labels.below, labels.pool[label].node
    if not nodes[node].distance:  # here it only tells that the subtree has been measured
        nodes[node].distance = 1.0
        count = list_subtree(draft, node, len(nodes))
        for at in range(count):
            for metric in range(len(labels.limits)):
                below[draft.order[at], metric] = 0.0
        for at in range(count - 1, 0, -1):
            me = nodes[draft.order[at]]
            for metric in range(len(labels.limits)):
                depth = below[draft.order[at], metric] + labels.values[me.via, metric]
                below[me.parent, metric] = max(below[me.parent, metric], depth)
    for metric in range(len(labels.limits)):
        labels.sums[label, metric] = max(labels.sums[label, metric], below[node, metric])
    return _fits(labels, label, labels.least, node)
