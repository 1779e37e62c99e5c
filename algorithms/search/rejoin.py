"""Join loose parts by their lightest paths, with no regard to path bounds."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.draft import ABSENT, Draft, link, list_subtree, next_loose, uniform
from treecast.algorithms.search.frontier import clear, pop, push
from treecast.algorithms.search.terrain import Terrain

JITTER = 0.3  # the largest share of an arc's weight that noise takes off
_TIE = 1e-3  # a share of the noise that only shuffles equals


@step
def rejoin(
    draft: Draft, terrain: Terrain, heap: Heap, ceiling: float, taboo: int, span: int
) -> bool:
    """Make the forest whole, unless its weight would pass the ceiling.

    No path enters the taboo node if that is absent, nor uses the arc that fed it before.
    A part may be entered at any of the ``span`` nodes nearest to its root.
    """
    while True:
        root = next_loose(draft, terrain)
        if root == NONE:
            return True
        whole = _seed(draft, terrain, heap, root, span)
        arc = _search(draft, terrain, heap, ceiling - draft.books[0].weight, taboo, whole)
        clear(heap)
        if arc == NONE:
            return False
        while arc != NONE:
            head = terrain.arcs[arc].head
            link(draft, terrain, head, arc)
            arc = draft.nodes[head].onward


@inline
def _seed(draft: Draft, terrain: Terrain, heap: Heap, root: int, span: int) -> bool:
    """Mark the top of a loose part, and start from each node at the price of making it the root.

    Return whether all of the part is marked.
    """
    nodes, books = draft.nodes, draft.books[0]
    books.stamp += 1
    count = list_subtree(draft, root, span)
    for at in range(count):
        node = draft.order[at]
        me = nodes[node]
        me.stamp, me.marked, me.onward, me.distance = books.stamp, True, NONE, 0.0
        if node != root:
            down = terrain.arcs[me.via]
            me.onward, me.distance = down.reverse, float("inf")
            if down.reverse == NONE:
                continue
            turning = terrain.arcs[down.reverse].weight - down.weight
            me.distance = nodes[me.parent].distance + turning
        push(heap, node, me.distance - _TIE * books.noise * uniform(books))
    return count < span


@inline
def _search(
    draft: Draft, terrain: Terrain, heap: Heap, bound: float, taboo: int, whole: bool
) -> int:
    """Return the first arc of the lightest path from another part, if lighter than the bound."""
    nodes, books = draft.nodes, draft.books[0]
    taboo_arc = NONE if taboo == NONE else nodes[taboo].old_via
    found, work = NONE, 0
    while heap.size[0] and heap.keys[0] + terrain.lightest < bound:
        node = pop(heap)
        distance = nodes[node].distance
        work += 6
        for at in range(terrain.first[node], terrain.first[node + 1]):
            entry = terrain.entries[at]
            work += 1
            reach, tail = distance + entry.weight, nodes[entry.tail]
            if reach >= bound:
                break
            if tail.via != ABSENT:
                if entry.arc != taboo_arc and not _is_own(draft, entry.tail, whole):
                    found, bound = entry.arc, reach
            elif reach + terrain.lightest < bound and entry.tail != taboo:
                fresh = tail.stamp != books.stamp
                if (fresh or reach < tail.distance) and entry.arc != taboo_arc:
                    reach -= min(JITTER * entry.weight, books.noise) * uniform(books)
                    tail.stamp, tail.distance, tail.onward = books.stamp, reach, entry.arc
                    push(heap, entry.tail, reach)
                    work += 3
    books.work += work
    return found


@inline
def _is_own(draft: Draft, node: int, whole: bool) -> bool:
    """Whether a node of the forest is in the marked part. The answer is noted on the way up."""
    nodes, books = draft.nodes, draft.books[0]
    if whole:
        return nodes[node].stamp == books.stamp
    top = node
    while top != NONE and nodes[top].stamp != books.stamp:
        top = nodes[top].parent
    own = top != NONE and nodes[top].marked
    while node != top:
        nodes[node].stamp, nodes[node].marked = books.stamp, own
        node = nodes[node].parent
        books.work += 1
    return own
