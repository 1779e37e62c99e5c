"""E-MCF: the enhanced minimum-cost forest method of Teng et al."""

from numbers import Integral

import numpy as np

from treecast.algorithms.arrays import Bools, Floats, Ints
from treecast.algorithms.errors import InvalidInput
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.kernels.trees import trace
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import closure_forest

_PAPER_THRESHOLD = 3


@register("e-mcf", handles=Feature.SEVERAL_SOURCES)
def e_mcf(problem: Problem, *, threshold: int | None = None) -> Solution:
    """P-MCF over the members and the nodes that their shortest paths share.

    A candidate is a node inside a shortest path between members. It is shared if more than
    ``threshold`` of its neighbours are candidates. The default is the paper's 3, or 2 where no
    node passes that, as none can on switches with three inter-switch links.

    No ratio is guaranteed, and it can cost more than P-MCF. Takes O(|D| m log n).

    Teng, Guo, Hu, Xie and Ren, "Source Selection Problem in Multi-Source Multi-Destination
    Multicasting", section 4.2 and Algorithm 2.
    """
    whole = isinstance(threshold, Integral) and not isinstance(threshold, bool)
    if threshold is not None and not (whole and threshold >= 0):
        raise InvalidInput(f"threshold must be a whole number, zero or more, not {threshold!r}")
    times_shared = _times_shared(problem)
    neighbours = _candidate_neighbours(problem, times_shared > 0)
    if threshold is None:
        threshold = _PAPER_THRESHOLD - int(neighbours.max() <= _PAPER_THRESHOLD)
    shared = np.flatnonzero(neighbours > threshold).astype(np.int32)
    rank = _rank(problem, times_shared)
    return Solution(closure_forest(problem, problem.sources, problem.destinations, shared, rank))


def _times_shared(problem: Problem) -> Ints:
    """Count, for each node, the destinations whose paths to other members run through it."""
    arcs, members = problem.arcs, np.append(problem.destinations, problem.sources)
    times = np.zeros(problem.node_count, np.int32)
    for number, destination in enumerate(problem.destinations):
        if problem.time_left() <= 0:
            break
        _, via = dijkstra(arcs, problem.cost, members[number : number + 1])
        inner = arcs.tail[trace(arcs, via, members[number + 1 :])]
        times[inner[inner != destination]] += 1
    return times


def _candidate_neighbours(problem: Problem, candidate: Bools) -> Ints:
    """Count each candidate's neighbours that are candidates. Parallel links count once."""
    tail, head, count = problem.arcs.tail, problem.arcs.head, problem.node_count
    between = candidate[tail] & candidate[head]
    pairs = np.unique(tail[between].astype(np.int64) * count + head[between])
    return np.bincount(pairs // count, minlength=count).astype(np.int32)


def _rank(problem: Problem, times_shared: Ints) -> Floats:
    """Order the arcs for ties: the nearest to the members first, then the most shared.

    The paper leaves ties open, yet with unit costs and many shared nodes they decide everything.
    """
    arcs = problem.arcs
    near, _ = dijkstra(arcs, problem.cost, np.append(problem.sources, problem.destinations))
    sharing = times_shared[arcs.tail] + times_shared[arcs.head]
    order = np.lexsort((-sharing, near[arcs.tail] + near[arcs.head]))
    return np.argsort(order).astype(np.float64)
