"""Two trees under construction, and the one move that grows and improves them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from operator import add, le, sub
from typing import Any, NamedTuple

from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.problem import Problem
from treecast.algorithms.redundancy.blocks import BlockGraph
from treecast.algorithms.redundancy.ears import Parents

_Sums = tuple[float, ...]
_Value = tuple[float, float]  # avoidable sharing, and then cost
_LABELS = 6  # kept at each node, under bounds
_GAIN = 1 - 1e-9


class Rules:
    """What every pair must keep: the problem's bounds, and that only one has a ``single`` arc."""

    def __init__(self, problem: Problem, single: Container[int] = ()) -> None:
        self.graph, self.single, bounds = BlockGraph(problem), single, problem.path_bounds
        self.destinations: list[int] = problem.destinations.tolist()
        self.zero: _Sums = (0.0,) * len(bounds.names)
        self.values = list(map(tuple, bounds.values.tolist())) if bounds.names else None
        limits = map(tuple, bounds.limits_at(problem.destinations).tolist())
        self.limit: dict[int, _Sums] = dict(zip(self.destinations, limits, strict=True))
        columns = map(bounds.column, range(len(bounds.names)))
        least = [dijkstra(problem.arcs, column, problem.sources)[0].tolist() for column in columns]
        self.least: list[_Sums] = list(zip(*least, strict=True))
        self._on_tree = problem.tree_bounds
        self.steps = 0  # of all searches so far

    def fits_tree_bounds(self, arcs: Iterable[int]) -> bool:
        on_tree = self._on_tree
        return not on_tree.names or bool(
            (on_tree.values[list(arcs)].sum(0) <= on_tree.limits).all()
        )


class Rating(NamedTuple):
    without_first: int  # destinations
    without_second: int
    shared: int  # links and nodes that need not be, over all destinations
    cost: float


class _Penalties(NamedTuple):
    """For how many of some destinations the other tree's path has each node, and each link."""

    nodes: dict[int, int]
    links: dict[int, int]


