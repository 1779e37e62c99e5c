"""Steps that several of the published algorithms share."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import kruskal, trace
from treecast.algorithms.problem import Problem


def keep_time(problem: Problem) -> None:
    """Give up if the time limit has passed. For algorithms with no forest until they end."""
    if problem.time_left() <= 0:
        raise NoRouteFound("the time limit passed before a forest was found")


def shortest_within(arcs: Arcs, union: Ints, weight: Floats, roots: Ints, targets: Ints) -> Ints:
    """Return the forest of shortest paths to the targets that uses only arcs of the union."""
    allowed = np.full(len(weight), np.inf)
    allowed[union] = weight[union]
    return trace(arcs, dijkstra(arcs, allowed, roots)[1], targets)


def closure_forest(
    problem: Problem,
    sources: Ints,
    destinations: Ints,
    shared: Ints | None = None,
    rank: Floats | None = None,
) -> Ints:
    """Span the shortest-path closure of the nodes, one source a tree, and map it back to arcs.

    The closure is never built. Some minimum spanning tree of it uses only paths that cross from
    one node's Voronoi region straight into another's (Mehlhorn, "A faster approximation algorithm
    for the Steiner problem in graphs"), so one Dijkstra finds all the edges that matter. Merging
    the sources beforehand drops the same edges as cutting the heaviest between each two of them.

    ``shared`` nodes are spanned too, and pruned where they serve no destination. Of two equally
    long paths, the one whose crossing arc has the lower ``rank`` is preferred.
    """
    arcs, cost = problem.arcs, problem.cost
    spanned = np.concatenate([sources, destinations, *([] if shared is None else [shared])])
    distance, via = dijkstra(arcs, cost, spanned)
    region = _roots(arcs, via)

    crossing = np.flatnonzero(region[arcs.tail] < region[arcs.head])
    length = distance[arcs.tail[crossing]] + cost[crossing] + distance[arcs.head[crossing]]
    crossing = crossing[np.lexsort((length,) if rank is None else (rank[crossing], length))]
    tails, heads = arcs.tail[crossing], arcs.head[crossing]
    taken = kruskal(problem.node_count, sources, region[tails], region[heads])

    union = np.append(crossing[taken], trace(arcs, via, np.append(tails[taken], heads[taken])))
    return shortest_within(arcs, np.append(union, arcs.twin[union]), cost, sources, destinations)


def _roots(arcs: Arcs, via: Ints) -> Ints:
    """Return the root of each node's tree, by pointer jumping."""
    above = np.where(via == NONE, np.arange(len(via), dtype=np.int32), arcs.tail[via])
    while not np.array_equal(higher := above[above], above):
        above = higher
    return above
