"""P-MCF: the primary minimum-cost forest method of Teng et al."""

from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import closure_forest


@register("p-mcf", handles=Feature.SEVERAL_SOURCES)
def p_mcf(problem: Problem) -> Solution:
    """The minimum spanning tree of the members' closure, cut apart between the sources.

    Costs at most twice the optimum, in O(m log n).

    Teng, Guo, Hu, Xie and Ren, "Source Selection Problem in Multi-Source Multi-Destination
    Multicasting", Algorithm 1.
    """
    return Solution(closure_forest(problem, problem.sources, problem.destinations))
