"""M_MCOP: Tsai and Chen's method for strict bounds."""

import numpy as np

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.kernels.constrained import constrained_dijkstra
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.two_phase import PATH_BOUNDS, merging_phase, reverse_dijkstra

MAX_TABLE_BYTES = 1 << 30


@register("m-mcop", handles=PATH_BOUNDS)
def m_mcop(problem: Problem) -> Solution:
    """M_QDMR that looks ahead from the start, and splits a link's cost among those it can serve.

    No ratio is guaranteed, and it may fail where a forest exists. Takes
    O(|D| m (K + log n)) time and O(|D| n K) memory.

    Tsai and Chen, "Two algorithms for multi-constrained optimal multicast routing", Figure 7.
    """
    shares, destinations = problem.path_bounds.shares(), problem.destinations
    shape = problem.node_count, len(destinations), shares.shape[1]
    if (size := 8 * shape[0] * shape[1] * shape[2]) > MAX_TABLE_BYTES:
        raise NoRouteFound(
            f"m-mcop's look-ahead table would take {size >> 20} MiB, and it may have "
            f"{MAX_TABLE_BYTES >> 20}; m-qdmr needs none"
        )
    ahead, towards = np.empty(shape), reverse_dijkstra(problem)
    for number, destination in enumerate(destinations):
        ahead[:, number] = towards(destination)
    ends = problem.sources, destinations
    via = constrained_dijkstra(problem.arcs, problem.cost, shares, *ends, ahead)
    return merging_phase(problem, via, towards)
