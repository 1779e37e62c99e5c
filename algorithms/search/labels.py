"""The lightest path that joins a detached part within the path bounds, by Pareto labels.

The search runs from the part towards the sources. It ends at a node that has enough of every
bound left. It may pass through a node that has not, which then moves onto the new path.
"""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.forest import (
    ABSENT,
    SOURCE,
    MutableForest,
    link,
    list_subtree,
    prune,
    uniform,
)
from treecast.algorithms.search.inline_heap import clear, pop, push
from treecast.algorithms.search.instance import Instance
from treecast.algorithms.search.reconnect import JITTER
from treecast.algorithms.search.weighted_graph import Graph, Record, Records

# Ways to search, which may be added together.
SAFE = 0  # the lightest path that leaves every served destination within its bounds
DISPLACING = 1  # destinations behind a moved node may end up over their bounds
MOST_SLACK = 2  # the path that leaves most of the bounds to spare, whatever it weighs

_WIDTH = 4  # the most labels that are settled at one node, and so made along one arc

_LABEL = np.dtype(
    [("node", "i4"), ("arc", "i4"), ("onward", "i4"), ("sibling", "i4"), ("weight", "f8")]
)


class Labels(NamedTuple):
    values: Floats  # arcs by K
    limits: Floats  # nodes by K
    scale: Floats  # what turns a sum into a share of the largest finite limit
    least: Floats  # nodes by K: the least sum from any source
    above: Floats  # nodes by K, scratch: the sums from the node's source
    below: Floats  # nodes by K, scratch: the most that may be spent above, for all that is below
    pool: Records  # arc and onward lead towards the part; sibling is the node's next settled label
    slack: Floats  # labels by K: the most that may be spent on the way to the node


def make_labels(instance: Instance) -> Labels:
    bounds, least, limits = instance.problem.path_bounds, instance.least, instance.path_limits
    size = _WIDTH * len(bounds.values) + 1 if bounds.names else 0
    above, below = np.empty_like(least), np.empty_like(least)
    pool, slack = np.empty(size, _LABEL), np.empty((size, len(bounds.names)))
    return Labels(bounds.values, limits, instance.path_scale, least, above, below, pool, slack)


@step
def find_path(
    forest: MutableForest,
    graph: Graph,
    labels: Labels,
    heap: Heap,
    root: int,
    bound: float,
    tabu: int,
    mode: int,
) -> int:
    """Return the label at which the best path lighter than the bound leaves the forest, or NONE."""
    counters, pool = forest.counters[0], labels.pool
    tabu_arc = NONE if tabu == NONE else forest.nodes[tabu].old_via
    _start_search(forest, labels, heap, root)
    fresh, found = 1, NONE
    while heap.size[0] and heap.keys[0] < bound:
        label = pop(heap)
        if not _settle(forest, labels, label, label == 0 or not mode & DISPLACING):
            continue
        node = pool[label].node
        for at in range(graph.first[node], graph.first[node + 1]):
            entry = graph.entries[at]
            added = _added_weight(forest, entry, node)
            weight = pool[label].weight + added
            if weight >= bound or entry.arc == tabu_arc:
                continue
            if not _extend(labels, label, entry.arc, entry.tail, fresh):
                continue
            if _arrives(forest, labels, fresh):
                found, bound = fresh, -1.0 if mode & MOST_SLACK else weight
                fresh += 1
            elif _count_settled(forest, labels, fresh) != NONE:
                weight -= min(JITTER * added, counters.noise) * uniform(counters)
                pool[fresh].weight = weight
                push(heap, fresh, _max_share(labels, fresh) if mode & MOST_SLACK else weight)
                counters.work += 4
                fresh += 1
    clear(heap)
    return found


@step
def add_path(forest: MutableForest, graph: Graph, labels: Labels, label: int) -> None:
    """Add the path that ``find_path`` found, and remove what that makes needless."""
    pool = labels.pool
    while pool[label].arc != NONE:
        arc, label = pool[label].arc, pool[label].onward
        parent = forest.nodes[pool[label].node].parent
        link(forest, graph, pool[label].node, arc)
        prune(forest, graph, parent)
    prune(forest, graph, pool[label].node)


@step
def visit(forest: MutableForest, labels: Labels, node: int) -> None:
    """Set up the scratch of a node and its ancestors: marked if a source feeds it, and its sums."""
    nodes, counters = forest.nodes, forest.counters[0]
    top, below = node, NONE
    while top != NONE and nodes[top].stamp != counters.stamp:
        nodes[top].onward = below
        top, below = nodes[top].parent, top
    while below != NONE:
        me = nodes[below]
        me.marked = me.via == SOURCE or (me.via > ABSENT and nodes[me.parent].marked)
        if me.marked:
            for metric in range(len(labels.scale)):
                labels.above[below, metric] = 0.0
                if me.via != SOURCE:
                    reach = labels.above[me.parent, metric] + labels.values[me.via, metric]
                    labels.above[below, metric] = reach
        below = me.onward
        me.stamp, me.onward, me.distance = counters.stamp, NONE, 0.0
        counters.work += 2


