"""The forest that a search works on. Changes are journalled, so a move can be kept or undone.

While a move is under way, parts of the forest may be detached from their sources.
"""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.weighted_graph import Graph, Record, Records

# Work is counted in steps of some 10 ns, so that a search is as long on any machine.
SLICE = 200_000  # steps between two looks at the clock and at Ctrl-C

# A node's ``via`` is the arc from its parent, or one of these.
ABSENT, DETACHED, SOURCE = NONE, -2, -3

_NODE = np.dtype(
    [
        ("via", "i4"),
        ("parent", "i4"),
        ("child", "i4"),  # the first; its siblings are a doubly linked list
        ("next", "i4"),
        ("previous", "i4"),
        ("old_via", "i4"),  # before the present move, if journalled
        ("required", "?"),  # a source or a destination
        ("journalled", "?"),
        ("waiting", "?"),
        # The rest is one search's scratch, valid while ``stamp`` is the counters' stamp.
        ("marked", "?"),
        ("onward", "i4"),
        ("stamp", "i8"),
        ("distance", "f8"),
    ],
    align=True,
)
_COUNTERS = np.dtype(
    [
        ("weight", "f8"),  # of the forest
        ("old_weight", "f8"),
        ("journalled", "i8"),
        ("waiting", "i8"),
        ("stamp", "i8"),
        ("work", "i8"),  # steps
        ("random", "i8"),
        ("noise", "f8"),  # the most that a search takes off an arc's weight, at random
    ]
)


class MutableForest(NamedTuple):
    nodes: Records
    counters: Records  # one record
    journal: Ints  # the nodes that the present move has changed
    waiting: Ints  # the roots of detached parts, and some nodes that once were
    order: Ints  # scratch
    metrics: Floats  # arcs by J: what is summed over the forest besides weight
    totals: Floats  # the J sums now, and before the present move


def make_forest(problem: Problem, metrics: Floats, seed: int) -> MutableForest:
    """Return a forest of the sources alone."""
    nodes = np.zeros(problem.node_count, _NODE)
    nodes["via"] = nodes["parent"] = nodes["child"] = NONE
    nodes["via"][problem.sources] = SOURCE
    nodes["required"][problem.sources] = nodes["required"][problem.destinations] = True
    counters = np.zeros(1, _COUNTERS)
    counters["random"] = seed
    journal, waiting, order = np.empty((3, problem.node_count), np.int32)
    totals = np.zeros((2, metrics.shape[1]))
    return MutableForest(nodes, counters, journal, waiting, order, metrics, totals)


@lean_kernel
def load(forest: MutableForest, graph: Graph, via: Ints) -> None:
    """Become the forest with these arcs in, as one open move, and add up its weights afresh."""
    counters = forest.counters[0]
    for node in range(len(via)):
        if forest.nodes[node].via not in (ABSENT, SOURCE):
            link(forest, graph, node, ABSENT)
        forest.nodes[node].waiting = False
    keep(forest)
    counters.weight, counters.waiting = 0.0, 0
    for metric in range(forest.metrics.shape[1]):
        forest.totals[0, metric] = 0.0
    for node in range(len(via)):
        if via[node] >= 0:
            link(forest, graph, node, via[node])


@step
def link(forest: MutableForest, graph: Graph, node: int, via: int) -> None:
    """Give a node another arc in, or make it ABSENT or DETACHED. Its children stay with it."""
    nodes, counters = forest.nodes, forest.counters[0]
    me = nodes[node]
    counters.work += 2
    if not me.journalled:
        me.journalled, me.old_via = True, me.via
        forest.journal[counters.journalled] = node
        counters.journalled += 1
    if me.via >= 0:
        counters.weight -= graph.arcs[me.via].weight
        for metric in range(forest.metrics.shape[1]):
            forest.totals[0, metric] -= forest.metrics[me.via, metric]
        if me.previous == NONE:
            nodes[me.parent].child = me.next
        else:
            nodes[me.previous].next = me.next
        if me.next != NONE:
            nodes[me.next].previous = me.previous
    me.via, me.parent = via, NONE
    if via >= 0:
        counters.weight += graph.arcs[via].weight
        for metric in range(forest.metrics.shape[1]):
            forest.totals[0, metric] += forest.metrics[via, metric]
        me.parent = graph.arcs[via].tail
        me.previous, me.next = NONE, nodes[me.parent].child
        if me.next != NONE:
            nodes[me.next].previous = node
        nodes[me.parent].child = node
    elif via == DETACHED and not me.waiting:
        me.waiting, forest.waiting[counters.waiting] = True, node
        counters.waiting += 1


