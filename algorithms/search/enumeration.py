"""Branch and bound over all forests, which proves a small problem quicker than annealing solves it.

Destinations are joined one at a time. Each tries every path back to the forest, depth first.
"""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.kernels.jit import inline, lean_kernel
from treecast.algorithms.search.dual_ascent import LowerBound
from treecast.algorithms.search.instance import BETTER, Candidate, Instance
from treecast.algorithms.search.weighted_graph import Graph, Records

_FREE, _ON_PATH, _JOINED = 0, 1, 2
_FRAME = np.dtype(
    [
        ("node", "i4"),
        ("entry", "i4"),  # the next arc into it to try
        ("arc", "i4"),  # the one that is being tried
        ("start", "i4"),  # the frame of the destination that this path is for
        ("rank", "i8"),  # of that destination
        ("weight", "f8"),  # of the arcs in the frames before this one
        ("reduced", "f8"),  # their reduced costs, and all the duals
    ]
)


class _Limits(NamedTuple):
    order: Ints  # the destinations
    reduced: Floats
    outside: Floats
    path_values: Floats  # arcs by K
    path_limits: Floats  # nodes by K
    least: Floats  # nodes by K
    shares: Floats  # arcs by J: of each tree bound, beyond the least into the same destination
    theta: bool
    step: float


class _Stack(NamedTuple):
    frames: Records
    slack: Floats  # frames by K: the most that may be spent on the way to the node
    used: Floats  # frames by J: the least shares of the tree bounds
    unpaid: Floats  # frames by destinations: the duals of the cuts that hold no node so far
    state: Ints  # by node
    above: Floats  # nodes by K: the sums from its source
    best: Ints  # the arcs of the best forest


def enumerate_forests(
    instance: Instance, bound: LowerBound, best: Candidate, work: int
) -> tuple[Candidate, bool]:
    """Return the best forest, and whether it is proved. The bound must come with its cuts."""
    problem = instance.problem
    count, width = problem.node_count + 1, len(problem.path_bounds.names)
    duals = bound.outside[problem.sources[0]]
    shares, least_shares = _shares(instance)
    limits = _Limits(
        order=problem.destinations[np.argsort(-duals, kind="stable")],
        reduced=bound.reduced,
        outside=bound.outside,
        path_values=problem.path_bounds.values,
        path_limits=instance.path_limits,
        least=instance.least,
        shares=shares,
        theta=instance.theta,
        step=instance.step,
    )
    state, arcs = np.zeros((2, count), np.int32)
    slack, above = np.zeros((2, count, width))
    used, unpaid = np.empty((count, len(least_shares))), np.empty((count, len(duals)))
    stack = _Stack(np.zeros(count, _FRAME), slack, used, unpaid, state, above, arcs)
    state[problem.sources], used[0], unpaid[0] = _JOINED, least_shares, duals
    stack.frames["reduced"][0] = bound.total
    size, proved = _search(instance.graph, limits, stack, instance.cutoff(best.value), work)
    if size:
        found = arcs[:size]
        best = instance.evaluate(found[np.argsort(problem.arcs.head[found])])
    return best, proved


def _shares(instance: Instance) -> tuple[Floats, Floats]:
    """Split each arc's shares of the tree bounds from those that every forest has."""
    problem = instance.problem
    if not instance.has_tree_bounds:
        return problem.tree_bounds.values, np.empty(0)
    least = np.zeros((problem.node_count, len(instance.limits)))
    least[problem.destinations] = np.inf
    np.minimum.at(least, problem.arcs.head, instance.shares)
    return instance.shares - least[problem.arcs.head], least.sum(axis=0)


