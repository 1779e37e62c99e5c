"""Applies the tests in turn, while looking for better trees in what is left."""

import math
import time

import numpy as np

from treecast.algorithms.arrays import Ints
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.problem import Problem
from treecast.algorithms.reduction import subsets
from treecast.algorithms.reduction.degree import apply_degree_tests
from treecast.algorithms.reduction.distance import contract_short_edges, delete_long_edges
from treecast.algorithms.reduction.graph import ReducedGraph
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.dual_ascent import below_cutoff, dual_ascent
from treecast.algorithms.search.instance import Instance
from treecast.algorithms.search.rounds import Search
from treecast.algorithms.search.weighted_graph import make_graph

_WORTH_REPEATING = 0.97  # of the edges are left after a pass, at most
_DENSE = 50  # edges a node, from which reduced costs are the quicker test
_ROOTS = 4  # from which duals are raised in one pass
_RECOMBINING_STEPS = 2_000_000  # of the dynamic programme


class Reducer:
    """What is left holds a cheapest tree, if any is cheaper than the incumbent.

    Every stage ends early at its deadline, and does nothing once the incumbent is proved.
    """

    def __init__(self, problem: Problem, incumbent: Incumbent, among: Ints | None = None) -> None:
        self._incumbent, self.graph = incumbent, ReducedGraph(problem, among)
        self._random = np.random.default_rng(problem.seed)
        self._root = 0  # among the terminals: the one that last gave the best bound

    @property
    def cutoff(self) -> float:
        """What a tree of the reduced graph must stay below."""
        return self._incumbent.cutoff - self.graph.fixed_cost

    def rest(self, deadline: float | None) -> Problem:
        terminals = self.graph.terminals
        return self.graph.as_problem(terminals[self._root % len(terminals)], deadline)

    def offer(self, arcs: Ints) -> None:
        self._incumbent.offer(self.graph.expand(arcs))

    def note_bound(self, bound: float) -> None:
        """Take a lower bound on the trees of the reduced graph."""
        incumbent = self._incumbent
        incumbent.raise_bound(min(incumbent.value, bound + self.graph.fixed_cost))

    def reduce(self, deadline: float) -> None:
        """Apply all the tests until they find little more, with a search now and then."""
        before, searched_at = math.inf, math.inf
        if len(self.graph.cost) > _DENSE * len(self.graph.is_terminal):
            self.search(deadline, timed=False)
            self._test_reduced_costs(deadline)
        while self._shrink(deadline) and len(self.graph.cost) <= _WORTH_REPEATING * before:
            before = len(self.graph.cost)
            if before <= searched_at / 2:
                searched_at = before
                self.search(deadline, timed=False)
            self._test_reduced_costs(deadline)

    def search(self, deadline: float, timed: bool) -> None:
        """Anneal until the deadline, or unless ``timed`` for the usual amount of work."""
        if self._goes_on(deadline):
            builder = Builder(Instance(self.rest(deadline if deadline < math.inf else None)))
            first = builder.construct()
            assert first
            search = Search(builder, first, _recombine if timed else None)
            search.optimise(fixed_work=not timed)
            self.offer(search.best.arcs)
            self.note_bound(search.lower_bound)

    def enumerate(self, deadline: float, work: float) -> None:
        """Run the dynamic programme, if the terminals are few enough."""
        if self._goes_on(deadline) and len(self.graph.terminals) <= subsets.MOST_DESTINATIONS:
            rest = self.rest(deadline)
            layout = make_graph(rest.arcs, rest.cost)
            ends, seconds = (rest.sources, rest.destinations), rest.time_left() / 2
            bound = dual_ascent(layout, *ends, seconds=seconds, with_cuts=True)
            tree, ended = subsets.cheapest_tree(rest, bound, self.cutoff, work)
            if tree is not None:
                self.offer(tree)
            self.note_bound(math.inf if ended else bound.value)

    def _goes_on(self, deadline: float) -> bool:
        """First settle a graph that has one terminal left, or whose terminals are cut apart."""
        if not self._incumbent.is_proved:
            if len(self.graph.terminals) == 1:
                self.offer(np.empty(0, np.int32))
            if len(self.graph.terminals) == 1 or not self.graph.joins_terminals():
                self.note_bound(math.inf)
        return not self._incumbent.is_proved and time.monotonic() < deadline

    def _shrink(self, deadline: float) -> bool:
        """Apply the tests that need no incumbent. Return whether there is more to do."""
        graph, before = self.graph, math.inf
        while self._goes_on(deadline) and len(graph.cost) <= _WORTH_REPEATING * before:
            before = len(graph.cost)
            apply_degree_tests(graph)
            if len(graph.terminals) > 1 and time.monotonic() < deadline:
                delete_long_edges(graph, deadline)
            last = math.inf
            while self._goes_on(deadline) and len(graph.terminals) <= _WORTH_REPEATING * last:
                last = len(graph.terminals)
                contract_short_edges(graph)
            apply_degree_tests(graph)
        return self._goes_on(deadline)

    def _test_reduced_costs(self, deadline: float) -> None:
        graph, terminals, best = self.graph, self.graph.terminals, -math.inf
        if not self._goes_on(deadline):
            return
        layout, usable = make_graph(graph.arcs, graph.weight), np.ones(len(graph.cost), np.bool_)
        for number in self._random.permutation(len(terminals))[:_ROOTS].tolist():
            if self._incumbent.is_proved or (seconds := deadline - time.monotonic()) <= 0:
                break
            ends = terminals[number : number + 1], np.delete(terminals, number)
            bound = dual_ascent(layout, *ends, seconds=seconds, usable=usable[graph.arcs.link])
            self.note_bound(bound.value)
            if bound.total > best:
                best, self._root = bound.total, number
            useful = below_cutoff(graph.arcs, *ends, bound, self.cutoff)
            usable &= np.bincount(graph.arcs.link[useful], minlength=len(usable)) > 0
        graph.keep(usable)


def _recombine(problem: Problem, among: Ints, best: Ints, deadline: float) -> Ints:
    """Return the best tree found among the arcs of a few good ones, which reduce very well."""
    incumbent = Incumbent(problem)
    incumbent.offer(best)
    reducer = Reducer(problem, incumbent, among)
    reducer.reduce(deadline)
    reducer.enumerate(deadline, _RECOMBINING_STEPS)
    assert incumbent.forest is not None
    return incumbent.forest
