"""Steps that several of the published algorithms share."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints, reverse_arcs
from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import kruskal, trace
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.validation import path_sums


def keep_time(problem: Problem) -> None:
    """Give up if the time limit has passed. For algorithms with no forest until they end."""
    if problem.time_left() <= 0:
        raise NoRouteFound("the time limit passed before a forest was found")


def as_via(arcs: Arcs, forest: Ints) -> Ints:
    """Return the forest's arc into each node, or NONE."""
    via = np.full(len(arcs.first) - 1, NONE, np.int32)
    via[arcs.head[forest]] = forest
    return via


def pruned(arcs: Arcs, via: Ints, targets: Ints) -> Ints:
    """Return the arc into each node, without the branches that lead to no target."""
    return as_via(arcs, trace(arcs, via, targets))


def shortest_within(arcs: Arcs, union: Ints, weight: Floats, roots: Ints, targets: Ints) -> Ints:
    """Return the forest of shortest paths to the targets that uses only arcs of the union."""
    allowed = np.full(len(weight), np.inf)
    allowed[union] = weight[union]
    return trace(arcs, dijkstra(arcs, allowed, roots)[1], targets)


def least_delay_forest(problem: Problem, paths: list[Ints]) -> Ints:
    """Make a forest of paths that keep one bound, by Ren's pruning principle.

    Each node keeps its least-delay parent within the union, so no path grows slower.
    """
    arcs, bounds = problem.arcs, problem.path_bounds
    union = np.concatenate(paths)
    if not problem.network.directed:
        union = np.append(union, arcs.twin[union])
    delay = bounds.column(0) if bounds.names else problem.cost
    return shortest_within(arcs, union, delay, problem.sources, problem.destinations)


def quickest_forest(problem: Problem) -> Ints:
    """Return the least-delay paths, which keep one bound if any forest does."""
    return least_delay_forest(problem, [np.arange(len(problem.cost), dtype=np.int32)])


def keeps_path_bounds(problem: Problem, via: Ints, served: Ints) -> bool:
    """Say whether the arcs into the nodes join all of ``served`` to sources within the bounds."""
    bounds = problem.path_bounds
    _, sums, lost = path_sums(problem.arcs, via, problem.sources, served, bounds.values)
    return lost == NONE and bool((sums[served] <= bounds.limits_at(served)).all())


def within_bounds(problem: Problem, via: Ints) -> Solution:
    """Return the pruned forest of a method that may break a bound, or say which it broke."""
    forest, bounds = trace(problem.arcs, via, problem.destinations), problem.tree_bounds
    totals = bounds.values[forest].sum(axis=0)
    for metric in np.flatnonzero(totals > bounds.limits):
        raise NoRouteFound(
            f"the forest that was found has {bounds.names[metric]} = {totals[metric]:.12g}, "
            f"over the tree bound of {bounds.asked[metric]:.12g}"
        )
    if not keeps_path_bounds(problem, via, problem.destinations):
        raise NoRouteFound("the forest that was found breaks a path bound")
    return Solution(forest)


def no_path(problem: Problem, destination: int) -> Infeasible:
    """Return the error for a destination to which no one path keeps all the bounds."""
    name = problem.network.nodes[destination]
    message = f"no path to destination {name!r} keeps the bounds on {problem.bounded} together"
    return Infeasible(message, destination=name)


def gave_up(problem: Problem, destination: int) -> NoRouteFound:
    """Return the error for a destination that a heuristic could not add to its forest."""
    name = problem.network.nodes[destination]
    return NoRouteFound(
        f"no way was found to add destination {name!r} within the bounds on {problem.bounded}"
    )


def least_behind(arcs: Arcs, values: Floats, roots: Ints) -> Floats:
    """Return, for each node and each column of values, the least sum on a path from any root."""
    behind = np.empty((len(arcs.first) - 1, values.shape[1]))
    for column in range(values.shape[1]):
        behind[:, column] = dijkstra(arcs, np.ascontiguousarray(values[:, column]), roots)[0]
    return behind


def least_ahead(arcs: Arcs, values: Floats, targets: Ints) -> Floats:
    """Return, for each node and each column of values, the least sum on a path to any target."""
    back = reverse_arcs(arcs)
    return least_behind(back, values[back.link], targets)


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
    region = roots_of(arcs, via)

    crossing: Ints = np.flatnonzero(region[arcs.tail] < region[arcs.head]).astype(np.int32)
    length = distance[arcs.tail[crossing]] + cost[crossing] + distance[arcs.head[crossing]]
    crossing = crossing[np.lexsort((length,) if rank is None else (rank[crossing], length))]
    tails, heads = arcs.tail[crossing], arcs.head[crossing]
    taken = kruskal(problem.node_count, sources, region[tails], region[heads])

    union = np.append(crossing[taken], trace(arcs, via, np.append(tails[taken], heads[taken])))
    return shortest_within(arcs, np.append(union, arcs.twin[union]), cost, sources, destinations)


def roots_of(arcs: Arcs, via: Ints) -> Ints:
    """Return the root of each node's tree."""
    parent = np.arange(len(via), dtype=np.int32)
    parent[via != NONE] = arcs.tail[via[via != NONE]]
    return ancestors(parent)


def ancestors(parent: Ints) -> Ints:
    """Return the root above each item, by pointer jumping. A root is its own parent."""
    while not np.array_equal(higher := parent[parent], parent):
        parent = higher
    return parent
