"""The plan of the search: a lower bound, then rounds of annealing and recombination."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from treecast.algorithms.search.ascent import Ascent
from treecast.algorithms.search.task import Candidate, Task
from treecast.algorithms.search.walker import SLICE, Walker

_ROUNDS = 4  # without a time limit
_LEAST_ROUND = 100_000  # steps; less is worth neither a round of its own nor a second thread
_ELITE = 4  # how many of the best forests are recombined
_MERGING = 0.35  # the share of a round that goes to recombination
_GUIDANCE = 5.0  # how much a restart adds to an arc's weight for each unit of its reduced cost
_ACCURACY = 1e-10  # of the lower bound, whose sums are rounded
# The share of moves that go uphill at first. Unit costs do best when cool, dense networks when hot.
_HEATS = (0.005, 0.05, 0.02, 0.15)
_MERGING_HEAT = 0.08
from treecast.algorithms.search.tune import Q


def allowance(task: Task) -> int:
    """Return the steps that each walker takes without a time limit. A step is some 10 ns."""
    problem = task.problem
    members, arcs = len(problem.destinations), len(problem.cost)
    work = min(20_000 * members, max(900_000, 2_800 * members))
    work = min(max(work, 15 * arcs), 60 * members * arcs)
    bounds = len(problem.path_bounds.names) + len(problem.tree_bounds.names)
    return int(work * min(1 + bounds, 5) * Q["W"])


class Search:
    """Improves on a forest. Two walkers share their results only between phases, so the outcome
    does not depend on how their threads are scheduled."""

    def __init__(self, task: Task, walker: Walker, start: Candidate) -> None:
        self._task, self._walkers, self._elite = task, (walker, Walker(task, 1)), [start]
        self._guide, self._target = task.weight, 0.0
        self.lower_bound = 0.0

    @property
    def best(self) -> Candidate:
        return self._elite[0]

    @property
    def proven(self) -> bool:
        return not self.best.excess and self.best.value <= self._target

    def run(self) -> None:
        problem, work = self._task.problem, allowance(self._task)
        if problem.time_left() <= 0:
            return
        self._find_bound(work // 2)
        rounds = min(max(work // _LEAST_ROUND, 1), _ROUNDS)
        work, number, limit = work // rounds, 0, problem.time_left()
        with ThreadPoolExecutor(1, "treecast-search") as helper:
            try:
                while not self.proven and problem.time_left() > 0:
                    if number >= rounds and problem.deadline is None:
                        break
                    began = time.monotonic()
                    self._round(helper, number, work)
                    number += 1
                    if number >= rounds and time.monotonic() - began < limit / Q["long"]:
                        work += work // 2
            finally:
                self._walkers[1].deadline = -math.inf  # so that Ctrl-C need not wait for it

    def _find_bound(self, work: int) -> None:
        """Ascend for the given work, or for a sixth of the time that is left."""
        task = self._task
        ascent, began = Ascent(task.problem, task.terrain), time.monotonic()
        stop = began + task.problem.time_left() / 6
        while not ascent.finished and time.monotonic() < stop and (work > 0 or stop < math.inf):
            ascent.advance(min(work, SLICE) if work > 0 else SLICE)
            work -= SLICE
        self._guide = task.weight + _GUIDANCE * ascent.slack
        self.lower_bound = ascent.bound * (1 - _ACCURACY)
        if (task.weight == np.rint(task.weight)).all():
            self.lower_bound = float(np.ceil(self.lower_bound))
        self._target = max(self.lower_bound, ascent.bound * (1 + 1e-12))

    def _round(self, helper: ThreadPoolExecutor, number: int, work: int) -> None:
        problem, best, target = self._task.problem, self.best, self._target

        def explore(walker: Walker) -> Candidate:
            turn = 2 * number + walker.number
            start = best
            if Q["fresh"] == 1 or number == 0 or (number // 2 + walker.number) % 2:
                start = walker.restart(self._guide, work // 2) or best
            seconds = problem.time_left() * (1 - _MERGING)
            heat = _HEATS[turn % len(_HEATS)]
            return walker.improve(start, heat, int(work * (1 - _MERGING)), target, seconds)

        self._share(helper, explore, work)
        if self.proven or problem.time_left() <= 0:
            return

        used = np.zeros(problem.node_count, np.bool_)
        used[problem.sources] = True
        for forest in self._elite:
            used[problem.arcs.head[forest.arcs]] = True
        union = np.flatnonzero(used[problem.arcs.head] & used[problem.arcs.tail]).astype(np.int32)

        def merge(walker: Walker) -> Candidate:
            share, seconds = int(work * _MERGING), problem.time_left()
            return walker.improve(self.best, _MERGING_HEAT, share, target, seconds, union)

        self._share(helper, merge, work)

    def _share(
        self, helper: ThreadPoolExecutor, job: Callable[[Walker], Candidate], work: int
    ) -> None:
        """Have both walkers do a job, and keep the best forests."""
        mine, other = self._walkers
        if work < _LEAST_ROUND:
            found = [job(mine), job(other)]
        else:
            running = helper.submit(job, other)
            found = [job(mine), running.result()]
        distinct = {forest.arcs.tobytes(): forest for forest in self._elite + found}
        self._elite = sorted(distinct.values(), key=lambda forest: forest.rank)[:_ELITE]
