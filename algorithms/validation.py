"""The one check that every result passes before anyone sees it."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.jit import kernel
from treecast.algorithms.problem import Problem


class BrokenResult(RuntimeError):
    """An algorithm returned something that is not an answer: a bug, and no fault of the caller."""


def validate(problem: Problem, chosen: Ints) -> Ints:
    """Return the arcs with parents before children, or raise ``BrokenResult``."""
    arcs, names = problem.arcs, problem.network.nodes
    chosen = np.ascontiguousarray(chosen, np.int32)
    via, fault = _parents(arcs.head, chosen, problem.node_count)
    if fault:
        raise BrokenResult(
            "an arc is not in the network" if fault == 1 else "a node has two parents"
        )

    on_paths, on_tree = problem.path_bounds, problem.tree_bounds
    sums = np.zeros((problem.node_count, len(on_paths.names)))
    if problem.offsets is not None:
        sums[problem.sources] = problem.offsets
    ordered, lost = _add_paths(arcs, via, problem.sources, problem.members, on_paths.values, sums)
    if lost != NONE:
        raise BrokenResult(f"destination {names[lost]!r} is not joined to a source")
    if len(ordered) != len(chosen):
        raise BrokenResult(f"{len(chosen) - len(ordered)} links serve no destination")
    if on_paths.names:
        for at, metric in np.argwhere(sums[problem.members] > on_paths.limits_at(problem.members)):
            member = names[problem.members[at]]
            raise BrokenResult(f"the path to {member!r} breaks its {on_paths.names[metric]} bound")
    if on_tree.names:
        # An algorithm may have added up in another order, hence the further allowance.
        totals = on_tree.values[chosen].sum(axis=0)
        for metric in np.flatnonzero(totals > on_tree.limits * (1 + 1e-13)):
            raise BrokenResult(f"the forest breaks its {on_tree.names[metric]} bound")
    return ordered


def path_sums(
    arcs: Arcs, via: Ints, sources: Ints, members: Ints, values: Floats
) -> tuple[Ints, Floats, int]:
    """Return the arcs that serve members, each node's path sums, and a member that is not served.

    A source that has a parent only forwards.
    """
    sums = np.zeros((len(via), values.shape[1]))
    ordered, lost = _add_paths(arcs, via, sources, members, values, sums)
    return ordered, sums, lost


@kernel
def _parents(head: Ints, chosen: Ints, node_count: int) -> tuple[Ints, int]:
    """Return each node's arc in; and 1 if an arc does not exist, or 2 if a node has two."""
    via = np.full(node_count, NONE, np.int32)
    for arc in chosen:
        if arc < 0 or arc >= len(head):
            return via, 1
        if via[head[arc]] != NONE:
            return via, 2
        via[head[arc]] = arc
    return via, 0


@kernel
def _add_paths(
    arcs: Arcs, via: Ints, sources: Ints, members: Ints, values: Floats, sums: Floats
) -> tuple[Ints, int]:
    """Fill in the sums, going on from those that the sources have."""
    ordered = np.empty(len(via), np.int32)
    climb = np.empty(len(via), np.int32)
    reached = np.zeros(len(via), np.bool_)
    for source in sources:
        reached[source] = via[source] == NONE
    count = 0
    for member in members:
        node, depth = member, 0
        while not reached[node]:
            if via[node] == NONE or depth == len(via):
                return ordered[:count], member
            climb[depth] = via[node]
            depth += 1
            node = arcs.tail[via[node]]
        for step in range(depth - 1, -1, -1):
            arc = climb[step]
            reached[arcs.head[arc]] = True
            for metric in range(values.shape[1]):
                sums[arcs.head[arc], metric] = sums[arcs.tail[arc], metric] + values[arc, metric]
            ordered[count] = arc
            count += 1
    return ordered[:count], NONE
