"""Vertex insertion: add a node, and let its links replace heavier key paths."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.forest import ABSENT, MutableForest, is_key, link, prune
from treecast.algorithms.search.weighted_graph import Graph


@step
def insert(forest: MutableForest, graph: Graph, node: int) -> bool:
    """Try an absent node as a branch point. Return whether the forest has changed."""
    nodes, first, end = forest.nodes, graph.first[node], graph.first[node + 1]
    neighbours = 0
    for at in range(first, end):
        neighbours += nodes[graph.entries[at].tail].via != ABSENT
    forest.counters[0].work += end - first
    if neighbours < 3:
        return False
    nodes[node].required, changed = True, False
    for at in range(first, end):
        entry = graph.entries[at]
        if nodes[entry.tail].via == ABSENT:
            continue
        if nodes[node].via == ABSENT:
            link(forest, graph, node, entry.arc)
        else:
            changed |= _exchange(forest, graph, node, entry.arc)
    nodes[node].required = False
    prune(forest, graph, node)
    return changed


@inline
def _exchange(forest: MutableForest, graph: Graph, node: int, arc: int) -> bool:
    """Add the link of an arc into the node, if it closes a cycle that has a heavier key path."""
    nodes, counters = forest.nodes, forest.counters[0]
    other, back = graph.arcs[arc].tail, graph.arcs[arc].reverse
    counters.stamp += 1
    top = node
    while top != NONE:
        nodes[top].stamp = counters.stamp
        top = nodes[top].parent
        counters.work += 1
    top = other
    while top != NONE and nodes[top].stamp != counters.stamp:
        top = nodes[top].parent
    gain, dropped = _heaviest(forest, graph, node, top, arc)
    other_gain, other_dropped = _heaviest(forest, graph, other, top, back)
    if other_gain > gain:
        gain, dropped, node, arc = other_gain, other_dropped, other, back
    if dropped == NONE:
        return False
    while True:  # turn the path round, from the new link up to the dropped one
        parent, via = nodes[node].parent, nodes[node].via
        link(forest, graph, node, arc)
        if node == dropped:
            prune(forest, graph, parent)
            return True
        node, arc = parent, graph.arcs[via].reverse


@step
def _heaviest(
    forest: MutableForest, graph: Graph, start: int, top: int, arc: int
) -> tuple[float, int]:
    """Return the most that is gained by feeding ``start`` through the arc, in place of a key path
    between it and ``top``, and the node at the foot of that path."""
    best, dropped = 0.0, NONE
    if arc == NONE:
        return best, dropped
    nodes, node, foot = forest.nodes, start, start
    outlay, saved, path = graph.arcs[arc].weight, 0.0, 0.0
    while node != top and nodes[node].via >= 0:
        down = graph.arcs[nodes[node].via]
        saved += down.weight
        if saved - outlay > best:
            best, dropped = saved - outlay, foot
        if down.reverse == NONE:
            break
        path += graph.arcs[down.reverse].weight
        node = down.tail
        if is_key(nodes, node):
            outlay, saved, path, foot = outlay + path - saved, 0.0, 0.0, node
        forest.counters[0].work += 2
    return best, dropped
