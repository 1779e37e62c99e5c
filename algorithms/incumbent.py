"""What is known so far: the best forest, and the best bound."""

import math

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.problem import Problem
from treecast.algorithms.validation import BrokenResult, validate


class Incumbent:
    """Either objective is the largest column sum of ``values`` over its divisor."""

    def __init__(self, problem: Problem, below: float = math.inf) -> None:
        """``below`` is the value of a forest that is known elsewhere."""
        self._problem = problem
        if problem.objective == "theta":
            positive = problem.tree_bounds.asked > 0
            self._values = problem.tree_bounds.values[:, positive]
            self._divisors = problem.tree_bounds.asked[positive]
        else:
            self._values, self._divisors = problem.cost[:, None], np.ones(1)
        self._whole = bool((self._values == np.floor(self._values)).all())
        self.forest: Ints | None = None
        self.value = below
        self.bound = 0.0

    def offer(self, arcs: Ints) -> bool:
        """Keep the forest if it is the best yet. Return whether it is valid."""
        try:
            validate(self._problem, arcs)
        except BrokenResult:
            return False
        value = float((self._values[arcs].sum(axis=0) / self._divisors).max(initial=0.0))
        if value < self.value:
            self.forest, self.value = arcs, value
        return True

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    @property
    def is_proved(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def cutoff(self) -> float:
        """A value that any forest better than the best stays below."""
        step = 0.0
        if self._whole and 0 < self.value < math.inf:
            below = np.ceil(self.value * self._divisors * (1 - 1e-12)) - 1
            step = self.value - float((below / self._divisors).max())
        return min(self.value - 0.99 * step, self.value * (1 - 1e-9))

    def alone(self) -> Floats:
        """Return the objective's value for each arc by itself."""
        with np.errstate(over="ignore"):
            return (self._values / self._divisors).max(axis=1, initial=0.0)

    def usable(self) -> Bools:
        """Mark the arcs that a better forest can contain. No forest needs an arc into a source."""
        problem = self._problem
        usable = (self.alone() <= self.value) & ~np.isin(problem.arcs.head, problem.sources)
        for bounds in (problem.path_bounds, problem.tree_bounds):
            usable &= (bounds.values <= bounds.limits).all(axis=1)
        return usable
