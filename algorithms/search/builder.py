"""Forests from scratch: the shortest-path heuristic, then whatever the bounds call for."""

import math
import time
from functools import cached_property

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.search.forest import SLICE, MutableForest, load, make_forest
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.search.instance import Candidate, Instance
from treecast.algorithms.search.labels import Labels, make_labels
from treecast.algorithms.search.lagrangian import Prices
from treecast.algorithms.search.relaxation import Relaxation
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.weighted_graph import Graph, make_graph

_PRICING_PASSES = 16
_LEAST_REPAIR = 500_000  # steps that the first forest may spend on path bounds
_REPAIR_PASSES = 40  # and besides, so many steps for each pair of an arc and a destination
_MOST_PAIRED = 100  # destinations; more do not add to that
_DEAD_ENDS = 16  # how often a destination may find no path at all before a repair gives up
_PERTURBATION = 1.5  # the largest share that a restart adds to the weights into a node


class Builder:
    """One thread's arrays, prices and random numbers. Each is made when it is first needed."""

    def __init__(self, instance: Instance, number: int = 0) -> None:
        self.instance, self.problem, self.number = instance, instance.problem, number
        self.deadline = instance.problem.deadline or math.inf  # another thread may bring it forward
        self._prices: Prices | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, self.number])

    @cached_property
    def forest(self) -> MutableForest:
        return make_forest(self.problem, self.instance.metrics, int(self.random.integers(1, 2**62)))

    @cached_property
    def labels(self) -> Labels:
        return make_labels(self.instance)

    @cached_property
    def heap(self) -> Heap:
        return new_heap(max(self.problem.node_count, len(self.labels.pool)))

    @property
    def steps(self) -> int:
        """The work that has been done on the forest so far."""
        return int(self.forest.counters["work"][0])

    def prices(self, first: Candidate) -> Prices:
        """Return the prices of the tree bounds. The first forest sets their scale."""
        self._prices = self._prices or Prices(self.instance, first.value)
        return self._prices

    def construct(self) -> Candidate | None:
        """Build one forest, and again at higher prices for as long as it breaks a tree bound."""
        pairs = len(self.problem.cost) * min(len(self.problem.destinations), _MOST_PAIRED)
        work = _LEAST_REPAIR + _REPAIR_PASSES * pairs
        best = latest = self._build(self.instance.weight, work)
        for _ in range(_PRICING_PASSES):
            if not (best and latest and best.excess) or time.monotonic() >= self.deadline:
                break
            prices = self.prices(latest)
            prices.long_step(latest.shares)
            latest = self._build(prices.weigh(prices.values), work)
            if latest and latest.rank < best.rank:
                best = latest
        return best

    def restart(self, guide: Floats, work: int) -> Candidate | None:
        """Build a forest on weights near the guide's."""
        return self._build(self._perturbed(guide, self.problem.arcs), work)

    def restart_on_layers(self, layers: Relaxation, guide: Floats, work: int) -> Candidate | None:
        """The same, given a weight for each layered arc."""
        weight = self._perturbed(guide, layers.graph.arcs)
        return self._build(layers.by_arc(weight), work, layers.grow(weight))

    def _perturbed(self, weight: Floats, arcs: Arcs) -> Floats:
        return weight * (1 + _PERTURBATION * self.random.random(len(arcs.first) - 1)[arcs.head])

    def _build(self, weight: Floats, work: int, via: Ints | None = None) -> Candidate | None:
        """Run the shortest-path heuristic, and spend at most this work on the path bounds."""
        problem, instance = self.problem, self.instance
        if via is None:
            via = grow(problem.arcs, weight, problem.sources, problem.destinations)
        if instance.has_path_bounds:
            own = weight is instance.weight
            graph = instance.graph if own else make_graph(problem.arcs, weight)
            if not self._repair(via, graph, work):
                return None
            via = self.forest.nodes["via"]
        return instance.evaluate(via[via >= 0])

    def _repair(self, via: Ints, graph: Graph, work: int) -> bool:
        load(self.forest, graph, via)
        self.forest.counters["noise"] = 0.0
        last_step, dead_ends = self.steps + work, 0
        while self.steps < last_step and dead_ends < _DEAD_ENDS:
            pause = min(self.steps + SLICE, last_step)
            if repair(self.forest, graph, self.labels, self.heap, math.inf, NONE, 0.0, pause):
                return True
            if time.monotonic() >= self.deadline:
                break
            dead_ends += self.steps < pause
            self.forest.counters["noise"] = math.inf  # it may be going round in circles
        return False
