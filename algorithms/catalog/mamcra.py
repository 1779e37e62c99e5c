"""MAMCRA, by Kuipers and Van Mieghem: the baseline of Tsai and Chen."""

import numpy as np

from treecast.algorithms.arrays import NONE, Ints
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.pareto import ParetoSearch, cheapest_within_bounds, metrics_of
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import gave_up, keep_time, keeps_path_bounds, no_path, pruned
from treecast.algorithms.two_phase import PATH_BOUNDS


@register("mamcra", handles=PATH_BOUNDS)
def mamcra(problem: Problem) -> Solution:
    """The path to each destination that strains its bounds least, merged one by one.

    It looks at cost only if there is no bound, and may fail where a forest exists. The first phase
    is exact, and takes O(L m (L K + log n)) with L labels a node, which can grow exponentially.

    As described by Tsai and Chen, "Two algorithms for multi-constrained optimal multicast
    routing", section 1.2.
    """
    via, destinations = np.full(problem.node_count, NONE, np.int32), problem.destinations
    for count, path in enumerate(_samcra(problem), start=1):
        keep_time(problem)
        via = _merge(problem, via, path, destinations[:count])
    return Solution(trace(problem.arcs, via, destinations))


def _samcra(problem: Problem) -> list[Ints]:
    """Return each destination's path with the least largest share of a bound."""
    bounds, destinations = problem.path_bounds, problem.destinations
    if bounds.names:
        metrics = metrics_of(problem, bounds.values, bounds.limits, bounds.scale)
    else:
        metrics = cheapest_within_bounds(problem)
    search = ParetoSearch(problem, metrics, problem.sources, destinations)
    for destination in np.setdiff1d(destinations, search.reached(destinations)):
        raise no_path(problem, destination)
    return [search.path(destination) for destination in destinations]


def _merge(problem: Problem, via: Ints, path: Ints, served: Ints) -> Ints:
    """Add a path without a loop, keeping as much of the tree as the bounds allow.

    Try leaving the tree at the last node where they meet, then at each one before. Where they
    meet again after that, the path's way in replaces the tree's.
    """
    arcs = problem.arcs
    meetings = np.flatnonzero(via[arcs.head[path]] != NONE) + 1
    for start in (*meetings[::-1], 0):
        merged = via.copy()
        merged[arcs.head[path[start:]]] = path[start:]
        if keeps_path_bounds(problem, merged, served):
            return pruned(arcs, merged, served)
    raise gave_up(problem, served[-1])
