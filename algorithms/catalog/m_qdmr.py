"""M_QDMR: the quicker of Tsai and Chen's two methods."""

import numpy as np

from treecast.algorithms.kernels.constrained import constrained_dijkstra
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.two_phase import PATH_BOUNDS, merging_phase, reverse_dijkstra


@register("m-qdmr", handles=PATH_BOUNDS)
def m_qdmr(problem: Problem) -> Solution:
    """A Dijkstra drawn through destinations with slack, then a graft for each one it missed.

    No ratio is guaranteed, and it may fail where a forest exists. Takes
    O(m (K + log n)), and as much again for each graft.

    Tsai and Chen, "Two algorithms for multi-constrained optimal multicast routing", Figure 2.
    """
    shares, ends = problem.path_bounds.shares(), (problem.sources, problem.destinations)
    via = constrained_dijkstra(problem.arcs, problem.cost, shares, *ends, np.empty((0, 0, 0)))
    return merging_phase(problem, via, reverse_dijkstra(problem))
