"""Join detached parts by their lightest paths, with no regard to path bounds."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.forest import (
    ABSENT,
    MutableForest,
    link,
    list_subtree,
    next_detached,
    uniform,
)
from treecast.algorithms.search.inline_heap import clear, pop, push
from treecast.algorithms.search.weighted_graph import Graph

JITTER = 0.3  # the largest share of an arc's weight that noise takes off
_TIE = 1e-3  # a share of the noise that only shuffles equals


@step
def reconnect(
    forest: MutableForest, graph: Graph, heap: Heap, ceiling: float, tabu: int, span: int
) -> bool:
    """Make the forest whole, unless its weight would pass the ceiling.

    No path enters the tabu node if that is absent, nor uses the arc that fed it before.
    A part may be entered at any of the ``span`` nodes nearest to its root.
    """
    while True:
        root = next_detached(forest, graph)
        if root == NONE:
            return True
        whole = _seed(forest, graph, heap, root, span)
        arc = _search(forest, graph, heap, ceiling - forest.counters[0].weight, tabu, whole)
        clear(heap)
        if arc == NONE:
            return False
        while arc != NONE:
            head = graph.arcs[arc].head
            link(forest, graph, head, arc)
            arc = forest.nodes[head].onward


@inline
def _seed(forest: MutableForest, graph: Graph, heap: Heap, root: int, span: int) -> bool:
    """Mark the top of a detached part, and start from each node at the price of rerooting there.

    Return whether all of the part is marked.
    """
    nodes, counters = forest.nodes, forest.counters[0]
    counters.stamp += 1
    count = list_subtree(forest, root, span)
    for at in range(count):
        node = forest.order[at]
        me = nodes[node]
        me.stamp, me.marked, me.onward, me.distance = counters.stamp, True, NONE, 0.0
        if node != root:
            down = graph.arcs[me.via]
            me.onward, me.distance = down.reverse, float("inf")
            if down.reverse == NONE:
                continue
            turning = graph.arcs[down.reverse].weight - down.weight
            me.distance = nodes[me.parent].distance + turning
        push(heap, node, me.distance - _TIE * counters.noise * uniform(counters))
    return count < span


@inline
def _search(
    forest: MutableForest, graph: Graph, heap: Heap, bound: float, tabu: int, whole: bool
) -> int:
    """Return the first arc of the lightest path from another part, if lighter than the bound."""
    nodes, counters = forest.nodes, forest.counters[0]
    tabu_arc = NONE if tabu == NONE else nodes[tabu].old_via
    found, work = NONE, 0
    while heap.size[0] and heap.keys[0] + graph.lightest < bound:
        node = pop(heap)
        distance = nodes[node].distance
        work += 6
        for at in range(graph.first[node], graph.first[node + 1]):
            entry = graph.entries[at]
            work += 1
            reach, tail = distance + entry.weight, nodes[entry.tail]
            if reach >= bound:
                break
            if tail.via != ABSENT:
                if entry.arc != tabu_arc and not _is_own(forest, entry.tail, whole):
                    found, bound = entry.arc, reach
            elif reach + graph.lightest < bound and entry.tail != tabu:
                fresh = tail.stamp != counters.stamp
                if (fresh or reach < tail.distance) and entry.arc != tabu_arc:
                    reach -= min(JITTER * entry.weight, counters.noise) * uniform(counters)
                    tail.stamp, tail.distance, tail.onward = counters.stamp, reach, entry.arc
                    push(heap, entry.tail, reach)
                    work += 3
    counters.work += work
    return found


@inline
def _is_own(forest: MutableForest, node: int, whole: bool) -> bool:
    """Whether a node of the forest is in the marked part. The answer is noted on the way up."""
    nodes, counters = forest.nodes, forest.counters[0]
    if whole:
        return nodes[node].stamp == counters.stamp
    top = node
    while top != NONE and nodes[top].stamp != counters.stamp:
        top = nodes[top].parent
    own = top != NONE and nodes[top].marked
    while node != top:
        nodes[node].stamp, nodes[node].marked = counters.stamp, own
        node = nodes[node].parent
        counters.work += 1
    return own
