"""The shortest-path forest, as PIM would build it."""

from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register


@register("spt", handles=Feature.SEVERAL_SOURCES | Feature.DIRECTED_LINKS)
def spt(problem: Problem) -> Solution:
    """Each destination's cheapest path from its nearest source.

    Costs at most |D| times the optimum, in O(m log n).
    """
    _, via = dijkstra(problem.arcs, problem.cost, problem.sources)
    return Solution(trace(problem.arcs, via, problem.destinations))