@lean_kernel
def _search(
    graph: Graph, limits: _Limits, stack: _Stack, cutoff: float, work: int
) -> tuple[int, bool]:
    """Return the size of the best forest below the cutoff or 0, and whether all were tried."""
    frames, depth, size = stack.frames, 0, 0
    _enter(graph, limits, stack, 0, limits.order[0], 0, 0)
    while depth >= 0 and work > 0:
        frame = frames[depth]
        work -= 1
        if frame.entry == graph.first[frame.node + 1]:
            _leave(stack, depth)
            depth -= 1
            continue
        entry = graph.entries[frame.entry]
        frame.entry, frame.arc = frame.entry + 1, entry.arc
        if stack.state[entry.tail] == _ON_PATH:
            continue
        value = _extend(limits, stack, depth, entry.tail, entry.weight)
        if value >= cutoff:
            continue
        work -= 2 + len(limits.order) // 8
        if stack.state[entry.tail] == _FREE:
            depth += 1
            _enter(graph, limits, stack, depth, entry.tail, frame.start, frame.rank)
            continue
        if not _keeps_path_bounds(graph, limits, stack, depth):
            continue
        _mark_path(stack, depth, _JOINED)
        rank = frame.rank
        while rank < len(limits.order) and stack.state[limits.order[rank]] == _JOINED:
            rank += 1
        if rank < len(limits.order):
            depth += 1
            _enter(graph, limits, stack, depth, limits.order[rank], depth, rank)
        else:
            cutoff, size = min(value - limits.step, value * BETTER), depth + 1
            for at in range(size):
                stack.best[at] = frames[at].arc
            _mark_path(stack, depth, _ON_PATH)
    return size, depth < 0


@inline
def _enter(
    graph: Graph, limits: _Limits, stack: _Stack, depth: int, node: int, start: int, rank: int
) -> None:
    frame = stack.frames[depth]
    frame.node, frame.entry, frame.start, frame.rank = node, graph.first[node], start, rank
    stack.state[node] = _ON_PATH
    for metric in range(stack.slack.shape[1]):
        left = np.inf if start == depth else stack.slack[depth, metric]
        stack.slack[depth, metric] = min(left, limits.path_limits[node, metric])
    for column in range(len(limits.order)):
        stack.unpaid[depth, column] = min(
            stack.unpaid[max(depth - 1, 0), column], limits.outside[node, column]
        )


@inline
def _leave(stack: _Stack, depth: int) -> None:
    stack.state[stack.frames[depth].node] = _FREE
    if depth and stack.frames[depth].start == depth:
        _mark_path(stack, depth - 1, _ON_PATH)


@inline
def _mark_path(stack: _Stack, depth: int, state: int) -> None:
    for at in range(stack.frames[depth].start, depth + 1):
        stack.state[stack.frames[at].node] = state


@inline
def _extend(limits: _Limits, stack: _Stack, depth: int, tail: int, weight: float) -> float:
    """Fill in the sums of the next frame. Return a lower bound on the objective from there on."""
    frame, after = stack.frames[depth], stack.frames[depth + 1]
    for metric in range(stack.slack.shape[1]):
        left = stack.slack[depth, metric] - limits.path_values[frame.arc, metric]
        if left < limits.least[tail, metric]:
            return np.inf
        stack.slack[depth + 1, metric] = left
    largest = 0.0
    for metric in range(stack.used.shape[1]):
        stack.used[depth + 1, metric] = stack.used[depth, metric] + limits.shares[frame.arc, metric]
        largest = max(largest, stack.used[depth + 1, metric])
    if largest > 1:
        return np.inf
    after.weight, after.reduced = frame.weight + weight, frame.reduced + limits.reduced[frame.arc]
    least = after.weight
    for column in range(len(limits.order)):
        least += stack.unpaid[depth, column]
    return max(least, after.reduced, largest if limits.theta else 0.0)


@inline
def _keeps_path_bounds(graph: Graph, limits: _Limits, stack: _Stack, depth: int) -> bool:
    """Add up the path that has just met the forest, in the validator's order."""
    for at in range(depth, stack.frames[depth].start - 1, -1):
        node, arc = stack.frames[at].node, stack.frames[at].arc
        for metric in range(stack.above.shape[1]):
            total = stack.above[graph.arcs[arc].tail, metric] + limits.path_values[arc, metric]
            if total > limits.path_limits[node, metric]:
                return False
            stack.above[node, metric] = total
    return True
