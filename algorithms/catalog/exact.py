"""The optimum, or a proof that there is no forest."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.arrays import Ints
from treecast.algorithms.catalog.mamcra import mamcra
from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.milp.branch_and_cut import BranchAndCut
from treecast.algorithms.milp.program import Stopped
from treecast.algorithms.pareto import ParetoSearch, metrics_of
from treecast.algorithms.problem import ROUNDING, Problem, Solution
from treecast.algorithms.reduction.graph import is_reducible
from treecast.algorithms.reduction.reducer import Reducer
from treecast.algorithms.registry import EVERYTHING, lookup, register
from treecast.algorithms.steps import least_ahead, no_path

_RESCALE = 100  # prove again if the optimum is this many times below the scale of the proof
_SUBSET_STEPS = 2_000_000_000  # after which cuts take over
_LONGEST_SEARCH_S = 5.0
_MODEL_SECONDS_AN_ARC = 3e-6  # to build it, which nothing interrupts
_HEAD_START_S = 0.3  # under a time limit, the most that auto gets before the proof begins


@register("exact", handles=EVERYTHING)
def exact(problem: Problem) -> Solution:
    """The optimum of any problem, by reduction tests and integer programming on HiGHS.

    Optimal to HiGHS's tolerance, one part in a million; bounds are kept exactly. At the time limit
    it returns its best forest and lower bound. Takes exponential time at worst.
    """
    incumbent = Incumbent(problem)
    with suppress(NoRouteFound):
        incumbent.offer(lookup("fast").route(problem).arcs)
    if len(problem.destinations) == 1:
        with suppress(NoRouteFound):
            if incumbent.offer(path := _best_path(problem)):
                return Solution(path, incumbent.value)
    if incumbent.forest is None and problem.path_bounds.names:
        with suppress(NoRouteFound):  # it also names a destination that no one path can serve
            incumbent.offer(mamcra(problem).arcs)
    if problem.objective == "cost":
        distance, _ = dijkstra(problem.arcs, problem.cost, problem.sources)
        incumbent.raise_bound(float(distance[problem.destinations].max()))
    reduces = is_reducible(problem) and incumbent.forest is not None and not incumbent.is_proved
    floor = 0.0 if reduces else _improve(problem, incumbent)
    try:
        (_reduce_and_prove if reduces else _prove)(problem, incumbent)
    except Stopped as reason:
        if incumbent.forest is None:
            raise NoRouteFound(f"exact found no forest: {reason}") from None
        if problem.deadline is None:
            advice = "set time_limit to get its best forest and lower bound, or use auto"
            raise NoRouteFound(f"exact cannot prove an optimum: {reason}; {advice}") from None
        return Solution(incumbent.forest, max(incumbent.bound, floor))
    if incumbent.forest is None:
        raise Infeasible(
            f"no forest reaches every destination within the bounds on {problem.bounded}"
        )
    return Solution(incumbent.forest, incumbent.value)


def _prove(problem: Problem, incumbent: Incumbent) -> None:
    while not incumbent.is_proved:
        if problem.time_left() <= _MODEL_SECONDS_AN_ARC * len(problem.cost):
            raise Stopped("the time limit passed")
        proof = BranchAndCut(problem, incumbent, lookup("fast").route)
        proof.run()
        if incumbent.value * _RESCALE >= proof.typical:
            break


def _reduce_and_prove(problem: Problem, incumbent: Incumbent) -> None:
    """Shrink the network. Solve what is left by sets of terminals, or else by cuts."""

    def after(share: float) -> float:
        return time.monotonic() + share * problem.time_left()

    reducer = Reducer(problem, incumbent)
    reducer.reduce(after(0.5))
    reducer.enumerate(after(0.1), _SUBSET_STEPS / 50)
    if problem.deadline is not None:  # a better tree prunes more
        reducer.search(min(after(0.15), time.monotonic() + _LONGEST_SEARCH_S), timed=True)
        reducer.reduce(after(0.2))
    reducer.enumerate(after(0.7), _SUBSET_STEPS)
    if not incumbent.is_proved:
        rest = reducer.rest(problem.deadline)
        part = Incumbent(rest, below=incumbent.value - reducer.graph.fixed_cost)
        try:
            _prove(rest, part)
        finally:
            if part.forest is not None:
                reducer.offer(part.forest)
            reducer.note_bound(part.bound)


def _improve(problem: Problem, incumbent: Incumbent) -> float:
    """Have ``auto`` better the first forest, and return its lower bound, on which no proof rests.

    ``auto`` in turn calls ``exact`` only for one destination or with costs of zero.
    """
    if not incumbent.bound < incumbent.cutoff < np.inf or len(problem.destinations) == 1:
        return 0.0
    if problem.deadline is not None:
        seconds = min(problem.time_left() / 4, _HEAD_START_S)
        problem = replace(problem, deadline=time.monotonic() + seconds)
    with suppress(NoRouteFound):
        better = lookup("auto").route(problem)
        incumbent.offer(better.arcs)
        return better.lower_bound or 0.0
    return 0.0


def _best_path(problem: Problem) -> Ints:
    """Solve for one destination by label setting, which is far quicker there than branching.

    The limits have room for rounding, so the path is optimal if it proves valid.
    """
    on_paths, on_tree = problem.path_bounds, problem.tree_bounds
    values = np.column_stack([on_tree.values, on_paths.values])
    limits = np.append(on_tree.limits, on_paths.limits) * ROUNDING
    scale = np.append(on_tree.scale, np.zeros(len(on_paths.names)))
    if problem.objective == "cost":
        values, limits = np.column_stack([problem.cost, values]), np.append(np.inf, limits)
        scale = np.append(1.0, np.zeros(len(scale)))
    ahead = least_ahead(problem.arcs, values, problem.destinations)
    metrics = metrics_of(problem, values, limits, scale, ahead)
    search = ParetoSearch(problem, metrics, problem.sources, problem.destinations)
    if not len(search.reached(problem.destinations)):
        raise no_path(problem, problem.destinations[0])
    return search.path(problem.destinations[0])