@step
def keep(forest: MutableForest) -> None:
    """Close the present move."""
    counters = forest.counters[0]
    for at in range(counters.journalled):
        forest.nodes[forest.journal[at]].journalled = False
    for at in range(counters.waiting):
        forest.nodes[forest.waiting[at]].waiting = False
    counters.journalled, counters.waiting, counters.old_weight = 0, 0, counters.weight
    for metric in range(forest.metrics.shape[1]):
        forest.totals[1, metric] = forest.totals[0, metric]


@step
def undo(forest: MutableForest, graph: Graph) -> None:
    """Take back the present move."""
    counters = forest.counters[0]
    for at in range(counters.journalled):
        me = forest.nodes[forest.journal[at]]
        if me.via != me.old_via:
            link(forest, graph, forest.journal[at], me.old_via)
    counters.weight = counters.old_weight  # exactly, whatever the rounding
    for metric in range(forest.metrics.shape[1]):
        forest.totals[0, metric] = forest.totals[1, metric]
    keep(forest)


@inline
def is_key(nodes: Records, node: int) -> bool:
    """Whether a node of the forest is required or branches. Key paths run between such nodes."""
    me = nodes[node]
    return me.required or (me.child != NONE and nodes[me.child].next != NONE)


@step
def prune(forest: MutableForest, graph: Graph, node: int) -> None:
    """Remove a node that serves nobody, and so on upwards."""
    nodes = forest.nodes
    while node != NONE and not nodes[node].required and nodes[node].child == NONE:
        parent = nodes[node].parent
        link(forest, graph, node, ABSENT)
        node = parent


@step
def trim(forest: MutableForest, graph: Graph, root: int) -> int:
    """Cut a detached part back to its first key node, and return that node, or NONE."""
    while root != NONE and not is_key(forest.nodes, root):
        link(forest, graph, root, ABSENT)
        root = forest.nodes[root].child
    if root != NONE:
        link(forest, graph, root, DETACHED)
    return root


@step
def cut(forest: MutableForest, graph: Graph, node: int) -> int:
    """Remove the key path that enters a node. Return the root of the part that this detaches."""
    parent = forest.nodes[node].parent
    root = trim(forest, graph, node)
    prune(forest, graph, parent)
    return root


@step
def remove_subtree(forest: MutableForest, graph: Graph, root: int) -> None:
    """Remove a subtree, and leave each of its destinations detached."""
    parent = forest.nodes[root].parent
    for at in range(list_subtree(forest, root, len(forest.nodes))):
        node = forest.order[at]
        link(forest, graph, node, DETACHED if forest.nodes[node].required else ABSENT)
    prune(forest, graph, parent)


@step
def list_subtree(forest: MutableForest, root: int, most: int) -> int:
    """Put the top of a subtree in ``order``, parents first, and return how many nodes that is."""
    nodes, order = forest.nodes, forest.order
    order[0], taken, count = root, 0, 1
    while taken < count < most:
        child = nodes[order[taken]].child
        taken += 1
        while child != NONE and count < most:
            order[count] = child
            count += 1
            child = nodes[child].next
    forest.counters[0].work += count
    return count


@step
def next_detached(forest: MutableForest, graph: Graph) -> int:
    """Draw the root of a detached part, or NONE if the forest is whole."""
    counters = forest.counters[0]
    while counters.waiting:
        at = int(uniform(counters) * counters.waiting)
        node = forest.waiting[at]
        if forest.nodes[node].via == DETACHED:
            if is_key(forest.nodes, node):
                return node
            trim(forest, graph, node)
        else:
            counters.waiting -= 1
            forest.waiting[at], forest.nodes[node].waiting = forest.waiting[counters.waiting], False
    return NONE


@inline
def uniform(counters: Record) -> float:
    """Draw from [0, 1) by Marsaglia's multiply-with-carry, which never overflows 63 bits."""
    counters.random = 2083801278 * (counters.random & 0xFFFFFFFF) + (counters.random >> 32)
    return (counters.random & 0xFFFFFFFF) * 2.0**-32
