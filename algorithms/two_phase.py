"""What Tsai and Chen's methods share: a partial tree first, then a path for each node left out."""

from collections.abc import Callable

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints, reverse_arcs
from treecast.algorithms.kernels.constrained import look_ahead_dijkstra, summarise
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.problem import ROUNDING, Feature, Problem, Solution
from treecast.algorithms.steps import gave_up, keep_time, no_path, pruned, within_bounds
from treecast.algorithms.validation import path_sums

PATH_BOUNDS = (
    Feature.SEVERAL_SOURCES
    | Feature.DIRECTED_LINKS
    | Feature.A_PATH_BOUND
    | Feature.SEVERAL_PATH_BOUNDS
)


def reverse_dijkstra(problem: Problem) -> Callable[[int], Floats]:
    """Return a function from a destination to each node's shares on its way there (Figure 4).

    The way is the one with the least sum of shares. If even that sum is over K from every source,
    no path keeps all K bounds (Theorem 1), and the function raises ``Infeasible``.
    """
    back = reverse_arcs(problem.arcs)
    shares = problem.path_bounds.shares()[back.link]
    linear = shares.sum(axis=1)

    def towards(destination: int) -> Floats:
        keep_time(problem)
        root = np.array([destination], np.int32)
        length, via = dijkstra(back, linear, root)
        if length[problem.sources].min() > shares.shape[1] * ROUNDING:
            raise no_path(problem, destination)
        reached = np.flatnonzero(via != NONE).astype(np.int32)
        _, ahead, _ = path_sums(back, via, root, reached, shares)
        ahead[length == np.inf] = np.inf
        return ahead

    return towards


def merging_phase(problem: Problem, via: Ints, towards: Callable[[int], Floats]) -> Solution:
    """Graft each destination that the partial tree lacks, by a path that suits those it has."""
    arcs, destinations, shares = problem.arcs, problem.destinations, problem.path_bounds.shares()
    via = pruned(arcs, via, destinations)
    for destination in destinations[via[destinations] == NONE]:
        if via[destination] != NONE:
            continue
        tree, cost = trace(arcs, via, destinations), problem.cost.copy()
        cost[tree] = 0.0
        ahead, below = towards(destination), summarise(arcs, shares, tree)
        found = look_ahead_dijkstra(arcs, cost, shares, problem.sources, ahead, below)
        if found[destination] == NONE:
            raise gave_up(problem, destination)
        path = trace(arcs, found, np.array([destination]))
        via[arcs.head[path]] = path
        via = pruned(arcs, via, destinations)
    return within_bounds(problem, via)
