"""The shortest-path forest, as PIM would build it."""

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register


@register("spt", handles=Feature.SEVERAL_SOURCES | Feature.DIRECTED_LINKS)
def spt(problem: Problem) -> Solution:
    """Each destination's cheapest path from its nearest source.

    Costs at most |D| times the optimum, in O(m log n).
    """
    _, via = dijkstra(problem.arcs, problem.cost, problem.sources)
    chosen: dict[int, None] = {}
    for node in problem.destinations:
        while via[node] != NONE and via[node] not in chosen:
            chosen[via[node]] = None
            node = problem.arcs.tail[via[node]]
    return Solution(np.array(list(chosen), np.int32))
