"""The plan of the search: a lower bound, then rounds of annealing and recombination."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.cooling import Run, run_annealing
from treecast.algorithms.search.dual_ascent import dual_ascent
from treecast.algorithms.search.instance import Candidate
from treecast.algorithms.search.weighted_graph import make_graph

_ROUNDS = 4  # the most without a time limit
_LEAST_ROUND = 100_000  # steps; less is worth neither a round of its own nor a second thread
_LONGEST_ROUND = 1 / 12  # of a time limit: rounds grow until they take this long
_ASCENT_TIME = 1 / 6  # of a time limit
_ELITE = 4  # how many of the best forests are recombined
_MERGING = 0.35  # the share of a round that goes to recombination
_GUIDANCE = 5.0  # how much a restart adds to an arc's weight for each unit of its reduced cost
# The share of moves that go uphill at first. Unit costs do best when cool, dense networks when hot.
_HEATS = (0.005, 0.05, 0.02, 0.15)
_MERGING_HEAT = 0.08


def work_budget(problem: Problem) -> int:
    """Return the steps that each of the two builders takes when there is no time limit.

    A session of ten destinations takes milliseconds, since a controller routes many a second.
    From three dozen the work stays level, and from five hundred it grows in proportion.
    """
    members, arcs = len(problem.destinations), len(problem.cost)
    bounds = len(problem.path_bounds.names) + len(problem.tree_bounds.names)
    for_members = min(700 * members**2, max(900_000, 1_800 * members))
    for_network = arcs * min(members, 30) // 2
    least = 150_000 if bounds else 60_000  # bounds make even a few members hard
    ample = 60 * members * arcs  # on a tiny network, more finds nothing better
    return min(max(for_members, for_network, least), ample) * min(1 + bounds, 5)


class Search:
    """Improves on a forest. Two builders share their results only between phases, so the outcome
    does not depend on how their threads are scheduled."""

    def __init__(self, builder: Builder, start: Candidate) -> None:
        self._instance, self._problem = builder.instance, builder.problem
        self._builders, self._elite = (builder, Builder(builder.instance, 1)), [start]
        self._guide, self._target = builder.instance.weight, 0.0
        self._lower_bounds = [0.0]

    @property
    def best(self) -> Candidate:
        return self._elite[0]

    @property
    def lower_bound(self) -> float:
        return self.best.value if self._good_enough() else max(self._lower_bounds)

    def optimise(self) -> None:
        """Search until the work or the time is used up, or the lower bound is met."""
        problem, instance = self._problem, self._instance
        if problem.time_left() <= 0:
            return
        work = work_budget(problem)
        ascent = work if problem.deadline is None else math.inf
        bound = dual_ascent(problem, instance.graph, ascent, _ASCENT_TIME * problem.time_left())
        self._guide = instance.weight + _GUIDANCE * bound.reduced
        self._lower_bounds.append(bound.value)
        self._target = bound.met_at
        self._run(_plan(problem, work))

    def satisfy(self) -> None:
        """Search until a forest keeps the tree bounds, or until a fixed amount of work is done."""
        self._target = math.inf
        self._run(iter([work_budget(self._problem) // 2] * 2 * _ROUNDS))

    def _good_enough(self) -> bool:
        return not self.best.excess and self.best.value <= self._target

    def _run(self, plan: Iterator[int]) -> None:
        with ThreadPoolExecutor(1, "treecast-search") as helper:
            try:
                for number, work in enumerate(plan):
                    for phase in (self._explore, self._recombine):
                        if self._good_enough() or self._problem.time_left() <= 0:
                            return
                        self._share(helper, phase(number, work), work)
            finally:
                self._builders[1].deadline = -math.inf  # so that Ctrl-C need not wait for it

    def _explore(self, number: int, work: int) -> Callable[[Builder], Candidate]:
        """Return the job of annealing from a new forest."""

        def job(builder: Builder) -> Candidate:
            priced = self._instance.has_tree_bounds
            guide = self._priced_guide(builder, work) if priced else self._guide
            start = builder.restart(guide, work // 2) or self.best
            heat = _HEATS[(2 * number + builder.number) % len(_HEATS)]
            steps, seconds = (1 - _MERGING) * work, (1 - _MERGING) * self._problem.time_left()
            return run_annealing(Run(start, heat, math.ceil(steps), seconds, self._target), builder)

        return job

    def _priced_guide(self, builder: Builder, work: int) -> Floats:
        """Ascend again at the builder's present prices, which gives a Lagrangian bound as well."""
        prices, problem = builder.prices(self.best), self._problem
        weight = prices.weigh(prices.values)
        graph = make_graph(problem.arcs, weight)
        bound = dual_ascent(problem, graph, work // 2, _ASCENT_TIME * problem.time_left())
        self._lower_bounds.append(prices.objective_bound(bound.value))
        return weight + _GUIDANCE * bound.reduced

    def _recombine(self, number: int, work: int) -> Callable[[Builder], Candidate]:
        """Return the job of annealing among the nodes of the best forests."""
        steps, seconds = math.ceil(_MERGING * work), self._problem.time_left()
        run = Run(self.best, _MERGING_HEAT, steps, seconds, self._target, self._union())
        return lambda builder: run_annealing(run, builder)

    def _union(self) -> Ints:
        arcs, used = self._problem.arcs, np.zeros(self._problem.node_count, np.bool_)
        used[self._problem.sources] = True
        for forest in self._elite:
            used[arcs.head[forest.arcs]] = True
        return np.flatnonzero(used[arcs.head] & used[arcs.tail]).astype(np.int32)

    def _share(self, helper: Executor, job: Callable[[Builder], Candidate], work: int) -> None:
        """Have both builders do a job, and keep the best forests."""
        mine, other = self._builders
        if work < _LEAST_ROUND:
            found = [job(mine), job(other)]
        else:
            running = helper.submit(job, other)
            found = [job(mine), running.result()]
        distinct = {forest.arcs.tobytes(): forest for forest in self._elite + found}
        self._elite = sorted(distinct.values(), key=lambda forest: forest.rank)[:_ELITE]


def _plan(problem: Problem, work: int) -> Iterator[int]:
    """Yield the steps of each round: first the fixed work, then more while there is time."""
    rounds, limit = min(max(work // _LEAST_ROUND, 1), _ROUNDS), problem.time_left()
    work //= rounds
    yield from [work] * rounds
    while problem.deadline is not None:
        began = time.monotonic()
        yield work
        if time.monotonic() - began < _LONGEST_ROUND * limit:
            work += work // 2
