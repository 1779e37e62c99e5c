"""The default solver. docs/solver.md tells how it works."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import EVERYTHING, lookup, register
from treecast.algorithms.search.ascent import ascend
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.rounds import Search, allowance
from treecast.algorithms.search.task import Candidate, Task
from treecast.algorithms.search.terrain import make_terrain

EXACT_SECONDS = 10.0  # what an exact search may take when there is no time limit


@register("auto", handles=EVERYTHING)
def auto(problem: Problem) -> Solution:
    """Near optimal in milliseconds, for any problem.

    Anneals from the forest of ``fast``, which it never does worse than, and proves a lower bound by
    dual ascent. A time limit is used in full, unless that bound is met.

    After Uchoa and Werneck, "Fast local search for the Steiner problem in graphs", 2012, and Pajor,
    Uchoa and Werneck, "A robust and scalable algorithm for the Steiner problem in graphs", 2018.
    """
    if len(problem.destinations) == 1:
        with suppress(NoRouteFound):
            return _best_path(problem)
    builder = Builder(Task(problem))
    search = Search(builder, _first_forest(builder))
    search.optimise()
    return Solution(search.best.arcs, search.lower_bound)


def _best_path(problem: Problem) -> Solution:
    """One path is best found exactly, and quickly so."""
    if problem.bounded:
        return _exactly(problem, share=0.5)
    distance, via = dijkstra(problem.arcs, problem.cost, problem.sources)
    path = trace(problem.arcs, via, problem.destinations)
    return Solution(path, float(distance[problem.destinations[0]]))


def _first_forest(builder: Builder) -> Candidate:
    """Return a forest within all bounds, by ever dearer means."""
    forest = builder.construct()
    if forest and forest.excess:
        _refute_tree_bounds(builder.problem)
        search = Search(builder, forest)
        search.satisfy()
        forest = search.best
    return forest if forest and not forest.excess else _any_forest(builder.task)


def _refute_tree_bounds(problem: Problem) -> None:
    """Raise ``Infeasible`` if dual ascent shows that no forest keeps one of the tree bounds."""
    bounds = problem.tree_bounds
    for metric, asked, limit in zip(bounds.names, bounds.asked, bounds.limits, strict=True):
        terrain = make_terrain(problem.arcs, problem.network.metric(metric))
        seconds = problem.time_left() / (4 * len(bounds.names))
        least = ascend(problem, terrain, allowance(problem), seconds).value
        if least > limit:
            raise Infeasible(
                f"no forest keeps the tree bound {metric} <= {asked:.12g}: "
                f"every one has at least {least:.9g}",
                metric=metric,
                bound=float(asked),
            )


def _any_forest(task: Task) -> Candidate:
    """Return a forest within all bounds, or raise ``Infeasible`` or ``NoRouteFound``."""
    problem = task.problem
    free = replace(problem, cost=np.zeros_like(problem.cost), objective="cost")
    try:
        return task.judge(_exactly(free, share=1.0).arcs)._replace(excess=0.0)
    except NoRouteFound:
        raise NoRouteFound(
            f"no forest was found within the bounds on {problem.bounded}, though one may exist; "
            "loosen them, or set a longer time_limit"
        ) from None


def _exactly(problem: Problem, share: float) -> Solution:
    seconds = EXACT_SECONDS if problem.deadline is None else problem.time_left()
    return lookup("exact").route(replace(problem, deadline=time.monotonic() + share * seconds))