class Pair:
    """A tree is 0 or 1. Each has only the paths of its ``served``, all within the bounds."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._graph = rules, rules.graph
        self.parents: tuple[Parents, Parents] = {}, {}
        self.served: tuple[set[int], set[int]] = set(), set()
        self._children: tuple[defaultdict[int, set[int]], ...] = defaultdict(set), defaultdict(set)

    def adopt(self, tree: int, parents: Parents, destinations: Iterable[int]) -> None:
        """Take over those of another tree's paths that are whole and allowed."""
        rules, graph, own = self._rules, self._graph, self.parents[tree]
        for destination in destinations:
            path, node = [], destination
            while node in parents and node not in own and node != graph.root:
                path.append(parents[node])
                node = graph.tail[path[-1]]
            if (node in own or node == graph.root) and all(self._may_take(tree, a) for a in path):
                sums = self._sums(path, self._sums(self._path(tree, node), rules.zero))
                if all(map(le, sums, rules.limit[destination])) and self._attach(tree, path):
                    self.served[tree].add(destination)

    def insert(self, tree: int, destination: int) -> None:
        """Give the destination the path that shares least with its other one, if there is any."""
        if destination not in self.parents[tree]:
            penalties = self._penalties(1 - tree, [destination])
            room = self._rules.limit[destination]
            path = self._search(tree, destination, penalties, room, (), (math.inf, math.inf))
            if path is None or not self._attach(tree, path):
                return
        sums = self._sums(self._path(tree, destination), self._rules.zero)
        if all(map(le, sums, self._rules.limit[destination])):
            self.served[tree].add(destination)

    def rating(self) -> Rating:
        wanted, cost = len(self._rules.destinations), self._graph.cost
        return Rating(
            wanted - len(self.served[0]),
            wanted - len(self.served[1]),
            sum(map(self.shared, self.served[0] & self.served[1])),
            math.fsum(cost[arc] for parents in self.parents for arc in parents.values()),
        )

    def shared(self, destination: int) -> int:
        return self._penalty(self._path(0, destination), self._penalties(1, [destination]))

    def key_nodes(self, tree: int) -> list[int]:
        served, children = self.served[tree], self._children[tree]
        return [node for node in self.parents[tree] if node in served or len(children[node]) > 1]

    def exchange(self, tree: int, node: int, frozen: Collection[int], for_cost: bool) -> bool:
        """Replace the path from the key node above to this one, if another is better."""
        rules, served = self._rules, self.served[tree]
        if node not in self.parents[tree]:
            return False
        below = dict(self._below(tree, node))
        members = [each for each in below if each in served]
        if any(each in frozen for each in members):
            return False
        penalties = self._penalties(1 - tree, members)
        shared = self._penalty(self._path(tree, node), penalties)
        if not (shared or for_cost):
            return False
        rooms = (map(sub, rules.limit[each], below[each]) for each in members)
        room = tuple(map(min, zip(*rooms, strict=True))) if rules.values else ()
        old = self._detach(tree, node)
        cost = sum(self._graph.cost[arc] for arc in old) * _GAIN if for_cost else 0.0
        new = self._search(tree, node, penalties, room, below, (shared, cost))
        if new and self._attach(tree, new):
            return True
        self._link(tree, old)
        return False

    def _path(self, tree: int, node: int) -> Iterator[int]:
        parents, tail = self.parents[tree], self._graph.tail
        while node in parents:
            yield (arc := parents[node])
            node = tail[arc]

    def _sums(self, arcs: Iterable[int], sums: _Sums) -> _Sums:
        for arc in arcs if (values := self._rules.values) else ():
            sums = tuple(map(add, sums, values[arc]))  # type: ignore[index]
        return sums

    def _below(self, tree: int, node: int) -> Iterator[tuple[int, _Sums]]:
        """Yield the node's subtree, with the sums from it."""
        children, parents, bounded = self._children[tree], self.parents[tree], self._rules.values
        waiting = [(node, self._rules.zero)]
        for node, sums in waiting:
            for child in children[node]:
                waiting.append((child, self._sums([parents[child]], sums) if bounded else sums))
        self._rules.steps += len(waiting) // 4
        return iter(waiting)

    def _may_take(self, tree: int, arc: int) -> bool:
        other = self.parents[1 - tree].get(self._graph.head[arc])
        return other != arc or arc not in self._rules.single

    def _attach(self, tree: int, path: list[int]) -> bool:
        if fits := self._rules.fits_tree_bounds(
            a for p in (self.parents[tree].values(), path) for a in p
        ):
            self._link(tree, path)
        return fits

    def _link(self, tree: int, path: list[int]) -> None:
        for arc in path:
            self.parents[tree][self._graph.head[arc]] = arc
            self._children[tree][self._graph.tail[arc]].add(self._graph.head[arc])

    def _detach(self, tree: int, node: int) -> list[int]:
        """Take away the arcs above the node that nothing else needs, and return them."""
        parents, children, path = self.parents[tree], self._children[tree], []
        while True:
            path.append(parents.pop(node))
            node, child = self._graph.tail[path[-1]], node
            children[node].discard(child)
            if children[node] or node in self.served[tree] or node not in parents:
                return path

    def _penalties(self, tree: int, destinations: Iterable[int]) -> _Penalties:
        graph, parents = self._graph, self.parents[tree]
        through: Counter[int] = Counter()
        pieces = []  # each ends on an earlier one
        for node in filter(self.served[tree].__contains__, destinations):
            piece, at = [], node
            while at in parents and at not in through:
                piece.append(at)
                through[at] = 0
                at = graph.tail[parents[at]]
            through[node] += 1
            pieces.append(piece)
        found, block_of = _Penalties({}, {}), graph.block_of
        for node in (node for piece in reversed(pieces) for node in piece):
            arc, paths = parents[node], through[node]
            parent = graph.tail[arc]
            through[parent] += paths
            if graph.link[arc] not in graph.bridges:
                found.links[graph.link[arc]] = paths
            if block_of.get(parent) == block_of[node]:
                found.nodes[parent] = found.nodes.get(parent, 0) + paths
        self._rules.steps += len(through) // 2
        return found

    def _penalty(self, arcs: Iterable[int], penalties: _Penalties) -> int:
        tail, link, (nodes, links) = self._graph.tail, self._graph.link, penalties
        return sum(nodes.get(tail[arc], 0) + links.get(link[arc], 0) for arc in arcs)

    def _search(
        self,
        tree: int,
        start: int,
        penalties: _Penalties,
        room: _Sums,
        closed: Container[int],
        to_beat: _Value,
    ) -> list[int] | None:
        """Search backwards from the node for the best way in from the tree."""
        rules, graph, parents = self._rules, self._graph, self.parents[tree]
        values, (at_node, at_link) = rules.values, penalties
        settled: dict[int, list[_Sums]] = {}
        turn, best = count(), None
        heap: list[tuple[int, float, int, int, _Sums, Any]] = [(0, 0.0, 0, start, rules.zero, None)]
        while heap and heap[0][:2] < to_beat:
            shared, cost, _, node, sums, trail = heappop(heap)
            earlier = settled.setdefault(node, [])
            if earlier and (len(earlier) == _LABELS or any(all(map(le, e, sums)) for e in earlier)):
                continue
            earlier.append(sums)
            rules.steps += 1
            if node in parents or node == graph.root:
                above = list(self._path(tree, node))
                value = shared + self._penalty(above, penalties), cost
                if value < to_beat and all(map(le, self._sums(above, sums), room)):
                    to_beat, best = value, trail
                continue
            for arc in graph.into[node]:
                other, more = graph.tail[arc], sums
                if other in closed or (rules.single and not self._may_take(tree, arc)):
                    continue
                if values:
                    more = tuple(map(add, sums, values[arc]))
                    if not all(map(le, map(add, more, rules.least[other]), room)):
                        continue
                elif other in settled:
                    continue
                penalty = shared + at_node.get(other, 0) + at_link.get(graph.link[arc], 0)
                heappush(
                    heap, (penalty, cost + graph.cost[arc], next(turn), other, more, (arc, trail))
                )
        path = []
        while best:
            arc, best = best
            path.append(arc)
        return path or None
