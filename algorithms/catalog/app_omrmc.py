"""APP-OMRMC: Yang and Zhang's scaling and rounding."""

import math

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.errors import InvalidInput, NoRouteFound
from treecast.algorithms.kernels.labels import Metrics
from treecast.algorithms.network import as_number
from treecast.algorithms.pareto import ParetoSearch, TooManyPaths
from treecast.algorithms.problem import ROUNDING, Feature, Problem, Solution
from treecast.algorithms.registry import UNIFORM_BOUNDS, register
from treecast.algorithms.steps import gave_up, keep_time, least_ahead, within_bounds


@register("app-omrmc", handles=UNIFORM_BOUNDS, needs=Feature.TREE_BOUNDS)
def app_omrmc(problem: Problem, *, epsilon: float = 0.1) -> Solution:
    """One tree, grown by the path that leaves its largest rounded share of a bound smallest.

    Shares are rounded down to steps of ``epsilon / (n - 1)``. For one destination, theta is within
    ``epsilon`` of the least; for more, nothing is guaranteed, and it may fail where a forest
    exists. It does not look at cost. Takes |D| label searches, with O((n / epsilon) ** (K - 1))
    labels a node, and gives up before they would exhaust memory.

    Yang and Zhang, "An Approximation Scheme for Optimal Multicast Routing with Multiple QoS
    Constrains", section 3.1.
    """
    if not 1e-9 <= as_number(epsilon) < math.inf:
        raise InvalidInput(f"epsilon must be a finite number, 1e-9 or more, not {epsilon!r}")
    metrics = _scale_and_round(problem, (problem.node_count - 1) / float(epsilon))
    try:
        return within_bounds(problem, _grow(problem, metrics))
    except TooManyPaths as error:
        raise NoRouteFound(f"app-omrmc gave up: {error}; try a larger epsilon") from None


def _scale_and_round(problem: Problem, gamma: float) -> Metrics:
    """Step 1. Path bounds, which the paper lacks, follow as further metrics, unrounded."""
    shares, on_paths = problem.tree_bounds.shares(), problem.path_bounds
    count = shares.shape[1]
    return Metrics(
        values=np.column_stack([np.floor(shares * gamma), on_paths.values]),
        limits=np.append(np.full(count, np.ceil(gamma)), on_paths.limits * ROUNDING),
        scale=np.append(np.ones(count), np.zeros(len(on_paths.names))),
        ahead=np.empty((0, 0)),
        # Less than one step on any path: it only decides among paths that round alike.
        tie_break=shares.mean(axis=1) / problem.node_count,
    )


def _grow(problem: Problem, metrics: Metrics) -> Ints:
    """Steps 2 to 4. A label is a vertex of the expanded graph, made only when it is reached."""
    arcs, count = problem.arcs, len(problem.tree_bounds.names)
    via = np.full(problem.node_count, NONE, np.int32)
    tree, waiting = problem.sources, problem.destinations
    start: Floats = np.zeros((len(tree), len(metrics.limits)))  # the tree's totals, then path sums
    while len(waiting):
        keep_time(problem)
        aimed = metrics._replace(ahead=least_ahead(arcs, metrics.values, waiting))
        search = ParetoSearch(problem, aimed, tree, waiting, start=start, nearest_only=True)
        if not len(reached := search.reached(waiting)):
            raise gave_up(problem, waiting[0])
        path = search.path(reached[0])
        via[arcs.head[path]] = path
        along = start[tree == arcs.tail[path[0]]] + metrics.values[path].cumsum(axis=0)
        tree, start = np.append(tree, arcs.head[path]), np.vstack([start, along])
        start[:, :count] = along[-1, :count]
        waiting = waiting[via[waiting] == NONE]
    return via
