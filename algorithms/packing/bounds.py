"""Proofs that no packing has less than some congestion.

Put any prices on the arcs. A packing of congestion c pays at most c times the price of all the
capacity, and each demand pays at least its size times the price of its cheapest forest. Dual
ascent bounds that forest's price from below.

Wong, "A dual ascent approach for Steiner tree problems on a directed graph", 1984.
"""

from collections.abc import Iterable

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints, reverse_arcs
from treecast.algorithms.kernels.heap import Heap, new_heap, pop, push
from treecast.algorithms.kernels.jit import kernel
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.packing.budget import Budget
from treecast.algorithms.packing.problem import PackingProblem
from treecast.algorithms.problem import ROUNDING, Problem

_GROWTH = 1.6  # of the number of nodes that a destination's cut may enclose, from round to round
_SAMPLE = 8  # demands
_SAFE = 1 - 1e-12  # keeps a bound below the truth, however its sums were rounded


class Prover:
    def __init__(self, problem: PackingProblem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        backwards = reverse_arcs(problem.network.arcs)
        self._barred = [_beyond_bounds(demand, backwards) for demand in problem.demands]

    @property
    def seconds(self) -> float:
        """An estimate of what one demand's dual ascent takes."""
        return 3e-5 + 3e-7 * len(self._problem.capacity)

    def ascend(self, demand: int, prices: Floats) -> tuple[float, Floats]:
        """Return a lower bound on the price of the demand's forests, and the reduced prices."""
        request, reduced = self._problem.demands[demand], prices.copy()
        self._budget.charge(self.seconds)
        reduced[self._barred[demand]] = np.inf
        least = dual_ascent(request.arcs, reduced, request.sources, request.destinations)
        return least, np.minimum(reduced, prices)

    def by_prices(self, prices: Floats, known: float) -> float:
        """Try these prices and flatter ones on a few demands, and the most promising on all."""
        problem = self._problem
        count, relative = len(problem.demands), prices * problem.capacity
        sample = list(range(0, count, max(count // _SAMPLE, 1)))
        scale = problem.sizes.sum() / problem.sizes[sample].sum()
        candidates = [relative**power / problem.capacity for power in (0.0, 0.5, 1.0)]
        hopes = [self.from_least(each, scale * self._least(each, sample)) for each in candidates]
        if max(hopes) * 1.1 < known:
            return known
        best = candidates[int(np.argmax(hopes))]
        return max(known, self.from_least(best, self._least(best, range(count))))

    def _least(self, prices: Floats, demands: Iterable[int]) -> Floats:
        least = np.zeros(len(self._problem.demands))
        for demand in demands:
            if self._budget.left > 0:  # with zero for some demands, it is still a bound
                least[demand] = self.ascend(demand, prices)[0]
        return least

    def from_least(self, prices: Floats, least: Floats) -> float:
        """Return the bound that follows from the least that each demand's forest can cost."""
        problem = self._problem
        paid, offered = (
            least @ problem.sizes + prices @ problem.background,
            prices @ problem.capacity,
        )
        return float(paid / offered) * _SAFE if offered > 0 else 0.0

    def by_node_cuts(self) -> float:
        """All of a demand enters each of its destinations, and leaves its sources."""
        problem, arcs = self._problem, self._problem.network.arcs
        count = len(problem.network.nodes)
        entering = np.bincount(arcs.head, problem.background, count).astype(float)
        leaving: dict[tuple[int, ...], float] = {}
        for demand, size in zip(problem.demands, problem.sizes, strict=True):
            if len(demand.destinations):
                entering[demand.destinations] += size
                sources = tuple(sorted(demand.sources.tolist()))
                leaving[sources] = leaving.get(sources, 0.0) + size
        room = np.bincount(arcs.head, problem.capacity, count)
        bounds = [(entering[room > 0] / room[room > 0]).max(initial=0.0)]
        for sources, size in leaving.items():
            out = np.concatenate([np.arange(arcs.first[s], arcs.first[s + 1]) for s in sources])
            out = out[~np.isin(arcs.head[out], sources)]
            bounds.append((size + problem.background[out].sum()) / problem.capacity[out].sum())
        standing = (problem.background / problem.capacity).max(initial=0.0)
        return float(max(standing, *bounds)) * _SAFE


def _beyond_bounds(demand: Problem, backwards: Arcs) -> Ints:
    """Return the arcs that lie on no path to a destination within one of the path bounds."""
    arcs, bounds = demand.arcs, demand.path_bounds
    barred = np.zeros(len(arcs.head), np.bool_)
    for column in range(len(bounds.names)):
        values = np.ascontiguousarray(bounds.values[:, column])
        behind, _ = dijkstra(arcs, values, demand.sources)
        ahead, _ = dijkstra(backwards, values[backwards.link], demand.destinations)
        barred |= behind[arcs.tail] + values + ahead[arcs.head] > bounds.limits[column] * ROUNDING
    return np.flatnonzero(barred).astype(np.int32)


@kernel
def dual_ascent(arcs: Arcs, reduced: Floats, sources: Ints, destinations: Ints) -> float:
    """Raise cuts round each destination in turn, taking their value off ``reduced``; return it.

    A destination is done once its cuts reach a source, or another destination that is not done.
    """
    count = len(arcs.first) - 1
    ends = np.zeros(count, np.bool_)
    for source in sources:
        ends[source] = True
    for destination in destinations:
        ends[destination] = True
    distance, heap, inside = np.full(count, np.inf), new_heap(count), np.empty(count, np.int32)
    total, left, most = 0.0, len(destinations), 1
    while left:
        for destination in destinations:
            if ends[destination]:
                radius, done = _raise_cuts(
                    arcs, reduced, ends, destination, most, distance, heap, inside
                )
                total += radius
                if done:
                    ends[destination] = False
                    left -= 1
        most = int(most * _GROWTH) + 1
    return total


@kernel
def _raise_cuts(
    arcs: Arcs,
    reduced: Floats,
    ends: Bools,
    start: int,
    most: int,
    distance: Floats,
    heap: Heap,
    inside: Ints,
) -> tuple[float, bool]:
    """Search backwards from ``start`` over at most so many nodes: each step outwards is a cut.

    Return how far it got, and whether that is the end. ``distance`` and ``heap`` are left clean.
    """
    distance[start], radius, size, done = 0.0, 0.0, 0, True
    push(heap, start, 0.0)
    while heap.size[0]:
        radius = heap.keys[0]
        if ends[heap.items[0]] and heap.items[0] != start:
            break
        if size == most:
            done = False
            break
        node = inside[size] = pop(heap)
        size += 1
        for at in range(arcs.first_in[node], arcs.first_in[node + 1]):
            arc = arcs.incoming[at]
            if radius + reduced[arc] < distance[arcs.tail[arc]]:
                distance[arcs.tail[arc]] = radius + reduced[arc]
                push(heap, arcs.tail[arc], radius + reduced[arc])
    for node in inside[:size]:
        for at in range(arcs.first_in[node], arcs.first_in[node + 1]):
            arc = arcs.incoming[at]
            crossed = min(distance[arcs.tail[arc]], radius) - distance[node]
            reduced[arc] = max(reduced[arc] - max(crossed, 0.0), 0.0)
    for node in inside[:size]:
        distance[node] = np.inf
    for node in heap.items[: heap.size[0]]:
        distance[node], heap.slot[node] = np.inf, NONE
    heap.size[0] = 0
    return radius, done
