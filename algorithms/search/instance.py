"""A problem as the search sees it: what both threads share, and how forests are compared."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.kernels.paths import marks
from treecast.algorithms.problem import ROUNDING, Problem
from treecast.algorithms.search.weighted_graph import Graph, make_graph
from treecast.algorithms.steps import least_behind

BETTER = 1 - 1e-11  # values that are closer than this factor differ only by rounding
_WHOLE_STEP = 0.99  # between whole values, less some room for rounding


class Candidate(NamedTuple):
    """A forest within the path bounds."""

    excess: float  # the shares by which it passes tree bounds, added up
    value: float  # of the objective
    arcs: Ints
    shares: Floats  # of each tree bound

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.value


class Instance:
    """Under tree bounds, ``metrics`` holds each arc's bounded values and then its cost."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.theta = problem.objective == "theta"
        self.has_path_bounds = bool(problem.path_bounds.names)
        self.has_tree_bounds = bool(problem.tree_bounds.names)
        self.limits, self.metrics = problem.tree_bounds.limits, problem.tree_bounds.values
        if self.has_tree_bounds:
            # An arc that breaks a bound on its own counts as twice the bound, even one of zero.
            over = self.metrics > self.limits
            self.limits = np.where(self.limits > 0, self.limits, 1.0)
            values = np.where(over, 2 * self.limits, self.metrics)
            self.shares = values / self.limits
            self.metrics = np.column_stack([values, problem.cost])

    @cached_property
    def weight(self) -> Floats:
        """Of each arc, such that no forest's objective is below its weight."""
        return self.shares.mean(axis=1) if self.theta else self.problem.cost

    @cached_property
    def graph(self) -> Graph:
        return make_graph(self.problem.arcs, self.weight)

    @cached_property
    def least(self) -> Floats:
        """Nodes by K: the least sum of each path-bounded metric from any source."""
        return least_behind(
            self.problem.arcs, self.problem.path_bounds.values, self.problem.sources
        )

    @cached_property
    def path_limits(self) -> Floats:
        """Nodes by K: the most that a path to the node may add up to."""
        return self.problem.path_bounds.limits_at(
            np.arange(self.problem.node_count, dtype=np.int32)
        )

    @cached_property
    def path_scale(self) -> Floats:
        """What turns a sum into a share of the largest finite path bound."""
        bounds = self.problem.path_bounds
        if bounds.by_node is not None:
            bounds = bounds._replace(asked=np.nan_to_num(bounds.by_node, posinf=0.0).max(axis=0))
        return bounds.scale

    @cached_property
    def usable(self) -> Bools:
        """Marks the arcs that a forest can have: none into a source, none too late for its head."""
        arcs, bounds = self.problem.arcs, self.problem.path_bounds
        usable = ~marks(self.problem.node_count, self.problem.sources)[arcs.head]
        for metric in range(len(bounds.names)):
            arrival = self.least[:, metric].take(arcs.tail) + bounds.values[:, metric]
            usable &= arrival <= self.path_limits[:, metric].take(arcs.head) * ROUNDING
        return usable

    @cached_property
    def step(self) -> float:
        """An amount by which any better forest is better."""
        cost = self.problem.cost
        return _WHOLE_STEP if not self.theta and (cost == np.rint(cost)).all() else 0.0

    def cutoff(self, value: float) -> float:
        """Return what any forest that is better than this value stays below, but for rounding."""
        return min(value - self.step, value * BETTER)

    def evaluate(self, arcs: Ints) -> Candidate:
        cost = math.fsum(self.problem.cost[arcs].tolist())
        if not self.has_tree_bounds:
            return Candidate(0.0, cost, arcs, self.limits)
        totals = self.metrics[arcs, :-1].sum(axis=0)
        shares = totals / self.limits
        excess = float((np.maximum(totals - self.limits, 0) / self.limits).sum())
        return Candidate(excess, float(shares.max()) if self.theta else cost, arcs, shares)
