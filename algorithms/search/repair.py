"""Bring a forest within its path bounds: detach what breaks them, and join it again."""

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.search.forest import (
    MutableForest,
    list_subtree,
    next_detached,
    remove_subtree,
    uniform,
)
from treecast.algorithms.search.labels import (
    DISPLACING,
    MOST_SLACK,
    SAFE,
    Labels,
    add_path,
    find_path,
    visit,
)
from treecast.algorithms.search.weighted_graph import Graph, Record

_DISPLACEMENT_DECAY = 0.6  # on the chance of a further one, so that a chain of them ends
_BY_WEIGHT = 0.7  # the chance that a part which must displace others still looks for a light path


@lean_kernel
def repair(
    forest: MutableForest,
    graph: Graph,
    labels: Labels,
    heap: Heap,
    ceiling: float,
    tabu: int,
    displacement: float,
    last_step: int,
) -> bool:
    """Try to make the forest whole and within its bounds, before the work reaches ``last_step``.

    Under a ceiling on the weight, it gives up at the first part that finds no path; with none, the
    part displaces others. With the chance ``displacement``, it does so in any case.
    """
    counters = forest.counters[0]
    _detach_violators(forest, graph, labels)
    while counters.work < last_step:
        root = next_detached(forest, graph)
        if root == NONE:
            _detach_violators(forest, graph, labels)  # its sums are exactly the validator's
            if not counters.waiting:
                return True
            continue
        mode = DISPLACING if uniform(counters) < displacement else SAFE
        room = ceiling - counters.weight
        while True:
            label = find_path(forest, graph, labels, heap, root, room, tabu, mode)
            if label != NONE:
                break
            if ceiling < np.inf or mode == DISPLACING + MOST_SLACK:
                return False
            mode = _escalate(mode, uniform(counters))
        add_path(forest, graph, labels, label)
        if mode & DISPLACING:
            _detach_violators(forest, graph, labels)
            displacement *= _DISPLACEMENT_DECAY
    return False


@step
def _escalate(mode: int, chance: float) -> int:
    if mode == SAFE:
        return MOST_SLACK
    return DISPLACING if mode == MOST_SLACK and chance < _BY_WEIGHT else DISPLACING + MOST_SLACK


@step
def _detach_violators(forest: MutableForest, graph: Graph, labels: Labels) -> None:
    """Remove each subtree that the present move has put over a bound."""
    nodes, counters = forest.nodes, forest.counters[0]
    counters.stamp += 1
    for entry in range(counters.journalled):
        top = forest.journal[entry]
        if not _has_moved(nodes[top]) or _has_moved(nodes[nodes[top].parent]):
            continue
        last = NONE
        for at in range(list_subtree(forest, top, len(nodes))):
            node = forest.order[at]
            visit(forest, labels, node)
            if nodes[node].marked and _is_over(labels, node):
                nodes[node].onward, last = last, node
        while last != NONE:  # from the bottom up
            if nodes[last].via >= 0:
                remove_subtree(forest, graph, last)
            last = nodes[last].onward


@inline
def _has_moved(node: Record) -> bool:
    return node.journalled and node.via >= 0 and node.via != node.old_via


@inline
def _is_over(labels: Labels, node: int) -> bool:
    over = False
    for metric in range(len(labels.scale)):
        over |= labels.above[node, metric] > labels.limits[node, metric]
    return over
