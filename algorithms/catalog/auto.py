"""The default solver. docs/solver.md tells how it works."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import EVERYTHING, lookup, register
from treecast.algorithms.search.rounds import Search
from treecast.algorithms.search.task import Candidate, Task
from treecast.algorithms.search.walker import Walker

EXACT_SECONDS = 10.0  # what an exact search may take when there is no time limit


@register("auto", handles=EVERYTHING)
def auto(problem: Problem) -> Solution:
    """Near optimal in milliseconds, for any problem.

    Anneals from the forest of ``fast``, which it never does worse than, and proves a lower bound by
    dual ascent. A time limit is used in full, unless that bound is met.

    After Uchoa and Werneck, "Fast local search for the Steiner problem in graphs", 2012, and Pajor,
    Uchoa and Werneck, "A robust and scalable algorithm for the Steiner problem in graphs", 2018.
    """
    task = Task(problem)
    if len(problem.destinations) == 1:
        with suppress(NoRouteFound):  # one path is best found exactly, and quickly so
            return _exactly(problem, 0.5)
    walker = Walker(task, 0)
    search = Search(task, walker, walker.construct() or _any_forest(task))
    search.run()
    if search.best.excess:
        search = Search(task, walker, _any_forest(task))
        search.run()
    return Solution(search.best.arcs, search.best.value if search.proven else search.lower_bound)


def _any_forest(task: Task) -> Candidate:
    """Return a forest within all bounds, or raise ``Infeasible`` or ``NoRouteFound``."""
    problem = task.problem
    free = replace(problem, cost=np.zeros_like(problem.cost), objective="cost")
    try:
        return task.judge(_exactly(free, 1.0).arcs)._replace(excess=0.0)
    except NoRouteFound:
        raise NoRouteFound(
            f"no forest was found within the bounds on {problem.bounded}, though one may exist; "
            "loosen them, or set a longer time_limit"
        ) from None


def _exactly(problem: Problem, share: float) -> Solution:
    seconds = EXACT_SECONDS if problem.deadline is None else problem.time_left()
    return lookup("exact").route(replace(problem, deadline=time.monotonic() + share * seconds))
