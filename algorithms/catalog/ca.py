"""CA: the combination algorithm of Ren, Cheng and Guo."""

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.pareto import ParetoSearch, cheapest_within_bounds
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import least_delay_forest, quickest_forest


@register("ca", handles=Feature.SEVERAL_SOURCES | Feature.DIRECTED_LINKS | Feature.A_PATH_BOUND)
def ca(problem: Problem) -> Solution:
    """Each destination's cheapest path within the delay bound, combined into a forest.

    Finds a forest whenever there is one, at no more than |D| times the optimum. Takes one label
    search: O(L m (L + log n)) with L labels a node, and L is at most the bound for whole delays.
    If that runs out of time or memory, the answer is the least-delay forest, which has no ratio.

    Ren, Cheng and Guo, "Minimum-Cost Forest for Uncertain Multicast with Delay Constraints",
    Algorithm 2.
    """
    metrics = cheapest_within_bounds(problem)
    try:
        search = ParetoSearch(problem, metrics, problem.sources, problem.destinations)
    except NoRouteFound:
        return Solution(quickest_forest(problem))
    paths = [search.path(destination) for destination in problem.destinations]
    return Solution(least_delay_forest(problem, paths))
