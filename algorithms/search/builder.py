"""Forests from scratch: the shortest-path heuristic, then whatever the bounds call for."""

import math
import time
from functools import cached_property

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.search.draft import SLICE, Draft, load, make_draft
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.search.labels import Labels, make_labels
from treecast.algorithms.search.pricing import Prices
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.task import Candidate, Task
from treecast.algorithms.search.terrain import Terrain, make_terrain

_PRICING_PASSES = 16
_LEAST_REPAIR = 500_000  # steps that the first forest may spend on path bounds
_REPAIR_PASSES = 40  # and besides, so many steps for each pair of an arc and a destination
_MOST_PAIRED = 100  # destinations; more do not add to that
_DEAD_ENDS = 16  # how often a destination may find no path at all before a repair gives up
_PERTURBATION = 1.5  # the largest share that a restart adds to the weights into a node


class Builder:
    """One thread's arrays, prices and random numbers. Each is made when it is first needed."""

    def __init__(self, task: Task, number: int = 0) -> None:
        self.task, self.problem, self.number = task, task.problem, number
        self.deadline = task.problem.deadline or math.inf  # another thread may bring it forward
        self._prices: Prices | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, self.number])

    @cached_property
    def draft(self) -> Draft:
        return make_draft(self.problem, self.task.metrics, int(self.random.integers(2**63)))

    @cached_property
    def labels(self) -> Labels:
        return make_labels(self.problem.path_bounds, self.task.least)

    @cached_property
    def heap(self) -> Heap:
        return new_heap(max(self.problem.node_count, len(self.labels.pool)))

    @property
    def steps(self) -> int:
        """The work that has been done on the draft so far."""
        return int(self.draft.books["work"][0])

    def prices(self, forest: Candidate) -> Prices:
        """Return the prices of the tree bounds. The first forest sets their scale."""
        self._prices = self._prices or Prices(self.task, forest.value)
        return self._prices

    def construct(self) -> Candidate | None:
        """Build one forest, and again at higher prices for as long as it breaks a tree bound."""
        pairs = len(self.problem.cost) * min(len(self.problem.destinations), _MOST_PAIRED)
        work = _LEAST_REPAIR + _REPAIR_PASSES * pairs
        best = latest = self._build(self.task.weight, work)
        for _ in range(_PRICING_PASSES):
            if not (best and latest and best.excess) or time.monotonic() >= self.deadline:
                break
            prices = self.prices(latest)
            prices.press(latest.shares)
            latest = self._build(prices.weigh(prices.values), work)
            if latest and latest.rank < best.rank:
                best = latest
        return best

    def restart(self, guide: Floats, work: int) -> Candidate | None:
        """Build a forest on weights near the guide's."""
        noise = self.random.random(self.problem.node_count)[self.problem.arcs.head]
        return self._build(guide * (1 + _PERTURBATION * noise), work)

    def _build(self, weight: Floats, work: int) -> Candidate | None:
        """Run the shortest-path heuristic, and spend at most this work on the path bounds."""
        problem, task = self.problem, self.task
        via = grow(problem.arcs, weight, problem.sources, problem.destinations)
        if task.has_path_bounds:
            terrain = task.terrain if weight is task.weight else make_terrain(problem.arcs, weight)
            if not self._repair(via, terrain, work):
                return None
            via = self.draft.nodes["via"]
        return task.judge(via[via >= 0])

    def _repair(self, via: Ints, terrain: Terrain, work: int) -> bool:
        load(self.draft, terrain, via)
        self.draft.books["noise"] = 0.0
        last_step, dead_ends = self.steps + work, 0
        while self.steps < last_step and dead_ends < _DEAD_ENDS:
            pause = min(self.steps + SLICE, last_step)
            if repair(self.draft, terrain, self.labels, self.heap, math.inf, NONE, 0.0, pause):
                return True
            if time.monotonic() >= self.deadline:
                break
            dead_ends += self.steps < pause
            self.draft.books["noise"] = math.inf  # it may be going round in circles
        return False
