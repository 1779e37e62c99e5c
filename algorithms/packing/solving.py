"""The stages of a packing, in order. Each can only improve on what the earlier ones found."""

from collections.abc import Callable

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.feasibility import obstacles
from treecast.algorithms.packing import rerouting
from treecast.algorithms.packing.assignment import EQUAL, Assignment, Incumbent, Stripe, softmax
from treecast.algorithms.packing.bounds import Prover
from treecast.algorithms.packing.budget import Budget
from treecast.algorithms.packing.columns import ColumnGeneration
from treecast.algorithms.packing.problem import PackingProblem, blaming
from treecast.algorithms.packing.result import Packing
from treecast.algorithms.packing.routing import Router
from treecast.algorithms.packing.weights import stripe_by_prices

Progress = Callable[[float, float, float], None]  # share of the budget, congestion, lower bound

_LP_ENTRIES = 3_000  # the arcs in one forest of each demand, up to which the programme is quicker
_RESTARTS = 50  # of negotiation, in a row and in vain


def pack_problem(problem: PackingProblem, progress: Progress | None = None) -> Packing:
    """Pack checked demands, and validate every forest. It raises as ``solve`` does."""
    for number, demand in enumerate(problem.demands):
        with blaming(number):
            for obstacle in obstacles(demand):
                raise obstacle
    return _Search(problem, progress).run()


class _Search:
    def __init__(self, problem: PackingProblem, progress: Progress | None) -> None:
        self._problem, self._progress = problem, None
        self._budget = Budget(problem.deadline, problem.effort_s, self._report)
        self._router = Router(problem, self._budget)
        with self._budget.stage(0.15):
            self._algorithm = "auto" if self._router.affords_auto() else "fast"
        self._alone = Assignment(problem, map(self._cheapest, range(len(problem.demands))))
        self._incumbent = Incumbent(self._alone)
        self._prover = Prover(problem, self._budget)
        self._incumbent.lower_bound = self._prover.by_node_cuts()
        self._progress = progress

    def _report(self, share: float) -> None:
        if self._progress:
            self._progress(share, self._incumbent.congestion, self._incumbent.lower_bound)

    def _cheapest(self, demand: int) -> Stripe:
        with blaming(demand):
            return Stripe(demand, 1.0, self._router.cheapest(demand, self._algorithm))

    def run(self) -> Packing:
        incumbent = self._incumbent
        entries = sum(len(stripe.arcs) for stripe in self._alone.stripes)
        if not incumbent.within(0):
            with self._budget.stage(0.9):  # the rest is for building the result
                self._improve(small=entries <= _LP_ENTRIES)
        self._report(1.0)
        return Packing(incumbent.best, incumbent.lower_bound, self._alone)

    def _improve(self, small: bool) -> None:
        incumbent, stage = self._incumbent, self._budget.stage
        whole = rerouting.by_load(self._router, self._alone, self._algorithm)
        incumbent.offer(whole)
        if small:
            self._with_programme(whole)
        elif max(self._problem.stripes) > 1:
            with stage(0.75):
                prices = stripe_by_prices(self._router, incumbent)
            self._prove(prices)
        else:
            with stage(0.3):
                rerouting.spread(self._router, whole, incumbent)
            self._prove(softmax(whole.utilization, whole.congestion, 4.0) / self._problem.capacity)
            with stage(0.7):
                self._negotiate(whole)
        cheaper = incumbent.best.copy()
        rerouting.cheapen(self._router, cheaper, self._alone)
        incumbent.offer(cheaper)

    def _with_programme(self, whole: Assignment) -> None:
        incumbent, stage, stripes = self._incumbent, self._budget.stage, max(self._problem.stripes)
        with stage(0.1):
            rerouting.spread(self._router, whole, incumbent)
        columns = ColumnGeneration(self._router, self._prover, incumbent)
        if stripes == 1:
            with stage(0.2):
                columns.relax()
            with stage(0.7):
                self._negotiate(whole, restarts=_RESTARTS)
            return
        with stage(0.1):
            self._negotiate(whole)
        with stage(0.15):
            pieces = whole.split(min(stripes, 8))
            rerouting.spread(self._router, pieces, incumbent)
        columns.master.add_all([*pieces.stripes, *incumbent.best.stripes])
        with stage(0.45):
            columns.relax()
        with stage(0.5):
            columns.limit_stripes()
        for parts in range(2, min(stripes, 8) + 1):  # disjoint trees make equal shares the best
            if not incumbent.within(1e-3):
                with stage(0.15):
                    self._negotiate(whole.split(parts))
        if incumbent.best.cost > self._alone.cost:
            with stage(0.7):
                columns.cheapen()

    def _prove(self, prices: Floats) -> None:
        incumbent = self._incumbent
        if not incumbent.within(1e-3):
            with self._budget.stage(0.9):
                incumbent.lower_bound = self._prover.by_prices(prices, incumbent.lower_bound)

    def _negotiate(self, state: Assignment, restarts: int = 0) -> None:
        incumbent = self._incumbent
        floor = max(incumbent.lower_bound, _least_possible(state, incumbent.lower_bound))
        first, failures = state, -1
        while (
            failures < restarts and floor * EQUAL < incumbent.congestion and self._budget.left > 0
        ):
            before = incumbent.congestion
            if failures >= 0:
                state = rerouting.scrambled(self._router, state)
            rerouting.negotiate(self._router, state, incumbent, floor, gradually=state is first)
            failures = 0 if incumbent.congestion * EQUAL < before else failures + 1


def _least_possible(state: Assignment, lower_bound: float) -> float:
    """Return a congestion that these stripes cannot beat, since none of them can be divided."""
    problem = state.problem
    sizes = {state.size(stripe) for stripe in state.stripes if len(stripe.arcs)}
    if len(sizes) == 1 and not problem.background.any():
        step = sizes.pop() / np.unique(problem.capacity)
        return float((np.ceil(lower_bound / step * (1 - 1e-9)) * step).min())
    return max(sizes) / float(problem.capacity.max())
