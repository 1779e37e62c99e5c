"""Médard's construction, with each ear the cheapest one through the next destination."""

import math
from collections.abc import Iterable, Iterator, Sequence
from heapq import heappop, heappush

from treecast.algorithms.arrays import NONE
from treecast.algorithms.redundancy.blocks import BlockGraph

Parents = dict[int, int]  # the arc into each node


class Ears:
    """The nodes of each block are kept in an order. The first tree's paths rise in it and the
    second's fall, so a node's two paths meet only at their ends. Links must go both ways.
    """

    def __init__(self, graph: BlockGraph, weight: Sequence[float]) -> None:
        self._graph, self._weight = graph, weight
        self._order: dict[int, list[int]] = {}  # by block, without its top
        self._used: tuple[set[int], set[int]] = set(), set()  # nodes on destinations' paths
        self.parents: tuple[Parents, Parents] = {}, {}
        self.steps = 0

    def cover(self, destinations: Iterable[int]) -> None:
        graph = self._graph
        for node in destinations:
            end = node
            while end in graph.block_of:
                if end not in self.parents[0]:
                    self._add_ear(end)
                end = graph.top[graph.block_of[end]]
            for parents, used in zip(self.parents, self._used, strict=True):
                at = node
                while at in parents and at not in used:
                    used.add(at)
                    at = graph.tail[parents[at]]

    def _add_ear(self, node: int) -> None:
        graph = self._graph
        block = graph.block_of[node]
        top, order = graph.top[block], self._order.setdefault(block, [])
        for arc in graph.into[node]:
            if graph.tail[arc] == top and graph.link[arc] in graph.bridges:
                self.parents[0][node] = self.parents[1][node] = arc
                return
        if (paths := self._two_paths(node, block)) is None:
            return
        low, high = paths
        x, y = graph.tail[low[-1]], graph.tail[high[-1]]
        if top not in (x, y):
            turn = order.index(x) > order.index(y)
        else:  # the top is at both ends of the order, so the other end may serve either tree
            turn = x not in self._used[0] if y == top else y not in self._used[1]
        if turn:
            low, high, x = high, low, y
        rising = [*reversed(low), *(graph.twin[arc] for arc in high)]
        nodes = [graph.head[arc] for arc in rising[:-1]]
        self.parents[0].update(zip(nodes, rising, strict=False))
        self.parents[1].update(zip(nodes, (graph.twin[arc] for arc in rising[1:]), strict=True))
        at = 0 if x == top else order.index(x) + 1
        order[at:at] = nodes

    def _arcs_into(self, node: int, block: int) -> Iterator[int]:
        graph = self._graph
        self.steps += 1
        for arc in graph.into[node]:
            if graph.twin[arc] != NONE and graph.block_of_link[graph.link[arc]] == block:
                yield arc

    def _two_paths(self, start: int, block: int) -> tuple[list[int], list[int]] | None:
        """Suurballe's algorithm, backwards from the node to two covered ones, or twice the top."""
        graph, weight, covered = self._graph, self._weight, self.parents[0]
        tail, head, top = graph.tail, graph.head, graph.top[block]
        distance: dict[int, float] = {}
        via: dict[int, int] = {}
        heap = [(0.0, start, NONE)]
        while True:
            if not heap:
                return None
            length, end, arc = heappop(heap)
            if end not in distance:
                distance[end], via[end] = length, arc
                if end == top or end in covered:
                    break
                for arc in self._arcs_into(end, block):
                    if tail[arc] not in distance:
                        heappush(heap, (length + weight[arc], tail[arc], arc))
        inward, node = {}, end  # along the first path, the next node towards the start
        while node != start:
            inward[node] = head[via[node]]
            node = inward[node]
        outward = {inner: via[outer] for outer, inner in inward.items()}
        if (steps := self._second_path(start, block, inward, outward, distance, length)) is None:
            return None
        first = outward.pop(start)
        for node, arc in steps:
            outward[node] = arc

        def follow(arc: int) -> list[int]:
            path = [arc]
            while (node := tail[path[-1]]) != top and node not in covered:
                path.append(outward[node])
            return path

        return follow(first), follow(outward[start])

    def _second_path(
        self,
        start: int,
        block: int,
        inward: dict[int, int],
        outward: dict[int, int],
        distance: dict[int, float],
        farthest: float,
    ) -> list[tuple[int, int]] | None:
        """Return its nodes and their arcs. Where it meets the first path, it must go back on it."""
        graph, top, covered = self._graph, self._graph.top[block], self.parents[0]
        taken = {graph.link[arc] for arc in outward.values()}
        came: dict[int, tuple[int, int]] = {}
        best: dict[int, float] = {}
        heap = [(0.0, start, NONE, NONE)]
        while heap:
            length, node, before, arc = heappop(heap)
            if node in came:
                continue
            came[node] = before, arc
            if node == top or node in covered:
                steps = []
                while node != start:
                    steps.append(came[node])
                    node = came[node][0]
                return [step for step in steps if step[1] != NONE]
            if node in inward:
                heappush(heap, (length, inward[node], node, NONE))
            here = length + distance.get(node, farthest)
            for arc in self._arcs_into(node, block):
                other = graph.tail[arc]
                reduced = max(length, here + self._weight[arc] - distance.get(other, farthest))
                other = other if other == top else inward.get(other, other)
                if graph.link[arc] not in taken and reduced < best.get(other, math.inf):
                    best[other] = reduced
                    heappush(heap, (reduced, other, node, arc))
        return None