@inline
def _start_search(forest: MutableForest, labels: Labels, heap: Heap, root: int) -> None:
    """Begin a search, with label 0 at the root of the part."""
    forest.counters[0].stamp += 1
    visit(forest, labels, root)
    first = labels.pool[0]
    first.node, first.arc, first.weight = root, NONE, 0.0
    for metric in range(len(labels.scale)):
        labels.slack[0, metric] = labels.limits[root, metric]
    push(heap, 0, 0.0)


@inline
def _settle(forest: MutableForest, labels: Labels, label: int, with_subtree: bool) -> bool:
    """Keep a label at its node, unless it cannot fit, is dominated, or finds the node full."""
    me = forest.nodes[labels.pool[label].node]
    forest.counters[0].work += 8
    if with_subtree and me.via != ABSENT and not _carry_subtree(forest, labels, label):
        return False
    if not 0 <= _count_settled(forest, labels, label) < _WIDTH:
        return False
    labels.pool[label].sibling, me.onward = me.onward, label
    return True


@inline
def _added_weight(forest: MutableForest, entry: Record, node: int) -> float:
    """Return the weight of an arc into a node, or nothing if the forest pays for that link."""
    forest.counters[0].work += 2
    paid = entry.arc == forest.nodes[node].via or forest.nodes[entry.tail].parent == node
    return 0.0 if paid else entry.weight


@inline
def _arrives(forest: MutableForest, labels: Labels, label: int) -> bool:
    """Whether a source feeds the label's node with enough of every bound left."""
    node = labels.pool[label].node
    if forest.nodes[node].stamp != forest.counters[0].stamp:
        visit(forest, labels, node)
    return forest.nodes[node].marked and _fits(labels, label, labels.above, node)


@inline
def _extend(labels: Labels, label: int, arc: int, tail: int, fresh: int) -> bool:
    """Write a label one arc further on, and return whether a source may yet be in reach."""
    for metric in range(len(labels.scale)):
        left = labels.slack[label, metric] - labels.values[arc, metric]
        if left < labels.least[tail, metric]:
            return False
        labels.slack[fresh, metric] = left
    record = labels.pool[fresh]
    record.node, record.arc, record.onward = tail, arc, label
    return True


@inline
def _fits(labels: Labels, label: int, before: Floats, node: int) -> bool:
    """Whether the label keeps the bounds if its path comes to the node with these sums."""
    metric = len(labels.scale) - 1
    while metric >= 0 and before[node, metric] <= labels.slack[label, metric]:
        metric -= 1
    return metric < 0


@inline
def _count_settled(forest: MutableForest, labels: Labels, label: int) -> int:
    """Count the settled labels at a label's node, or return NONE if one of them dominates it."""
    count, sibling = 0, forest.nodes[labels.pool[label].node].onward
    while sibling != NONE:
        metric = len(labels.scale) - 1
        while metric >= 0 and labels.slack[sibling, metric] >= labels.slack[label, metric]:
            metric -= 1
        if metric < 0:
            return NONE
        count, sibling = count + 1, labels.pool[sibling].sibling
        forest.counters[0].work += 1
    return count


@inline
def _max_share(labels: Labels, label: int) -> float:
    """Return the largest share of a bound that any path through this label must use."""
    node, share = labels.pool[label].node, 0.0
    for metric in range(len(labels.scale)):
        if labels.scale[metric] > 0:
            spare = labels.slack[label, metric] - labels.least[node, metric]
            share = max(share, 1 - spare * labels.scale[metric])
    return share


@inline
def _carry_subtree(forest: MutableForest, labels: Labels, label: int) -> bool:
    """Lower a label's slack to what its node's subtree needs; return whether it may still fit."""
    nodes, below, node = forest.nodes, labels.below, labels.pool[label].node
    if not nodes[node].distance:  # here it only tells that the subtree has been measured
        nodes[node].distance = 1.0
        count = list_subtree(forest, node, len(nodes))
        for at in range(count):
            for metric in range(len(labels.scale)):
                below[forest.order[at], metric] = labels.limits[forest.order[at], metric]
        for at in range(count - 1, 0, -1):
            me = nodes[forest.order[at]]
            for metric in range(len(labels.scale)):
                left = below[forest.order[at], metric] - labels.values[me.via, metric]
                below[me.parent, metric] = min(below[me.parent, metric], left)
    for metric in range(len(labels.scale)):
        labels.slack[label, metric] = min(labels.slack[label, metric], below[node, metric])
    return _fits(labels, label, labels.least, node)
