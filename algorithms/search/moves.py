"""The moves: key-path exchange, key-vertex elimination and vertex insertion.

The first two are one move here: remove some key paths, and join the detached parts again.
"""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline
from treecast.algorithms.search.forest import (
    ABSENT,
    MutableForest,
    cut,
    list_subtree,
    remove_subtree,
    uniform,
)
from treecast.algorithms.search.insertion import insert
from treecast.algorithms.search.labels import Labels
from treecast.algorithms.search.reconnect import reconnect
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.weighted_graph import Graph

_ELIMINATION = 0.75  # the chance that the key paths below a node go, besides the one above it
_SPREAD = 0.3  # the chance, each time, that the same is then done at a detached part's root
_MOST_CUTS = 8  # below a destination, which may be a hub
_TABU = 0.65  # the chance that one removed node or arc may not come back
_TABU_PIVOT = 0.5  # the chance that this is the node of the move
_SPAN = 6  # a detached part can be entered at over n times so many nodes with a chance of 1 / n

# Under path bounds:
_WHOLE_SUBTREE = 0.2  # the chance that a small subtree goes whole
_SMALL_SUBTREE = 24  # nodes
_LABELLING = 0.7  # the chance that parts are joined by labels, not first by weight alone
_DISPLACEMENT = 0.6  # the chance that such a path may put other destinations over their bounds
_CEILING_MARGIN = 0.03  # of the weight: moving a node frees more than a path search foresees
_REPAIR_WORK = 200_000  # steps


@inline
def move(
    forest: MutableForest, graph: Graph, labels: Labels, heap: Heap, node: int, ceiling: float
) -> bool:
    """Change the forest at a node, and return whether it is then whole and within path bounds.

    It gives up once the weight is bound to pass the ceiling.
    """
    counters, bounded = forest.counters[0], len(labels.scale) > 0
    tabu, displacement = NONE, 0.0
    if forest.nodes[node].via == ABSENT:
        if not insert(forest, graph, node) or counters.weight > ceiling:
            return False
    else:
        _ruin(forest, graph, node, bounded)
        tabu, span = _draw_tabu(forest, node), _SPAN / (1 - uniform(counters))
        if bounded and uniform(counters) < _LABELLING:
            displacement = _DISPLACEMENT
        elif not reconnect(forest, graph, heap, ceiling, tabu, int(span)):
            return False
    if not bounded:
        return True
    ceiling += _CEILING_MARGIN * counters.old_weight * uniform(counters)
    last_step = counters.work + _REPAIR_WORK
    return repair(forest, graph, labels, heap, ceiling, tabu, displacement, last_step)


@inline
def _ruin(forest: MutableForest, graph: Graph, node: int, bounded: bool) -> None:
    """Remove the key path above a node, and by chance those below it, and so on downwards."""
    nodes, counters = forest.nodes, forest.counters[0]
    whole = bounded and uniform(counters) < _WHOLE_SUBTREE
    if whole and list_subtree(forest, node, _SMALL_SUBTREE) < _SMALL_SUBTREE:
        remove_subtree(forest, graph, node)
        return
    cut(forest, graph, node)
    chance = _ELIMINATION
    while uniform(counters) < chance:
        me, cuts = nodes[node], 0
        while me.via != ABSENT and me.child != NONE and (cuts < _MOST_CUTS or not me.required):
            cut(forest, graph, me.child)
            cuts += 1
        node, chance = forest.waiting[int(uniform(counters) * counters.waiting)], _SPREAD


@inline
def _draw_tabu(forest: MutableForest, node: int) -> int:
    """Without a tabu, most moves would only put back what they removed."""
    counters = forest.counters[0]
    if uniform(counters) >= _TABU:
        return NONE
    if uniform(counters) < _TABU_PIVOT:
        return node
    return forest.journal[int(uniform(counters) * counters.journalled)]
