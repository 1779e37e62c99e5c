"""Degree tests: leaves go or are joined, and a chain of edges becomes one."""

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.kernels.jit import lean_kernel
from treecast.algorithms.reduction.graph import ReducedGraph

_KEPT, _GONE, _FIXED = 0, 1, 2


def apply_degree_tests(graph: ReducedGraph) -> None:
    degree, incident = np.zeros((2, len(graph.is_terminal)), np.int32)
    fate = np.zeros(len(graph.cost), np.int32)
    terminals = int(graph.is_terminal.sum())
    _cut_leaves(graph.ends, graph.is_terminal, terminals, degree, incident, fate)
    graph.fix(np.flatnonzero(fate == _FIXED).astype(np.int32))
    names = graph.name, graph.part_of
    _join_chains(graph.ends, graph.cost, graph.is_terminal, degree, incident, fate, *names)
    graph.keep(fate == _KEPT)


@lean_kernel
def _cut_leaves(
    ends: Ints, is_terminal: Bools, terminals: int, degree: Ints, incident: Ints, fate: Ints
) -> None:
    """``incident`` becomes the exclusive or of each node's edges, which tells its last ones."""
    for edge in range(len(fate)):
        for side in range(2):
            degree[ends[side, edge]] += 1
            incident[ends[side, edge]] ^= edge
    for first in range(len(degree)):
        leaf = first
        while degree[leaf] == 1 and not (is_terminal[leaf] and terminals == 1):
            edge = incident[leaf]
            other = ends[0, edge] + ends[1, edge] - leaf
            fate[edge], degree[leaf] = _GONE, 0
            if is_terminal[leaf]:
                terminals -= is_terminal[other]
                fate[edge], is_terminal[leaf], is_terminal[other] = _FIXED, False, True
            degree[other] -= 1
            incident[other] ^= edge
            leaf = other


@lean_kernel
def _join_chains(
    ends: Ints,
    cost: Floats,
    is_terminal: Bools,
    degree: Ints,
    incident: Ints,
    fate: Ints,
    name: Ints,
    part_of: Ints,
) -> None:
    for edge in range(len(fate)):
        for side in range(2):
            while fate[edge] == _KEPT and ends[0, edge] != ends[1, edge]:
                node = ends[side, edge]
                if degree[node] != 2 or is_terminal[node]:
                    break
                other = incident[node] ^ edge
                ends[side, edge] = far = ends[0, other] + ends[1, other] - node
                incident[far] ^= other ^ edge
                cost[edge] += cost[other]
                fate[other], part_of[name[other]] = _GONE, name[edge]
