"""Label setting: the paths to each node that no other path beats in every metric."""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, pop, push
from treecast.algorithms.kernels.jit import lean_kernel, step

DONE, PAUSED, FULL = 0, 1, 2


class Metrics(NamedTuple):
    """A path's key is its largest ``scale * (sum + ahead)``, plus the sum of its tie-breaks."""

    values: Floats  # arcs by metrics
    limits: Floats  # on each sum
    scale: Floats  # of each metric
    ahead: Floats  # nodes by metrics: never more than what is still to come
    tie_break: Floats  # of each arc


class Labels(NamedTuple):
    """One label is one path. The first are the roots, which no path enters."""

    node: Ints
    arc: Ints  # the path's last arc, or NONE at a root
    parent: Ints  # the label before that arc
    sibling: Ints  # the next undominated label at the same node
    dominated: Bools
    sums: Floats  # labels by metrics
    tie_breaks: Floats
    size: Ints  # one element
    newest: Ints  # by node: the first of its undominated labels
    best: Ints  # by node: the label with the least key, once that is known
    wanted: Bools  # by node
    missing: Ints  # one element: how many more wanted nodes to reach


@lean_kernel
def set_labels(arcs: Arcs, metrics: Metrics, labels: Labels, heap: Heap, work: int) -> int:
    """Extend labels in order of key, for about so many comparisons. Call again while PAUSED."""
    while heap.size[0] and labels.missing[0]:
        if work <= 0:
            return PAUSED
        label = pop(heap)
        if labels.dominated[label]:
            continue
        node = labels.node[label]
        if labels.best[node] == NONE:
            labels.best[node] = label
            labels.missing[0] -= labels.wanted[node]
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            if labels.size[0] == len(labels.node):
                return FULL
            work -= _extend(metrics, labels, heap, label, arc, arcs.head[arc])
    return DONE


@step
def _extend(metrics: Metrics, labels: Labels, heap: Heap, label: int, arc: int, head: int) -> int:
    """Add the path one arc longer, if it is feasible and undominated. Return the work done."""
    other, new, key = labels.newest[head], labels.size[0], 0.0
    if other != NONE and labels.arc[other] == NONE:
        return 1
    for metric in range(len(metrics.limits)):
        total = labels.sums[new, metric] = labels.sums[label, metric] + metrics.values[arc, metric]
        total += metrics.ahead[head, metric]
        if total > metrics.limits[metric] or total == np.inf:
            return 1
        key = max(key, total * metrics.scale[metric])
    labels.tie_breaks[new] = labels.tie_breaks[label] + metrics.tie_break[arc]

    work, before = 1, NONE
    while other != NONE:
        work += 1
        if _dominates(labels, other, new):
            return work
        if not _dominates(labels, new, other):
            before = other
        else:
            labels.dominated[other] = True
            if before == NONE:
                labels.newest[head] = labels.sibling[other]
            else:
                labels.sibling[before] = labels.sibling[other]
        other = labels.sibling[other]

    labels.node[new], labels.arc[new], labels.parent[new] = head, arc, label
    labels.sibling[new], labels.newest[head] = labels.newest[head], new
    labels.dominated[new], heap.slot[new] = False, NONE
    labels.size[0] += 1
    push(heap, new, key + labels.tie_breaks[new])
    return work


@step
def _dominates(labels: Labels, one: int, other: int) -> bool:
    better = False
    for metric in range(labels.sums.shape[1]):
        if labels.sums[one, metric] > labels.sums[other, metric]:
            return False
        better |= labels.sums[one, metric] < labels.sums[other, metric]
    return better or labels.tie_breaks[one] <= labels.tie_breaks[other]
