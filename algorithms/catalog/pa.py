"""PA: the partition algorithm of Ren, Cheng and Guo."""

import numpy as np

from treecast.algorithms.arrays import Ints
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.kernels.labels import Metrics
from treecast.algorithms.pareto import ParetoSearch, cheapest_within_bounds
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import keep_time, least_delay_forest, quickest_forest


@register("pa", handles=Feature.SEVERAL_SOURCES | Feature.DIRECTED_LINKS | Feature.A_PATH_BOUND)
def pa(problem: Problem) -> Solution:
    """A delay-bounded tree for each source over the destinations that it serves most cheaply.

    Finds a forest whenever there is one, at no more than |D| times the optimum. Takes |D| label
    searches, each as long as CA, and falls back on the least-delay forest as CA does.

    Ren, Cheng and Guo, "Minimum-Cost Forest for Uncertain Multicast with Delay Constraints",
    Algorithm 1.
    """
    metrics, destinations = cheapest_within_bounds(problem), problem.destinations
    try:
        from_sources = ParetoSearch(problem, metrics, problem.sources, destinations)
    except NoRouteFound:
        return Solution(quickest_forest(problem))
    source_of = problem.arcs.tail[[from_sources.path(node)[0] for node in destinations]]
    paths = []
    for source in np.unique(source_of):
        paths += _spanning_tree(problem, metrics, from_sources, destinations[source_of == source])
    return Solution(least_delay_forest(problem, paths))


def _spanning_tree(
    problem: Problem, metrics: Metrics, from_sources: ParetoSearch, waiting: Ints
) -> list[Ints]:
    """Span a group's closure of constrained cheapest paths, as Kompella, Pasquale and Polyzos do.

    This is Prim's algorithm over the closure edges that keep the bound. The edge straight from the
    source always does, so it cannot get stuck, and the closure can be found a row at a time.
    """
    path = {node: from_sources.path(node) for node in waiting.tolist()}
    cost = np.empty(problem.node_count)
    delay = np.empty((problem.node_count, len(problem.path_bounds.names)))
    sums = from_sources.sums(waiting)
    cost[waiting], delay[waiting] = sums[:, 0], sums[:, 1:]
    while len(waiting) > 1:
        nearest = waiting[[cost[waiting].argmin()]]
        waiting = waiting[waiting != nearest]
        # A path dearer than every edge in hand is of no use.
        limits = np.append(cost[waiting].max(), metrics.limits[1:])
        try:
            keep_time(problem)
            row = ParetoSearch(problem, metrics._replace(limits=limits), nearest, waiting)
        except NoRouteFound:
            break  # the edges in hand span the group too
        reached = row.reached(waiting)
        sums = row.sums(reached)
        arrival = delay[nearest] + sums[:, 1:]
        better = (sums[:, 0] < cost[reached]) & (arrival <= problem.path_bounds.asked).all(axis=1)
        cost[reached[better]], delay[reached[better]] = sums[better, 0], arrival[better]
        path.update((node, row.path(node)) for node in reached[better].tolist())
    return list(path.values())
