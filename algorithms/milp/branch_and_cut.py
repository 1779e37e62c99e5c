"""Tighten the model until its bound meets the best forest."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.digraph import Digraph, layered, plain
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.milp.model import Model
from treecast.algorithms.milp.program import Outcome, Stopped
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.steps import as_via, shortest_within
from treecast.algorithms.validation import path_sums

MAX_LAYERED_ARCS = 60_000
_ERROR = 1e-10  # of HiGHS's bounds, as a share of a typical value


class BranchAndCut:
    """One attempt, at one scale of the objective, to prove the incumbent optimal."""

    def __init__(
        self, problem: Problem, incumbent: Incumbent, heuristic: Callable[[Problem], Solution]
    ) -> None:
        self._problem, self._incumbent, self._heuristic = problem, incumbent, heuristic
        usable = incumbent.usable()
        self._graph = plain(problem, usable)
        dearest = float(incumbent.alone()[usable].max(initial=0.0))
        self.typical = dearest if incumbent.value == math.inf else incumbent.value

    def run(self) -> None:
        """Return once no better forest exists, or raise ``Stopped``."""
        problem = self._problem
        graph: Digraph | None = None
        if problem.path_bounds.names and len(problem.destinations) > 1:
            graph = layered(problem, self._graph, MAX_LAYERED_ARCS)
        # Loose bounds make many layers, and may not bind at all: see first what holds without.
        if graph is not None and not self._tighten(Model(problem, self._graph, self.typical)):
            return
        model = Model(problem, graph or self._graph, self.typical)
        while self._tighten(model):
            outcome = model.program.branch(
                model.arc_columns,
                self._incumbent.cutoff / model.unit,
                on_solution=lambda values: self._incumbent.offer(self._forest(model, values)),
                on_bound=lambda bound: self._note(bound * model.unit),
            )
            if self._closes(model, outcome):
                return
            forest = self._forest(model, outcome.values)
            if self._incumbent.offer(forest):
                return
            if not model.add_cuts(outcome.values.round()):
                self._enforce_bounds(model, forest)

    def _tighten(self, model: Model) -> bool:
        """Add cuts until the relaxation breaks none. Return whether a gap is left."""
        while not self._closes(model, outcome := model.program.relax()):
            self._round(model, outcome.values)
            if self._closes(model, outcome):
                break
            if not model.add_cuts(outcome.values):
                return True
        return False

    def _closes(self, model: Model, outcome: Outcome) -> bool:
        self._note(outcome.bound * model.unit)
        return outcome.bound * model.unit >= self._incumbent.cutoff

    def _note(self, bound: float) -> None:
        if bound < math.inf:
            self._incumbent.raise_bound(bound - _ERROR * self.typical)

    def _forest(self, model: Model, values: Floats) -> Ints:
        """Return the part of a rounded solution that joins destinations to sources."""
        problem = self._problem
        chosen = np.flatnonzero(model.use_of_arcs(values) > 0.5).astype(np.int32)
        ends = problem.sources, problem.destinations
        return shortest_within(problem.arcs, chosen, problem.cost, *ends)

    def _round(self, model: Model, values: Floats) -> None:
        """Look for a forest near a fractional solution."""
        problem = self._problem
        if self._incumbent.offer(self._forest(model, values)) or problem.objective == "theta":
            return
        discounted = problem.cost * (1 - model.use_of_arcs(values))
        with suppress(NoRouteFound):
            self._incumbent.offer(self._heuristic(replace(problem, cost=discounted)).arcs)

    def _enforce_bounds(self, model: Model, forest: Ints) -> None:
        """Rule out a forest that breaks a bound, even if by less than HiGHS's tolerance."""
        problem, bounds = self._problem, self._problem.path_bounds
        via = as_via(problem.arcs, forest)
        _, sums, lost = path_sums(
            problem.arcs, via, problem.sources, problem.destinations, bounds.values
        )
        if lost != NONE:
            raise Stopped("the time limit passed")
        over = sums[problem.destinations] > bounds.limits_at(problem.destinations)
        late = problem.destinations[over.any(axis=1)]
        if not model.add_flows(late):
            model.forbid(trace(problem.arcs, via, late[:1]) if len(late) else forest)
