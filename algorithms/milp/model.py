"""The directed cut formulation of the Steiner arborescence, with bounds as side constraints."""

import math

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.digraph import Digraph
from treecast.algorithms.kernels.cuts import violated_cut
from treecast.algorithms.milp.program import Program
from treecast.algorithms.problem import ROUNDING, Problem
from treecast.algorithms.steps import least_ahead, least_behind

_SPAN = 2.0**14  # what a typical objective value is to HiGHS, whose tolerances are absolute
_VIOLATED = 1 - 1e-3  # a cut that carries less than this is added
_NESTED_CUTS = 10  # the most that one terminal gives in one round
_CREEP_FLOW_ARCS = 12_000


class Model:
    """A column for each arc and each vertex: 1 if it is in the forest.

    Connectivity and path bounds are added only where a solution breaks them, so the model is
    always a relaxation, and its optimum a lower bound. ``typical`` is about the objective's size.
    """

    def __init__(self, problem: Problem, graph: Digraph, typical: float) -> None:
        self._problem, self._graph = problem, graph
        self._is_root = np.isin(np.arange(len(graph.node)), graph.roots)
        self._has_flow = np.zeros(problem.node_count, np.bool_)
        self._real = np.flatnonzero(graph.origin != NONE)
        self.unit = 2.0 ** math.ceil(math.log2(max(typical, 1e-300) / _SPAN))
        self.program = Program(problem.deadline)

        cost = np.zeros(len(graph.origin))
        if problem.objective == "cost":
            cost[self._real] = problem.cost[graph.origin[self._real]] / self.unit
        self.arc_columns = self.program.add_columns(cost)  # so an arc's column is its number
        self._add_shape()
        self._add_tree_bounds()

    def _add_shape(self) -> None:
        """Add what can be said of an arborescence one vertex at a time."""
        arcs, _, node, _, terminals = self._graph
        program, x = self.program, self.arc_columns
        vertices = np.arange(len(node))
        used = program.add_columns(np.zeros(len(node)))
        ends = self._is_root | np.isin(vertices, terminals)

        # A vertex in use has one parent, unless it is a root.
        parents = -1.0 * self._is_root
        program.add_rows(len(node), parents, parents, (arcs.head, x, 1), (vertices, used, -1))
        # A node is in use at most once, and a terminal always.
        needed = np.isin(np.arange(node.max() + 1), node[terminals])
        program.add_rows(len(needed), needed, 1, (node, used, 1))
        # Only a root or a terminal may be a leaf.
        program.add_rows(len(node), -1.0 * ends, np.inf, (arcs.tail, x, 1), (vertices, used, -1))
        # An arc needs its tail in use, and by another link.
        paired = x[arcs.twin != NONE]
        program.add_rows(
            len(x), -np.inf, 0, (x, x, 1), (paired, arcs.twin[paired], 1), (x, used[arcs.tail], -1)
        )

    def _add_tree_bounds(self) -> None:
        problem, program = self._problem, self.program
        for shares in problem.tree_bounds.shares()[self._graph.origin[self._real]].T:
            program.add_rows(1, -np.inf, ROUNDING, (0, self._real, shares))
        if problem.objective == "theta":
            theta = program.add_columns(np.ones(1), np.inf)
            for shares in problem.tree_bounds.shares()[self._graph.origin[self._real]].T:
                program.add_rows(1, -np.inf, 0, (0, self._real, shares / self.unit), (0, theta, -1))

    def use_of_arcs(self, values: Floats) -> Floats:
        """Return how much of each of the network's arcs a solution uses."""
        origin, count = self._graph.origin[self._real], len(self._problem.cost)
        return np.bincount(origin, values[self._real], count).clip(0, 1).astype(np.float64)

    def add_cuts(self, values: Floats) -> bool:
        """Require an arc across each cut to a terminal over which the solution sends too little."""
        arcs = self._graph.arcs
        # Creep flow on each arc favours cuts of few arcs, which are stronger but slower to find.
        capacity = values[self.arc_columns] + (1e-6 if len(arcs.head) <= _CREEP_FLOW_ARCS else 0.0)
        cuts: list[Ints] = []
        for terminal in self._graph.terminals.tolist():
            for _ in range(_NESTED_CUTS if self._problem.time_left() > 0 else 0):
                inside = violated_cut(arcs, capacity, self._is_root, terminal, _VIOLATED)
                if not inside[terminal]:
                    break
                cuts.append(self.arc_columns[inside[arcs.head] & ~inside[arcs.tail]])
                capacity[cuts[-1]] = 1.0  # so that the next cut is another
                if not len(cuts[-1]):
                    break
        if cuts:
            rows = np.repeat(np.arange(len(cuts)), [len(cut) for cut in cuts])
            self.program.add_rows(len(cuts), 1, np.inf, (rows, np.concatenate(cuts), 1))
        return bool(cuts)

    def add_flows(self, destinations: Ints) -> bool:
        """Send each destination a unit of flow within the path bounds. For plain graphs only."""
        fresh = destinations[~self._has_flow[destinations]]
        if not len(fresh):
            return False
        self._has_flow[fresh] = True
        arcs, origin, node, roots, _ = self._graph
        bounds = self._problem.path_bounds
        values = bounds.values[origin]
        so_far = least_behind(arcs, values, roots)[arcs.tail] + values
        for destination, limits in zip(fresh[:, None], bounds.limits_at(fresh), strict=True):
            least = so_far + least_ahead(arcs, values, destination)[arcs.head]
            fits = (least <= limits * ROUNDING).all(axis=1)
            x = self.arc_columns[fits & (arcs.tail != destination)]
            flow, rows = self.program.add_columns(np.zeros(len(x))), np.arange(len(x))
            self.program.add_rows(len(x), -np.inf, 0, (rows, flow, 1), (rows, x, -1))
            taken = 1.0 * (node == destination)
            balance = (arcs.head[x], flow, 1), (arcs.tail[x], flow, -1)
            self.program.add_rows(len(node), taken - self._is_root, taken, *balance)
            shares = values[x] / np.where(limits > 0, limits, 1.0)
            sums = ((metric, flow, column) for metric, column in enumerate(shares.T))
            self.program.add_rows(len(limits), -np.inf, ROUNDING, *sums)
        return True

    def forbid(self, arcs: Ints) -> None:
        """Rule out using all of these arcs of the network together."""
        columns = self.arc_columns[np.isin(self._graph.origin, arcs)]
        self.program.add_rows(1, -np.inf, len(arcs) - 1, (0, columns, 1))
