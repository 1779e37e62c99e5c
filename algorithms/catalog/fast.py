"""One constructive pass."""

from treecast.algorithms.arrays import NONE
from treecast.algorithms.catalog.spt import spt
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import EVERYTHING, register
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.validation import BrokenResult, validate
from dataclasses import replace


@register("fast", handles=EVERYTHING)
def fast(problem: Problem) -> Solution:
    """One pass of the shortest-path heuristic, for any problem."""
    on_paths, on_tree = problem.path_bounds, problem.tree_bounds
    shares = sum(b.values @ (1 / (b.limits + 1e-12)) for b in (on_paths, on_tree))
    for weight in (problem.cost, shares)[problem.objective == "theta" :]:
        via = grow(problem.arcs, weight, problem.sources, problem.destinations)
        for arcs in (via[via != NONE], None):
            arcs = spt(replace(problem, cost=weight)).arcs if arcs is None else arcs
            try:
                return Solution(validate(problem, arcs) if shares.any() else arcs)
            except BrokenResult:
                continue
    raise NoRouteFound("no forest was found within the bounds")
