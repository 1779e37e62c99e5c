"""A graph that shrinks, and remembers which links each of its edges stands for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints, build_arcs
from treecast.algorithms.kernels.paths import breadth_first
from treecast.algorithms.network import Network
from treecast.algorithms.problem import Feature, Problem
from treecast.algorithms.steps import ancestors, shortest_within


def is_reducible(problem: Problem) -> bool:
    return not problem.features & ~Feature.SEVERAL_SOURCES


class ReducedGraph:
    """The sources are one terminal. An edge is named after one of the problem's arcs."""

    def __init__(self, problem: Problem, among: Ints | None = None) -> None:
        """``among`` limits it to some of the arcs, which must come with their twins."""
        self._problem, arcs = problem, problem.arcs
        every = np.arange(len(problem.cost), dtype=np.int32)
        among = every if among is None else among
        self.name: Ints = among[among < arcs.twin[among]]
        self.part_of: Ints = every  # by name: the edge that took it in, or itself
        self.fixed: Bools = np.zeros(len(every), np.bool_)  # by name: it is in the tree
        self.fixed_cost = 0.0
        self.ends: Ints = np.stack([arcs.tail[self.name], arcs.head[self.name]])
        self.cost: Floats = problem.cost[self.name]
        self.is_terminal: Bools = np.zeros(problem.node_count, np.bool_)
        self.is_terminal[problem.sources] = self.is_terminal[problem.destinations] = True
        node = np.arange(problem.node_count, dtype=np.int32)
        node[problem.sources] = problem.sources[0]
        self._merge_nodes(node)

    @cached_property
    def arcs(self) -> Arcs:
        edge = np.tile(np.arange(len(self.cost), dtype=np.int32), 2)
        return build_arcs(len(self.is_terminal), self.ends.ravel(), self.ends[::-1].ravel(), edge)

    @property
    def weight(self) -> Floats:
        """Of each arc."""
        return self.cost[self.arcs.link]

    @property
    def terminals(self) -> Ints:
        return np.flatnonzero(self.is_terminal).astype(np.int32)

    def joins_terminals(self) -> bool:
        terminals = self.terminals
        return bool((breadth_first(self.arcs, terminals[:1])[0][terminals] != NONE).all())

    def keep(self, edges: Bools) -> None:
        """Drop all other edges, and with them loops, dearer parallel edges and lone nodes."""
        low, high = self.ends.min(axis=0), self.ends.max(axis=0)
        kept = np.flatnonzero(edges & (low != high))
        pair = low[kept].astype(np.int64) * len(self.is_terminal) + high[kept]
        order = np.lexsort((self.cost[kept], pair))
        kept = kept[order[np.diff(pair[order], prepend=-1) != 0]]
        used = self.is_terminal.copy()
        used[low[kept]] = used[high[kept]] = True
        number = np.cumsum(used, dtype=np.int32) - 1
        self.ends = np.stack([number[low[kept]], number[high[kept]]])
        self.name, self.cost = self.name[kept], self.cost[kept]
        self.is_terminal = self.is_terminal[used]
        self.__dict__.pop("arcs", None)

    def fix(self, edges: Ints) -> None:
        self.fixed[self.name[edges]] = True
        self.fixed_cost += float(self.cost[edges].sum())

    def contract(self, edges: Ints) -> None:
        """Put edges that close no cycle into the tree."""
        self.fix(edges)
        self.is_terminal[self.ends[:, edges]] = True
        node = list(range(len(self.is_terminal)))
        for ends in self.ends[:, edges].T.tolist():
            for side in (0, 1):
                while node[ends[side]] != ends[side]:
                    node[ends[side]] = node[node[ends[side]]]
                    ends[side] = node[ends[side]]
            node[max(ends)] = min(ends)
        self._merge_nodes(ancestors(np.array(node, np.int32)))

    def _merge_nodes(self, node: Ints) -> None:
        self.ends = node[self.ends]
        self.is_terminal &= node == np.arange(len(node))
        self.keep(np.ones(len(self.cost), np.bool_))

    def as_problem(self, root: int, deadline: float | None) -> Problem:
        """Return what is left to solve."""
        terminals, weight = self.terminals, self.weight
        none = self._problem.path_bounds._replace(values=np.empty((len(weight), 0)))
        return replace(
            self._problem,
            network=Network.from_arcs(range(len(self.is_terminal)), self.arcs, directed=False),
            sources=np.array([root], np.int32),
            destinations=terminals[terminals != root],
            members=terminals[terminals != root],
            cost=weight,
            path_bounds=none,
            tree_bounds=none,
            deadline=deadline,
        )

    def expand(self, arcs: Ints) -> Ints:
        """Return the forest of the original problem that a tree of these arcs stands for."""
        problem, chosen = self._problem, self.fixed.copy()
        chosen[self.name[self.arcs.link[arcs]]] = True
        links = np.flatnonzero(chosen[ancestors(self.part_of)]).astype(np.int32)
        union = np.append(links, problem.arcs.twin[links])
        ends = problem.sources, problem.destinations
        return shortest_within(problem.arcs, union, problem.cost, *ends)
