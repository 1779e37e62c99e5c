"""One thread's share of the search. It calls the kernels a few milliseconds at a time."""

import math
import time
from functools import cached_property

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.search.annealing import Goal, anneal, make_memory
from treecast.algorithms.search.draft import Draft, load, make_draft
from treecast.algorithms.search.frontier import empty_heap
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.search.labels import Labels, make_labels
from treecast.algorithms.search.pricing import Prices
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.task import Candidate, Task
from treecast.algorithms.search.terrain import Terrain, make_terrain

SLICE = 200_000  # steps between two looks at the clock: about 2 ms
_PRICED_SLICE = 20_000  # steps between two changes of prices, on a small network
_PRICING_PASSES = 16
_REPAIR_WORK = 500_000
_WIDTH = 4
from treecast.algorithms.search.tune import Q


class Walker:
    def __init__(self, task: Task, number: int) -> None:
        self.task, self.problem, self.number = task, task.problem, number
        self.deadline = task.problem.deadline or math.inf  # another thread may bring it forward
        self._prices: Prices | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, self.number])

    @cached_property
    def _draft(self) -> Draft:
        return make_draft(self.problem, self.task.metrics, int(self.random.integers(2**63)))

    @cached_property
    def _labels(self) -> Labels:
        bounds = self.problem.path_bounds
        size = _WIDTH * len(self.problem.cost) + 1 if self.task.has_path_bounds else 0
        return make_labels(bounds.values, bounds.limits, self.task.least, size, _WIDTH)

    @cached_property
    def _heap(self) -> Heap:
        return empty_heap(max(self.problem.node_count, len(self._labels.pool)))

    def construct(self) -> Candidate | None:
        """Build one forest, and again at higher prices for as long as it breaks a tree bound."""
        work = _REPAIR_WORK + 40 * len(self.problem.cost) * len(self.problem.destinations)
        best = latest = self.build(self.task.weight, work)
        for _ in range(_PRICING_PASSES):
            if best is None or latest is None or not best.excess:
                break
            if time.monotonic() >= self.deadline:
                break
            prices = self._priced(latest)
            prices.press(latest.shares)
            latest = self.build(prices.weigh(prices.values), work)
            if latest is not None and latest.rank < best.rank:
                best = latest
        return best

    def build(self, weight: Floats, work: int) -> Candidate | None:
        """Run the shortest-path heuristic, and spend at most this work on the path bounds."""
        problem, task = self.problem, self.task
        via = grow(problem.arcs, weight, problem.sources, problem.destinations)
        if task.has_path_bounds:
            terrain = task.terrain if weight is task.weight else make_terrain(problem.arcs, weight)
            if not self._repair(via, terrain, work):
                return None
            via = self._draft.nodes["via"]
        return task.judge(via[via >= 0])

    def _repair(self, via: Ints, terrain: Terrain, work: int) -> bool:
        draft, books = self._draft, self._draft.books
        load(draft, terrain, via)
        books["noise"] = 0.0
        end = int(books["work"][0]) + work
        while books["work"][0] < end:
            pause = min(int(books["work"][0]) + SLICE, end)
            if repair(draft, terrain, self._labels, self._heap, math.inf, NONE, 0.0, pause):
                return True
            if time.monotonic() >= self.deadline:
                break
            books["noise"] = math.inf  # it may be going round in circles
        return False

    def improve(
        self,
        start: Candidate,
        heat: float,
        work: int,
        target: float,
        seconds: float = math.inf,
        open_arcs: Ints | None = None,
    ) -> Candidate:
        """Anneal until the work or the time is used up, or the target is reached."""
        task, draft, arcs = self.task, self._draft, self.problem.arcs
        began, memory = time.monotonic(), make_memory(self.problem.node_count)
        state, via = memory.state, np.full(self.problem.node_count, NONE, np.int32)
        via[arcs.head[start.arcs]] = start.arcs
        weights = np.sort(task.weight[start.arcs])
        weights = weights[weights > 0] if weights[-1] else np.ones(1)
        state["temperature"] = 0.2 * weights[len(weights) // 3]
        state["P"] = list(Q.values())[:16]
        stride = SLICE
        if task.has_tree_bounds:
            stride = max(_PRICED_SLICE, 10 * len(arcs.head))
        else:
            terrain, goal = task.terrain, Goal(task.limits, task.limits, False)
            if open_arcs is not None:
                terrain = make_terrain(arcs, task.weight, open_arcs)
            load(draft, terrain, via)
        stride = min(stride, work)
        done, shares, progress, first = 0, start.shares, 0.0, int(draft.books["work"][0])
        while True:
            if task.has_tree_bounds:
                terrain, goal = self._reprice(start, shares, open_arcs)
                load(draft, terrain, via)
            cooling = heat * (1 - progress), heat * max(1 - progress - stride / work, 0.0)
            anneal(draft, terrain, arcs.head, self._labels, self._heap, goal, memory, cooling, stride)
            done, now = int(draft.books["work"][0]) - first, time.monotonic()
            progress = max(done / work, (now - began) / seconds)
            reached = not state["best_excess"][0] and state["best_value"][0] <= target
            if reached or progress >= 1 or now >= self.deadline:
                return task.judge(memory.best[memory.best >= 0])
            if task.has_tree_bounds:
                via, shares = draft.nodes["via"].copy(), draft.totals[0, :-1] / task.limits

    def _reprice(
        self, start: Candidate, shares: Floats, open_arcs: Ints | None
    ) -> tuple[Terrain, Goal]:
        prices = self._priced(start)
        prices.steer(shares)
        shaken = prices.shaken(self.random, Q["shake"] / math.sqrt(len(start.arcs)))
        terrain = make_terrain(self.problem.arcs, prices.weigh(shaken), open_arcs)
        return terrain, Goal(self.task.limits, shaken, self.task.theta)

    def _priced(self, forest: Candidate) -> Prices:
        self._prices = self._prices or Prices(self.task, forest.value)
        return self._prices

    def restart(self, guide: Floats, work: int) -> Candidate | None:
        """Build a forest on perturbed weights."""
        if self._prices is not None:
            guide = self._prices.weigh(self._prices.values)
        noise = self.random.random(self.problem.node_count)[self.problem.arcs.head]
        return self.build(guide * (1 + Q["pert"] * noise), work)
