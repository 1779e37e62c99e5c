"""The default solver. docs/solver.md tells how it works."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.reduction.graph import is_reducible
from treecast.algorithms.reduction.reducer import Reducer
from treecast.algorithms.registry import EVERYTHING, lookup, register
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.dual_ascent import dual_ascent
from treecast.algorithms.search.instance import Candidate, Instance
from treecast.algorithms.search.rounds import Search, work_budget
from treecast.algorithms.search.weighted_graph import make_graph

_EXACT_SECONDS = 10.0  # what an exact search may take when there is no time limit
_EXACT_TIME = 0.75  # and when there is one, its share of what is left
_FINISH_SECONDS, _FINISH_SECONDS_AN_ARC = 0.003, 2e-7
_REDUCING_SECONDS, _REDUCING_SECONDS_AN_ARC = 0.2, 8e-6  # the least limit that pays for it
_EXPANDING_SECONDS_AN_ARC = 2e-7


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
    problem = _with_time_to_finish(problem)
    least_s = _REDUCING_SECONDS + _REDUCING_SECONDS_AN_ARC * len(problem.cost)
    if least_s < problem.time_left() < math.inf and is_reducible(problem):
        return _by_reduction(problem)
    builder = Builder(Instance(problem))
    search = Search(builder, _first_forest(builder))
    search.optimise()
    return Solution(search.best.arcs, search.lower_bound)


def _by_reduction(problem: Problem) -> Solution:
    """With time to spare, shrink the network first, and try to prove what is left."""

    def after(share: float) -> float:
        return time.monotonic() + share * problem.time_left()

    incumbent = Incumbent(problem)
    incumbent.offer(lookup("fast").route(problem).arcs)
    reducer = Reducer(problem, incumbent)
    reducer.reduce(after(0.3))
    reducer.enumerate(after(0.2), math.inf)
    reducer.search(after(1) - _EXPANDING_SECONDS_AN_ARC * len(problem.cost), timed=True)
    assert incumbent.forest is not None
    return Solution(incumbent.forest, incumbent.value if incumbent.is_proved else incumbent.bound)


def _best_path(problem: Problem) -> Solution:
    """One path is best found exactly, and quickly so."""
    if problem.bounded:
        return _exactly(problem)
    distance, via = dijkstra(problem.arcs, problem.cost, problem.sources)
    path = trace(problem.arcs, via, problem.destinations)
    return Solution(path, float(distance[problem.destinations[0]]))


def _with_time_to_finish(problem: Problem) -> Problem:
    """Bring the deadline forward by what the last slice of work and the validation will take."""
    if problem.deadline is None:
        return problem
    finish = _FINISH_SECONDS + _FINISH_SECONDS_AN_ARC * len(problem.cost)
    return replace(problem, deadline=problem.deadline - min(finish, problem.time_left() / 4))


def _first_forest(builder: Builder) -> Candidate:
    """Return a forest within all bounds, by ever dearer means."""
    problem, start = builder.problem, builder.construct()
    if start is None or start.excess:
        _refute_tree_bounds(problem)
    forest = _satisfy(builder, start) or _any_forest(builder.instance)
    while forest is None and 0 < problem.time_left() < math.inf:
        forest = _satisfy(builder, builder.restart(builder.instance.weight, work_budget(problem)))
    if forest is None:
        raise NoRouteFound(
            f"no forest was found within the bounds on {problem.bounded}, though one may exist; "
            "loosen them, or set a longer time_limit"
        )
    return forest


def _satisfy(builder: Builder, forest: Candidate | None) -> Candidate | None:
    """Bring a forest within the tree bounds by annealing, if that can be done."""
    if forest and forest.excess:
        search = Search(builder, forest)
        search.satisfy()
        forest = search.best
    return forest if forest and not forest.excess else None


def _refute_tree_bounds(problem: Problem) -> None:
    """Raise ``Infeasible`` if dual ascent shows that no forest keeps one of the tree bounds."""
    bounds, ends = problem.tree_bounds, (problem.sources, problem.destinations)
    for column, (metric, asked) in enumerate(zip(bounds.names, bounds.asked, strict=True)):
        graph = make_graph(problem.arcs, bounds.column(column))
        seconds = problem.time_left() / (4 * len(bounds.names))
        least = dual_ascent(graph, *ends, work_budget(problem), seconds).value
        if least > bounds.limits[column]:
            raise Infeasible(
                f"no forest keeps the tree bound {metric} <= {asked:.12g}: "
                f"every one has at least {least:.9g}",
                metric=metric,
                bound=float(asked),
            )


def _any_forest(instance: Instance) -> Candidate | None:
    """Ask ``exact`` for a forest within all bounds at any cost. It may raise ``Infeasible``."""
    if instance.has_tree_bounds and instance.problem.time_left() <= 0:
        return None  # under path bounds alone, its first pass is quick and usually succeeds
    free = replace(instance.problem, cost=np.zeros_like(instance.problem.cost), objective="cost")
    with suppress(NoRouteFound):
        return instance.evaluate(_exactly(free).arcs)._replace(excess=0.0)
    return None


def _exactly(problem: Problem) -> Solution:
    seconds = _EXACT_SECONDS if problem.deadline is None else _EXACT_TIME * problem.time_left()
    return lookup("exact").route(replace(problem, deadline=time.monotonic() + seconds))
