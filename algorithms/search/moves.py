"""The moves: key-path exchange, key-vertex elimination and vertex insertion.

The first two are one move here: remove some key paths, and join the loose parts again.
"""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline
from treecast.algorithms.search.draft import ABSENT, Draft, cut, dissolve, list_subtree, uniform
from treecast.algorithms.search.insertion import insert
from treecast.algorithms.search.labels import Labels
from treecast.algorithms.search.rejoin import rejoin
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.terrain import Terrain

_ELIMINATION = 0.75  # the chance that the key paths below a node go, besides the one above it
_SPREAD = 0.3  # the chance, each time, that the same then befalls a loose part's root
_MOST_CUTS = 8  # below a destination, which may be a hub
_TABOO = 0.65  # the chance that one removed node or arc may not come back
_TABOO_PIVOT = 0.5  # the chance that this is the node of the move
_SPAN = 6  # a loose part can be entered at more than n times so many nodes with a chance of 1 / n

# Under path bounds:
_DISSOLUTION = 0.2  # the chance that a small subtree goes whole
_SMALL_SUBTREE = 24  # nodes
_LABELLING = 0.7  # the chance that parts are joined by labels, not first by weight alone
_PUSHINESS = 0.6  # the chance that such a path may put other destinations over their bounds
_LEEWAY = 0.03  # of the weight: a path that moves a node frees more than its search foresees
_REPAIR_WORK = 200_000  # steps


@inline
def move(
    draft: Draft, terrain: Terrain, labels: Labels, heap: Heap, node: int, ceiling: float
) -> bool:
    """Change the forest at a node, and return whether it is then whole and within path bounds.

    It gives up once the weight is bound to pass the ceiling.
    """
    books, bounded = draft.books[0], len(labels.limits) > 0
    taboo, pushiness = NONE, 0.0
    if draft.nodes[node].via == ABSENT:
        if not insert(draft, terrain, node) or books.weight > ceiling:
            return False
    else:
        _ruin(draft, terrain, node, bounded)
        taboo = _draw_taboo(draft, node)
        if bounded and uniform(books) < _LABELLING:
            pushiness = _PUSHINESS
        elif not rejoin(draft, terrain, heap, ceiling, taboo, int(_SPAN / (1 - uniform(books)))):
            return False
    if not bounded:
        return True
    ceiling += _LEEWAY * books.old_weight * uniform(books)
    last_step = books.work + _REPAIR_WORK
    return repair(draft, terrain, labels, heap, ceiling, taboo, pushiness, last_step)


@inline
def _ruin(draft: Draft, terrain: Terrain, node: int, bounded: bool) -> None:
    """Remove the key path above a node, and by chance those below it, and so on downwards."""
    nodes, books = draft.nodes, draft.books[0]
    whole = bounded and uniform(books) < _DISSOLUTION
    if whole and list_subtree(draft, node, _SMALL_SUBTREE) < _SMALL_SUBTREE:
        dissolve(draft, terrain, node)
        return
    cut(draft, terrain, node)
    chance = _ELIMINATION
    while uniform(books) < chance:
        me, cuts = nodes[node], 0
        while me.via != ABSENT and me.child != NONE and (cuts < _MOST_CUTS or not me.required):
            cut(draft, terrain, me.child)
            cuts += 1
        node, chance = draft.waiting[int(uniform(books) * books.waiting)], _SPREAD


@inline
def _draw_taboo(draft: Draft, node: int) -> int:
    """Without a taboo, most moves would only put back what they removed."""
    books = draft.books[0]
    if uniform(books) >= _TABOO:
        return NONE
    if uniform(books) < _TABOO_PIVOT:
        return node
    return draft.journal[int(uniform(books) * books.journalled)]
