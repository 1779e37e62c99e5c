"""Vertex insertion: add a node, and let its links replace heavier key paths."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.jit import inline, step
from treecast.algorithms.search.draft import ABSENT, Draft, is_key, link, prune
from treecast.algorithms.search.terrain import Terrain


@step
def insert(draft: Draft, terrain: Terrain, node: int) -> bool:
    """Try an absent node as a branch point. Return whether the forest has changed."""
    nodes, first, end = draft.nodes, terrain.first[node], terrain.first[node + 1]
    neighbours = 0
    for at in range(first, end):
        neighbours += nodes[terrain.entries[at].tail].via != ABSENT
    draft.books[0].work += end - first
    if neighbours < 3:
        return False
    nodes[node].required, changed = True, False
    for at in range(first, end):
        entry = terrain.entries[at]
        if nodes[entry.tail].via == ABSENT:
            continue
        if nodes[node].via == ABSENT:
            link(draft, terrain, node, entry.arc)
        else:
            changed |= _exchange(draft, terrain, node, entry.arc)
    nodes[node].required = False
    prune(draft, terrain, node)
    return changed


@inline
def _exchange(draft: Draft, terrain: Terrain, node: int, arc: int) -> bool:
    """Add the link of an arc into the node, if it closes a cycle that has a heavier key path."""
    nodes, books = draft.nodes, draft.books[0]
    other, back = terrain.arcs[arc].tail, terrain.arcs[arc].reverse
    books.stamp += 1
    top = node
    while top != NONE:
        nodes[top].stamp = books.stamp
        top = nodes[top].parent
        books.work += 1
    top = other
    while top != NONE and nodes[top].stamp != books.stamp:
        top = nodes[top].parent
    gain, victim = _heaviest(draft, terrain, node, top, arc)
    other_gain, other_victim = _heaviest(draft, terrain, other, top, back)
    if other_gain > gain:
        gain, victim, node, arc = other_gain, other_victim, other, back
    if victim == NONE:
        return False
    while True:  # turn the path round, from the new link up to the victim
        parent, via = nodes[node].parent, nodes[node].via
        link(draft, terrain, node, arc)
        if node == victim:
            prune(draft, terrain, parent)
            return True
        node, arc = parent, terrain.arcs[via].reverse


@step
def _heaviest(draft: Draft, terrain: Terrain, start: int, top: int, arc: int) -> tuple[float, int]:
    """Return the most that is gained by feeding ``start`` through the arc, in place of a key path
    between it and ``top``, and the node at the foot of that path."""
    best, victim = 0.0, NONE
    if arc == NONE:
        return best, victim
    nodes, node, foot = draft.nodes, start, start
    outlay, saved, path = terrain.arcs[arc].weight, 0.0, 0.0
    while node != top and nodes[node].via >= 0:
        down = terrain.arcs[nodes[node].via]
        saved += down.weight
        if saved - outlay > best:
            best, victim = saved - outlay, foot
        if down.reverse == NONE:
            break
        path += terrain.arcs[down.reverse].weight
        node = down.tail
        if is_key(nodes, node):
            outlay, saved, path, foot = outlay + path - saved, 0.0, 0.0, node
        draft.books[0].work += 2
    return best, victim
