"""The plan of the search: a lower bound, then rounds of annealing and recombination."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.cooling import Run, run_annealing
from treecast.algorithms.search.dual_ascent import LowerBound, dual_ascent
from treecast.algorithms.search.enumeration import enumerate_forests
from treecast.algorithms.search.instance import Candidate
from treecast.algorithms.search.relaxation import Relaxation
from treecast.algorithms.search.weighted_graph import make_graph

_ROUNDS = 4  # the most without a time limit
_LEAST_ROUND = 100_000  # steps; less is worth neither a round of its own nor a second thread
_LONGEST_ROUND = 1 / 12  # of a time limit: rounds grow until they take this long
_TRIALS, _LONG_RUN = 0.3, 0.55  # of a time limit: for such rounds, and then for one long one
_ASCENT_TIME = 1 / 6  # of a time limit
_ENUMERATED_ARCS = 300  # up to which all forests are tried first,
_ENUMERATION = 0.5  # with this share of the work
_STEPS_A_LAYERED_ARC = 100
_ELITE = 4  # how many of the best forests are recombined
_MERGING, _LONG_MERGING = 0.35, 0.1  # the share of a round that goes to recombination
_GUIDANCE = 5.0  # how much a restart adds to an arc's weight for each unit of its reduced cost
# The share of moves that go uphill at first. Unit costs do best when cool, dense networks when hot.
_HEATS = (0.005, 0.05, 0.02, 0.15)
_RIVALS = (0.03, 0.002, 0.13)  # under a time limit, these compete, and the winner stays
_MERGING_HEAT = 0.08

# Given a problem, some of its arcs, a forest of those and a deadline, it finds a better forest.
Merge = Callable[[Problem, Ints, Ints, float], Ints]


class _Round(NamedTuple):
    work: int  # steps
    merging: float = _MERGING
    restarting: float = 0.5  # the share of that which a restart may take besides
    is_extra: bool = False  # beyond the fixed work
    is_trial: bool = False  # of two heats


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

    def __init__(self, builder: Builder, start: Candidate, merge: Merge | None = None) -> None:
        self._merge = merge
        self._instance, self._problem = builder.instance, builder.problem
        self._builders, self._elite = (builder, Builder(builder.instance, 1)), [start]
        self._guide, self._target = builder.instance.weight, 0.0
        self._lower_bounds, self._round_began = [0.0], 0.0
        self._layers: Relaxation | None = None
        self._rivals = list(_RIVALS)  # the winner so far, and then its challengers in turn

    @property
    def best(self) -> Candidate:
        return self._elite[0]

    @property
    def lower_bound(self) -> float:
        return self.best.value if self._good_enough() else max(self._lower_bounds)

    def optimise(self, fixed_work: bool = False) -> None:
        """Search until the work or the time is used up, or the lower bound is met."""
        problem, instance = self._problem, self._instance
        if problem.time_left() <= 0:
            return
        work, ends = work_budget(problem), (problem.sources, problem.destinations)
        small = len(problem.cost) <= _ENUMERATED_ARCS
        usable = instance.usable if instance.has_path_bounds else None
        fixed_work |= problem.deadline is None
        limits = work if fixed_work else math.inf, _ASCENT_TIME * problem.time_left()
        bound = dual_ascent(instance.graph, *ends, *limits, usable=usable, with_cuts=small)
        self._note(bound)
        if small and not self._good_enough():
            best, proved = enumerate_forests(instance, bound, self.best, int(_ENUMERATION * work))
            self._keep([best])
            self._target = best.value if proved else self._target
            work -= int(_ENUMERATION * work / 2)
        if self._good_enough():
            return
        most_arcs = work // _STEPS_A_LAYERED_ARC
        if instance.has_path_bounds and most_arcs > len(problem.cost):
            self._layers = Relaxation.of(instance, most_arcs)
        if self._layers:
            self._note(bound := self._layers.bound(instance.weight, *limits))
        self._guide = self._guided(instance.weight, bound)
        self._run(_plan(problem, work, fixed_work))

    def _note(self, bound: LowerBound) -> None:
        self._lower_bounds.append(bound.value)
        self._target = max(self._target, bound.met_at)

    def _guided(self, weight: Floats, bound: LowerBound) -> Floats:
        """Return the weights for restarts: of the layered arcs, if there are any."""
        weight = self._layers.graph.weigh(weight) if self._layers else weight
        return weight + _GUIDANCE * bound.reduced

    def satisfy(self, target: float = math.inf) -> None:
        """Search until a forest keeps the tree bounds and the target, or fixed work is done."""
        self._target = target
        self._run(iter([_Round(work_budget(self._problem) // 2)] * 2 * _ROUNDS))

    def _good_enough(self) -> bool:
        return not self.best.excess and self.best.value <= self._target

    def _run(self, plan: Iterator[_Round]) -> None:
        with ThreadPoolExecutor(1, "treecast-search") as helper:
            try:
                for number, round_ in enumerate(plan):
                    self._round_began = time.monotonic()
                    for phase in (self._explore, self._recombine):
                        if self._good_enough() or self._problem.time_left() <= 0:
                            return
                        found = self._share(helper, phase(number, round_), round_.work)
                        if round_.is_trial and phase == self._explore:
                            self._judge_heats(*found)
            finally:
                self._builders[1].deadline = -math.inf  # so that Ctrl-C need not wait for it

    def _heat(self, number: int, round_: _Round, builder: Builder) -> float:
        if not round_.is_extra:
            return _HEATS[(2 * number + builder.number) % len(_HEATS)]
        return self._rivals[builder.number if round_.is_trial else 0]

    def _judge_heats(self, holder: Candidate, challenger: Candidate) -> None:
        first, second, third = self._rivals
        wins = challenger.rank < holder.rank
        self._rivals = [second, third, first] if wins else [first, third, second]

    def _explore(self, number: int, round_: _Round) -> Callable[[Builder], Candidate]:
        """Return the job of annealing from a new forest."""
        work, share = int(round_.restarting * round_.work), 1 - round_.merging

        def job(builder: Builder) -> Candidate:
            priced = self._instance.has_tree_bounds
            guide = self._priced_guide(builder, work) if priced else self._guide
            if self._layers:
                start = builder.restart_on_layers(self._layers, guide, work) or self.best
            else:
                start = builder.restart(guide, work) or self.best
            heat = self._heat(number, round_, builder)
            steps, seconds = share * round_.work, share * self._problem.time_left()
            return run_annealing(Run(start, heat, math.ceil(steps), seconds, self._target), builder)

        return job

    def _priced_guide(self, builder: Builder, work: int) -> Floats:
        """Ascend again at the builder's present prices, which gives a Lagrangian bound as well."""
        prices, problem = builder.prices(self.best), self._problem
        weight = prices.weigh(prices.values)
        limits = work, _ASCENT_TIME * problem.time_left()
        if self._layers:
            bound = self._layers.bound(weight, *limits)
        else:
            graph = make_graph(problem.arcs, weight)
            bound = dual_ascent(graph, problem.sources, problem.destinations, *limits)
        self._lower_bounds.append(prices.objective_bound(bound.value))
        return self._guided(weight, bound)

    def _recombine(self, number: int, round_: _Round) -> Callable[[Builder], Candidate]:
        """Return the job of annealing among the nodes of the best forests."""
        steps, seconds = math.ceil(round_.merging * round_.work), self._problem.time_left()
        union, took = self._union(), time.monotonic() - self._round_began
        heat = min(_MERGING_HEAT, self._rivals[0]) if round_.is_extra else _MERGING_HEAT
        run = Run(self.best, heat, steps, seconds, self._target, union)

        def job(builder: Builder) -> Candidate:
            if not self._merge or builder.number or number < _ROUNDS - 1:
                return run_annealing(run, builder)
            deadline = time.monotonic() + min(took, seconds / 2)
            arcs = self._merge(self._problem, union, self.best.arcs, deadline)
            return self._instance.evaluate(arcs[np.argsort(self._problem.arcs.head[arcs])])

        return job

    def _union(self) -> Ints:
        arcs, used = self._problem.arcs, np.zeros(self._problem.node_count, np.bool_)
        used[self._problem.sources] = True
        for forest in self._elite:
            used[arcs.head[forest.arcs]] = True
        return np.flatnonzero(used[arcs.head] & used[arcs.tail]).astype(np.int32)

    def _share(
        self, helper: Executor, job: Callable[[Builder], Candidate], work: int
    ) -> list[Candidate]:
        """Have both builders do a job, and keep the best forests."""
        mine, other = self._builders
        if work < _LEAST_ROUND:
            found = [job(mine), job(other)]
        else:
            running = helper.submit(job, other)
            found = [job(mine), running.result()]
        self._keep(found)
        return found

    def _keep(self, found: list[Candidate]) -> None:
        distinct = {forest.arcs.tobytes(): forest for forest in self._elite + found}
        self._elite = sorted(distinct.values(), key=lambda forest: forest.rank)[:_ELITE]


def _plan(problem: Problem, work: int, fixed_work: bool) -> Iterator[_Round]:
    """Yield the fixed work, and then more while there is time.

    Many short rounds settle easy problems, and show which heat suits. Hard ones need slow cooling.
    """
    rounds, limit = min(max(work // _LEAST_ROUND, 1), _ROUNDS), problem.time_left()
    work //= rounds
    yield from [_Round(work)] * rounds
    long_run_at = (1 - _TRIALS) * limit
    while not fixed_work:
        began = time.monotonic()
        yield _Round(work, is_extra=True, is_trial=True)
        took = time.monotonic() - began
        if problem.time_left() < long_run_at:
            long_run_at = -math.inf
            steps = int(work * _LONG_RUN * limit / max(took, 1e-6))
            yield _Round(steps, _LONG_MERGING, _LONG_MERGING / 2, is_extra=True)
        elif took < _LONGEST_ROUND * limit:
            work += work // 2
