"""The linear programme that chooses shares of the forests found so far."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.packing.assignment import Assignment, Stripe
from treecast.algorithms.packing.budget import Budget
from treecast.algorithms.packing.problem import PackingProblem

NEGLIGIBLE = 1e-9  # a share
_OVERRUN = 1e4  # what congestion above its cap costs, in the units of the objective
_PRIMAL, _DUAL = 4, 1  # HiGHS's numbers for its simplex methods


class Unsolved(Exception):
    """The budget ran out, or HiGHS failed."""


class Master:
    """Minimises the congestion; after ``cap``, the cost.

    There is a row for each demand, whose shares add up to 1, and one for each arc. Column 0 is the
    congestion, in units of that of ``start``; the others are forests.
    """

    def __init__(self, start: Assignment, budget: Budget) -> None:
        import highspy

        self._problem: PackingProblem = start.problem
        self._budget, self._unit = budget, start.congestion
        self._cost_unit = 0.0  # while cost does not count
        self._numbers: dict[tuple[int, bytes], int] = {}
        self.forests: list[Stripe] = []  # each with a share of 1
        self.shares: Floats = np.empty(0)
        self.congestion = start.congestion
        self._open: Bools = np.empty(0, np.bool_)
        self._method = _DUAL

        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        demands, arcs = len(self._problem.demands), len(self._problem.capacity)
        room = -Assignment(self._problem).utilization / self._unit
        lower, upper = (
            np.append(np.ones(demands), np.full(arcs, -np.inf)),
            np.append(np.ones(demands), room),
        )
        nothing = np.empty(0, np.int32)
        self._highs.addRows(demands + arcs, lower, upper, 0, nothing, nothing, np.empty(0))
        rows = np.arange(demands, demands + arcs, dtype=np.int32)
        self._highs.addCol(1.0, 0.0, np.inf, arcs, rows, np.full(arcs, -1.0))
        self.add_all(start.stripes)

    @property
    def owners(self) -> Ints:
        return np.array([forest.demand for forest in self.forests], np.int32)

    def add_all(self, stripes: Iterable[Stripe]) -> list[int]:
        """Add the forests that are new, and return the numbers of all."""
        stripes = list(stripes)
        for stripe in stripes:
            self.add(stripe.demand, stripe.arcs)
        return [self._numbers[stripe.demand, stripe.arcs.tobytes()] for stripe in stripes]

    def add(self, demand: int, arcs: Ints) -> bool:
        """Add a forest, unless it is there already."""
        key, problem = (demand, arcs.tobytes()), self._problem
        if key in self._numbers:
            return False
        self._numbers[key] = len(self.forests)
        self.forests.append(Stripe(demand, 1.0, arcs))
        self._open, self._method = np.append(self._open, True), _PRIMAL
        rows = np.append(demand, arcs + len(problem.demands)).astype(np.int32)
        steps = problem.sizes[demand] / problem.capacity[arcs] / self._unit
        self._highs.addCol(
            self._cost(self.forests[-1]), 0.0, np.inf, len(rows), rows, np.append(1.0, steps)
        )
        return True

    def _cost(self, forest: Stripe) -> float:
        if not self._cost_unit:
            return 0.0
        cost = self._problem.demands[forest.demand].cost[forest.arcs].sum()
        return float(self._problem.sizes[forest.demand] * cost / self._cost_unit)

    def cap(self, like: Assignment) -> None:
        """From now on minimise the cost, at the congestion of this assignment."""
        self._cost_unit, self._method = like.cost, _PRIMAL
        costs = np.array([_OVERRUN, *map(self._cost, self.forests)])
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._highs.changeColBounds(0, like.congestion / self._unit, np.inf)

    @property
    def open(self) -> Bools:
        """Which forests may have a share."""
        return self._open.copy()

    def open_only(self, wanted: Bools) -> None:
        changed = np.flatnonzero(wanted != self._open).astype(np.int32)
        upper = np.where(wanted[changed], np.inf, 0.0)
        self._highs.changeColsBounds(len(changed), changed + 1, np.zeros(len(changed)), upper)
        self._open, self._method = wanted.copy(), _PRIMAL if wanted[changed].all() else _DUAL

    def solve(self) -> None:
        highs, budget = self._highs, self._budget
        if budget.left <= 0:
            raise Unsolved
        size = highs.getNumRow() + highs.getNumNz() / 8
        iteration_s = 1e-5 + 2.5e-8 * size
        highs.setOptionValue("simplex_strategy", self._method)
        if budget.timed:
            highs.setOptionValue("time_limit", highs.getRunTime() + budget.real_seconds_left)
        else:
            highs.setOptionValue("simplex_iteration_limit", int(budget.left / iteration_s) + 1)
        highs.run()
        budget.charge(2e-4 + 1e-6 * size + iteration_s * highs.getInfo().simplex_iteration_count)
        if highs.getModelStatus().name != "kOptimal":
            raise Unsolved
        solution = highs.getSolution()
        values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
        self.congestion, self.shares = values[0] * self._unit, values[1:] * self._open

    def prices(self) -> tuple[Floats, Floats]:
        """Return the dual prices of arcs, and by demand what a forest must undercut to be of use.

        Both are for a unit of size. After ``cap``, a forest's cost adds to the price of its arcs.
        """
        demands, scale = len(self._problem.demands), self._cost_unit or 1.0
        arcs = np.maximum(-self._duals[demands:], 0.0) / self._problem.capacity / self._unit
        return arcs * scale, self._duals[:demands] / self._problem.sizes * scale

    def assignment(self) -> Assignment:
        used = np.flatnonzero(self.shares > NEGLIGIBLE)
        totals = np.bincount(self.owners[used], self.shares[used])
        forests = ((self.forests[number], float(self.shares[number])) for number in used)
        return Assignment(
            self._problem, (f._replace(share=s / totals[f.demand]) for f, s in forests)
        )
