"""Best paths under several additive metrics, within a fixed amount of memory."""

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.labels import FULL, PAUSED, Labels, Metrics, set_labels
from treecast.algorithms.problem import Problem
from treecast.algorithms.steps import keep_time

MAX_BYTES = 256 << 20
MAX_COMPARISONS = 1_000_000_000  # ten seconds or more; a time limit takes its place
_SLICE = 500_000  # comparisons between looks at the clock and at Ctrl-C
_BYTES_A_LABEL = 41  # without its sums


class TooManyPaths(NoRouteFound):
    """The search would need more memory or work than it may have."""


class ParetoSearch:
    """The path with the least key from any root to each target, or to the nearest one only.

    ``start`` gives the sums at each root, which are otherwise zero.
    """

    def __init__(
        self,
        problem: Problem,
        metrics: Metrics,
        roots: Ints,
        targets: Ints,
        *,
        start: Floats | None = None,
        nearest_only: bool = False,
    ) -> None:
        width = len(metrics.limits)
        most = MAX_BYTES // (_BYTES_A_LABEL + 8 * width)
        size = 8 * problem.node_count
        while True:  # start again in more room: all the earlier tries add only a seventh
            self._labels, heap = _root_labels(problem.node_count, roots, min(size, most), width)
            self._labels.sums[: len(roots)] = 0.0 if start is None else start
            self._labels.wanted[targets] = True
            self._labels.missing[0] = 1 if nearest_only else len(targets)
            if _search(problem, metrics, self._labels, heap) != FULL:
                return
            if size >= most:
                raise TooManyPaths(f"the undominated paths need more than {MAX_BYTES >> 20} MiB")
            size *= 8

    def reached(self, nodes: Ints) -> Ints:
        """Return those of the nodes to which a path was found."""
        return nodes[self._labels.best[nodes] != NONE]

    def sums(self, nodes: Ints) -> Floats:
        """Return the sums on the path to each of the nodes, which must have been reached."""
        return self._labels.sums[self._labels.best[nodes]]

    def path(self, node: int) -> Ints:
        """Return the arcs from a root to a node that was reached."""
        labels, arcs = self._labels, []
        label = labels.best[node]
        while labels.arc[label] != NONE:
            arcs.append(labels.arc[label])
            label = labels.parent[label]
        return np.array(arcs[::-1], np.int32)


def metrics_of(
    problem: Problem, values: Floats, limits: Floats, scale: Floats, ahead: Floats | None = None
) -> Metrics:
    """Return metrics with no tie-breaks, and by default with no knowledge of what lies ahead."""
    ahead = np.zeros((problem.node_count, len(limits))) if ahead is None else ahead
    return Metrics(np.ascontiguousarray(values), limits, scale, ahead, np.zeros(len(values)))


def cheapest_within_bounds(problem: Problem) -> Metrics:
    """Return the metrics of constrained cheapest paths: the cost, then those with a path bound."""
    bounds = problem.path_bounds
    values, limits = (
        np.column_stack([problem.cost, bounds.values]),
        np.append(np.inf, bounds.limits),
    )
    return metrics_of(problem, values, limits, np.append(1.0, np.zeros(len(bounds.names))))


def _search(problem: Problem, metrics: Metrics, labels: Labels, heap: Heap) -> int:
    work = 0
    while (status := set_labels(problem.arcs, metrics, labels, heap, _SLICE)) == PAUSED:
        keep_time(problem)
        work += _SLICE
        if work > MAX_COMPARISONS and problem.deadline is None:
            raise TooManyPaths("there are too many undominated paths to compare")
    return status


def _root_labels(node_count: int, roots: Ints, room: int, width: int) -> tuple[Labels, Heap]:
    """Return labels and a heap that hold the roots, with room for so many more."""
    size, count = len(roots) + room, len(roots)
    node, arc, parent, sibling, items, slot = np.empty((6, size), np.int32)
    tie_breaks, keys = np.empty((2, size))
    labels = Labels(
        node=node,
        arc=arc,
        parent=parent,
        sibling=sibling,
        dominated=np.empty(size, np.bool_),
        sums=np.empty((size, width)),
        tie_breaks=tie_breaks,
        size=np.array([count], np.int32),
        newest=np.full(node_count, NONE, np.int32),
        best=np.full(node_count, NONE, np.int32),
        wanted=np.zeros(node_count, np.bool_),
        missing=np.zeros(1, np.int32),
    )
    node[:count], arc[:count], sibling[:count], labels.dominated[:count] = roots, NONE, NONE, False
    tie_breaks[:count] = keys[:count] = 0.0
    items[:count] = slot[:count] = labels.newest[roots] = np.arange(count)
    return labels, Heap(keys, items, slot, np.array([count], np.int32))
