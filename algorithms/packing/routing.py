"""One demand's forest under link prices, by the solvers of the registry."""

from dataclasses import replace

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.packing.budget import Budget
from treecast.algorithms.packing.problem import PackingProblem
from treecast.algorithms.registry import lookup


class Router:
    """Finds forests as sorted arc numbers, and charges the budget for them."""

    def __init__(self, problem: PackingProblem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.rng = np.random.default_rng(problem.seed)
        self._directed = problem.network.as_directed()

    def seconds(self, demand: int, algorithm: str = "fast") -> float:
        """Estimate what a search takes, with the arithmetic on arcs that goes with it."""
        request, arcs = self.problem.demands[demand], len(self.problem.capacity)
        bounds, members = len(request.path_bounds.names), len(request.destinations)
        if algorithm == "fast":
            return (8e-5 + 1.1e-7 * arcs) * (1 + 4 * bounds)
        return (1e-3 + 2e-6 * arcs + min(4e-5 * members**2, 0.06)) * (1 + 2 * bounds)

    def affords_auto(self) -> bool:
        """Say whether ``auto`` could route every demand once in what is left of the stage."""
        count = len(self.problem.demands)
        return sum(self.seconds(demand, "auto") for demand in range(count)) < self.budget.left

    def cheapest(self, demand: int, algorithm: str) -> Ints:
        """Return the forest that the demand would get alone, or raise why it has none."""
        request = self.problem.demands[demand]
        self.budget.charge(self.seconds(demand, algorithm))
        if not len(request.destinations):
            return np.empty(0, np.int32)
        try:
            return np.sort(lookup(algorithm).route(request).arcs)
        except NoRouteFound:
            if algorithm != "auto":
                request = replace(request, deadline=self.problem.deadline)
                return np.sort(lookup("auto").route(request).arcs)
            raise

    def route(self, demand: int, prices: Floats, algorithm: str = "fast") -> Ints | None:
        """Return a forest of low price, or ``None`` if none was found within the path bounds."""
        request = self.problem.demands[demand]
        self.budget.charge(self.seconds(demand, algorithm))
        if not len(request.destinations):
            return np.empty(0, np.int32)
        priced = replace(request, network=self._directed, cost=prices)
        try:
            return np.sort(lookup(algorithm).route(priced).arcs)
        except NoRouteFound:
            return None

    def jitter(self, spread: float) -> Floats:
        """Return a factor from 1 to ``1 + spread`` for each arc, to vary the forests found."""
        return 1 + spread * self.rng.random(len(self.problem.capacity))
