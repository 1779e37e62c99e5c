"""Detours that carry a stream round a failed link without the controller."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.problem import ROUNDING
from treecast.controller.model.names import Link
from treecast.controller.model.route import Detour, Tree
from treecast.controller.routing.forest_builder import depth_of, limits
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import SwitchGraph

MAX_DETOURS = 1000  # in a forest: each takes one of the group's 4,093 tags, and two during a move


def protect(
    graph: SwitchGraph,
    goal: Goal,
    full: Collection[Link],
    trees: Sequence[Tree],
    old: Sequence[Tree],
) -> list[Tree]:
    """Give each link the cheapest detour that keeps the bounds, else the cheapest, else none.

    A detour runs between the link's own ends, so everything below the link stays as it is. One
    that is in place and still good is kept. Drained and full links are the last resort.
    """
    path_limits, tree_limits = limits(goal.path_bounds), limits(goal.tree_bounds)
    totals = graph.values(tree_limits, (link for tree in trees for link in tree.links)).sum(axis=0)
    tree_slack = np.array(list(tree_limits.values())) - totals
    finder = _Finder(graph, [*path_limits, *tree_limits], {*full, *graph.drained})
    earlier = {detour.link: detour.path for tree in old for detour in tree.detours}

    protected, left = [], MAX_DETOURS
    for tree in trees:
        slack = _path_slack(graph, tree, path_limits)
        links = [link for link in tree.links if link.src.dpid not in graph.without_failover][:left]
        found = (
            finder.detour(link, np.append(slack[link.dst.dpid], tree_slack), earlier.get(link))
            for link in links
        )
        protected.append(tree._replace(detours=tuple(filter(None, found))))
        left -= len(protected[-1].detours)
    return protected


def _path_slack(
    graph: SwitchGraph, tree: Tree, path_limits: Mapping[str, float]
) -> dict[int, Floats]:
    """Return by how much the way to each switch may grow before a path through it is too long."""
    deepest = depth_of(graph, tree.source, tree.links, path_limits)
    for link in reversed(tree.links):
        deepest[link.src.dpid] = np.maximum(deepest[link.src.dpid], deepest[link.dst.dpid])
    most = np.array(list(path_limits.values()))
    return {dpid: most - depth for dpid, depth in deepest.items()}


class _Finder:
    def __init__(self, graph: SwitchGraph, metrics: list[str], avoided: set[Link]) -> None:
        self._graph, self._metrics, self._avoided = graph, metrics, avoided
        self._marks = graph.marks(avoided)

    def detour(self, link: Link, slack: Floats, earlier: tuple[Link, ...] | None) -> Detour | None:
        allowed = (slack + self._graph.values(self._metrics, [link])[0]) * ROUNDING
        fallback = None
        for path in self._candidates(link, allowed, earlier):
            if (self._graph.values(self._metrics, path).sum(axis=0) <= allowed).all():
                return Detour(link, path)
            fallback = fallback or Detour(link, path, keeps_bounds=False)
        return fallback

    def _candidates(
        self, link: Link, allowed: Floats, earlier: tuple[Link, ...] | None
    ) -> Iterator[tuple[Link, ...]]:
        graph = self._graph
        if earlier and all(k in graph.arc_of and k not in self._avoided for k in earlier):
            yield earlier
        for weight in self._weights(allowed):
            weight = weight + self._marks * (weight.sum() + 1)
            weight[graph.arc_of[link]] = np.inf
            path = graph.lightest_path(weight, [link.src.dpid], link.dst.dpid)
            if path is None:
                return
            yield tuple(path)

    def _weights(self, allowed: Floats) -> Iterator[Floats]:
        metric = self._graph.network.metric
        yield metric("cost")
        yield from map(metric, dict.fromkeys(self._metrics))
        if len(self._metrics) > 1:
            scales = 1 / np.maximum(allowed, 1e-9)
            yield np.array([metric(name) for name in self._metrics]).T @ scales
