"""Detours that carry a stream round a failed link or switch without the controller."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.problem import ROUNDING
from treecast.controller.model.names import Link
from treecast.controller.model.route import Detour, Failure, Forest, Role, Tree
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits, limits
from treecast.controller.routing.job import Goal, Job
from treecast.controller.routing.switch_graph import SwitchGraph

MAX_DETOURS = 1000  # in a forest: each takes one of the group's 4,093 tags, and two during a move


def protect(
    graph: SwitchGraph, job: Job, forests: Sequence[Forest], goals: Mapping[Role, Goal]
) -> list[Forest]:
    """Give each link the cheapest detour that keeps the bounds, else the cheapest, else none.

    Everything below the switches where a detour ends stays as it is. One that is in place and
    still good is kept. Drained and full links are the last resort.
    """
    room = _SpareCapacity(job, forests)
    earlier = {(f.role, f.group): f.trees for f in job.current.forests}
    protected = []
    for forest in forests:
        old = earlier.get((forest.role, forest.group), ())
        finder = _Finder(graph, goals[forest.role], forest, room, old)
        trees, left = [], MAX_DETOURS
        for tree in forest.trees:
            detours = finder.detours(tree, job.protection == "node", left)
            trees.append(tree._replace(detours=tuple(detours)))
            left -= len(trees[-1].detours)
        protected.append(forest._replace(trees=tuple(trees)))
    return protected


class _SpareCapacity:
    """What the links have left in each single failure, once the detours for that are in use."""

    def __init__(self, job: Job, forests: Sequence[Forest]) -> None:
        self._left = FreeBandwidth(job.bandwidth.kbps, job.bandwidth.free_mbps).after_forests(
            forests
        )
        self._taken: defaultdict[Failure, dict[Link, float]] = defaultdict(dict)
        for link, spare in job.bandwidth.spare_mbps.items():
            for failure, mbps in spare.items():
                self._taken[failure][link] = mbps

    def full(self, share: float) -> set[Link]:
        return self._left.for_share(share).full

    def full_for(self, detour: Detour, share: float) -> set[Link]:
        needed, free = self._left.for_share(share).needed, self._left.free
        taken = (pair for failure in detour.failures for pair in self._taken[failure].items())
        return {link for link, mbps in taken if (free[link] - mbps) * ROUNDING < needed}

    def take(self, detour: Detour, share: float) -> None:
        needed = self._left.for_share(share).needed
        for taken in map(self._taken.__getitem__, detour.failures):
            taken |= {k: taken.get(k, 0) + needed for k in detour.path if k in self._left.free}


class _Finder:
    def __init__(
        self,
        graph: SwitchGraph,
        goal: Goal,
        forest: Forest,
        room: _SpareCapacity,
        old: Sequence[Tree],
    ) -> None:
        self._graph, self._room, self._share = graph, room, forest.share
        self._path_limits, self._tree_limits = PathLimits(goal), limits(goal.tree_bounds)
        totals = graph.values(self._tree_limits, forest.links()).sum(axis=0)
        self._tree_slack = np.array(list(self._tree_limits.values())) - totals
        self._marks = graph.marks({*room.full(forest.share), *graph.drained})
        self._earlier = {detour.link: detour for tree in old for detour in tree.detours}

    def detours(self, tree: Tree, round_switches: bool, most: int) -> Iterator[Detour]:
        graph, children = self._graph, defaultdict(list)
        for link in tree.links if round_switches else ():
            children[link.src.dpid].append(link.dst.dpid)
        depth = self._path_limits.spent(graph, tree.source, tree.links)
        deepest, served = self._deepest(tree, depth), {host.at.dpid for host in tree.receivers}
        for link in [k for k in tree.links if k.src.dpid not in graph.without_failover][:most]:
            far = link.dst.dpid
            rejoins = tuple(sorted(children[far]))
            ends = [*rejoins, far] if far in served or not rejoins else rejoins
            allowed = {end: (deepest[end] - depth[link.src.dpid]) * ROUNDING for end in ends}
            if detour := self._best(Detour(link, (), rejoins=rejoins), allowed):
                self._room.take(detour, self._share)
                yield detour

    def _deepest(self, tree: Tree, depth: Mapping[int, Floats]) -> dict[int, Floats]:
        """Return how long the way to each switch may be before a path through it is too long."""
        slack = dict.fromkeys(depth, np.full(len(self._path_limits.metrics), np.inf))
        for host in tree.receivers if self._path_limits.metrics else ():
            dpid = host.at.dpid
            slack[dpid] = np.minimum(slack[dpid], self._path_limits.of(host) - depth[dpid])
        for link in reversed(tree.links):
            slack[link.src.dpid] = np.minimum(slack[link.src.dpid], slack[link.dst.dpid])
        return {dpid: depth[dpid] + slack[dpid] for dpid in depth}

    def _best(self, wanted: Detour, allowed: Mapping[int, Floats]) -> Detour | None:
        fallback = None
        for detour in self._candidates(wanted, allowed):
            if self._keeps_bounds(detour, allowed):
                return detour
            fallback = fallback or detour._replace(keeps_bounds=False)
        return fallback

    def _keeps_bounds(self, detour: Detour, allowed: Mapping[int, Floats]) -> bool:
        values, metrics = self._graph.values, self._path_limits.metrics
        if metrics:
            length = {detour.link.src.dpid: np.zeros(len(metrics))}
            for link, step in zip(detour.path, values(metrics, detour.path), strict=True):
                length[link.dst.dpid] = length[link.src.dpid] + step
            if any((length[end] > most).any() for end, most in allowed.items()):
                return False
        most = (self._tree_slack + values(self._tree_limits, [detour.link])[0]) * ROUNDING
        return bool((values(self._tree_limits, detour.path).sum(axis=0) <= most).all())

    def _candidates(self, wanted: Detour, allowed: Mapping[int, Floats]) -> Iterator[Detour]:
        graph, link = self._graph, wanted.link
        marks = self._marks | graph.marks(self._room.full_for(wanted, self._share))
        old = self._earlier.get(link)
        if (
            old
            and old.rejoins == wanted.rejoins
            and (old.avoids_switch or not old.rejoins)
            and allowed.keys() <= {k.dst.dpid for k in old.path}
            and all(k in graph and not marks[graph.arc_of[k]] for k in old.path)
        ):
            yield wanted._replace(path=old.path)
        leaving = graph.network.arcs.tail == graph.network.index[link.dst.dpid]
        for weight in self._weights(np.min(list(allowed.values()), axis=0)):
            weight = weight + marks * (weight.sum() + 1)
            if wanted.rejoins:  # through the next switch, only the link is protected
                weight += leaving * (weight.sum() + 1)
            weight[graph.arc_of[link]] = np.inf
            paths = graph.lightest_paths(weight, [link.src.dpid], allowed)
            if len(paths) < len(allowed):
                return
            yield wanted._replace(path=tuple({k: None for path in paths.values() for k in path}))

    def _weights(self, allowed: Floats) -> Iterator[Floats]:
        metric, names = self._graph.network.metric, [*self._path_limits.metrics, *self._tree_limits]
        yield metric("cost")
        yield from map(metric, dict.fromkeys(names))
        if len(names) > 1:
            scales = 1 / np.maximum(np.append(allowed, self._tree_slack), 1e-9)
            yield np.array([metric(name) for name in names]).T @ scales
