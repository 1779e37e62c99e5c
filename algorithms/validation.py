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
    if len(chosen) and not 0 <= chosen.min() <= chosen.max() < len(arcs.head):
        raise BrokenResult("an arc is not in the network")
    via = np.full(problem.node_count, NONE, np.int32)
    via[arcs.head[chosen]] = chosen
    if np.count_nonzero(via != NONE) != len(chosen):
        raise BrokenResult("a node has two parents")

    on_paths, on_tree = problem.path_bounds, problem.tree_bounds
    ordered, sums, lost = path_sums(arcs, via, problem.sources, problem.members, on_paths.values)
    if lost != NONE:
        raise BrokenResult(f"destination {names[lost]!r} is not joined to a source")
    if len(ordered) != len(chosen):
        raise BrokenResult(f"{len(chosen) - len(ordered)} links serve no destination")
    for member, metric in np.argwhere(sums[problem.members] > on_paths.limits):
        destination = names[problem.members[member]]
        raise BrokenResult(f"the path to {destination!r} breaks its {on_paths.names[metric]} bound")
    # An algorithm may have added up in another order, hence the further allowance.
    for metric in np.flatnonzero(on_tree.values[chosen].sum(axis=0) > on_tree.limits * (1 + 1e-13)):
        raise BrokenResult(f"the forest breaks its {on_tree.names[metric]} bound")
    return ordered


@kernel
def path_sums(
    arcs: Arcs, via: Ints, sources: Ints, members: Ints, values: Floats
) -> tuple[Ints, Floats, int]:
    """Return the arcs that serve members, each node's path sums, and a member that is not served.

    A source that has a parent only forwards.
    """
    ordered = np.empty(len(via), np.int32)
    climb = np.empty(len(via), np.int32)
    sums = np.zeros((len(via), values.shape[1]))
    reached = np.zeros(len(via), np.bool_)
    for source in sources:
        reached[source] = via[source] == NONE
    count = 0
    for member in members:
        node, depth = member, 0
        while not reached[node]:
            if via[node] == NONE or depth == len(via):
                return ordered[:count], sums, member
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
    return ordered[:count], sums, NONE
