"""Lagrange multipliers, which fold tree bounds into one weight for each arc."""

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.search.instance import Instance

_RANGE = 1e-4, 1e6  # of a price, as a multiple of the scale
_FIRST_SHARE = 0.25  # at first, all bounds together are worth this much of a forest's cost
_LONG_STEP = 0.5, 4.0  # the least and the largest factor on a price
_RISE, _FALL = 1.3, 0.85  # the factors of a short step
_LEAST_SHARE = 0.02  # of an even split, under theta: a price near zero would never recover


class Prices:
    """The price of the whole of each tree bound. Under the theta objective they add up to one."""

    def __init__(self, instance: Instance, cost: float) -> None:
        """Start from the cost of some forest, which sets the scale."""
        self._instance = instance
        self._scale = 1.0 if instance.theta else cost or 1.0
        self.values = np.full(len(instance.limits), self._scale / len(instance.limits))
        if not instance.theta:
            self.values *= _FIRST_SHARE

    def long_step(self, shares: Floats) -> None:
        """Take a long step towards a forest that keeps every bound."""
        self._multiply(np.clip(2 * shares**4, *_LONG_STEP))

    def short_step(self, shares: Floats) -> None:
        """Take a short step towards the prices at which the bounds are only just kept."""
        if self._instance.theta:
            self._multiply(np.exp(shares / (shares.max() or 1.0) - 1))
        else:
            self._multiply(np.where(shares > 1, _RISE, _FALL))

    def perturbed(self, random: np.random.Generator, spread: float) -> Floats:
        """Return nearby prices: small forests are best at none of the steady ones."""
        prices = self.values * random.lognormal(0, spread, len(self.values))
        return prices / prices.sum() if self._instance.theta else prices

    def weigh(self, prices: Floats) -> Floats:
        weight = (self._instance.shares * prices).sum(axis=1)
        return weight if self._instance.theta else weight + self._instance.problem.cost

    def objective_bound(self, least_weight: float) -> float:
        """Turn a lower bound on the weight, at the steady prices, into one on the objective."""
        total = float(self.values.sum())
        return least_weight / total if self._instance.theta else least_weight - total

    def _multiply(self, factors: Floats) -> None:
        values = self.values * factors
        if self._instance.theta:
            values = np.maximum(values / values.sum(), _LEAST_SHARE / len(values))
        self.values = np.clip(values, _RANGE[0] * self._scale, _RANGE[1] * self._scale)
