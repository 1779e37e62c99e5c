"""The default solver's first forest."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import EVERYTHING, register
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.search.instance import Instance


@register("fast", handles=EVERYTHING)
def fast(problem: Problem) -> Solution:
    """One pass of the shortest-path heuristic, for any problem, when every millisecond counts.

    Without bounds, and on an undirected network, it costs at most twice the optimum. Destinations
    that end up over a path bound are joined again by Pareto labels; under one path bound that
    always succeeds. While a tree bound is broken, the pass is repeated with Lagrangian weights.

    Takahashi and Matsuyama, "An approximate solution for the Steiner problem in graphs", 1980.
    """
    if not problem.path_bounds.names and not problem.tree_bounds.names:
        via = grow(problem.arcs, problem.cost, problem.sources, problem.destinations)
        return Solution(via[via != NONE])
    forest = Builder(Instance(problem)).construct()
    if forest is None or forest.excess:
        raise NoRouteFound(
            f"fast found no forest within the bounds on {problem.bounded}; auto looks further"
        )
    return Solution(forest.arcs)
