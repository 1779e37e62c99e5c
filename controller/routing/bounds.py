"""A session's bounds, in the form that adds up along a path."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import SwitchGraph, additive


def limits(bounds: Mapping[str, float]) -> dict[str, float]:
    return {metric: additive(metric, bound) for metric, bound in bounds.items()}


class PathLimits:
    def __init__(self, goal: Goal) -> None:
        self._common, self._own = goal.path_bounds, goal.destination_bounds
        self._offsets = goal.offsets
        self.metrics = list({name: None for b in (self._common, *self._own.values()) for name in b})

    def asked(self, host: Endpoint) -> Mapping[str, float]:
        return dict(self._own.get(host.name, self._common))

    def of(self, host: Endpoint) -> Floats:
        """Return the host's limit for each of ``metrics``, which may be infinite."""
        own = limits(self.asked(host))
        return np.array([own.get(metric, math.inf) for metric in self.metrics], np.float64)

    def offset(self, source: Endpoint) -> Floats:
        own = self._offsets.get(source.name, {})
        return np.array([own.get(metric, 0.0) for metric in self.metrics], np.float64)

    def spent(
        self, graph: SwitchGraph, source: Endpoint, links: Collection[Link]
    ) -> dict[int, Floats]:
        """Return how much of each limit is used up at each switch of a tree."""
        before, depth = self.offset(source), depth_of(graph, source, links, self.metrics)
        return {dpid: before + sums for dpid, sums in depth.items()}

    def for_switches(self, hosts: Iterable[Endpoint]) -> dict[str, Any]:
        """Return the solver's ``path_bounds``. A switch has the tightest of its hosts'."""
        if not self._own:
            return limits(self._common)
        tightest: dict[str, dict[int, float]] = {metric: {} for metric in self.metrics}
        for host in hosts:
            for metric, limit in limits(self.asked(host)).items():
                known = tightest[metric].get(host.at.dpid, math.inf)
                tightest[metric][host.at.dpid] = min(known, limit)
        return tightest


def depth_of(
    graph: SwitchGraph, source: Endpoint, links: Collection[Link], metrics: Collection[str]
) -> dict[int, Floats]:
    """Return the metrics' sums from the source to each switch of its tree."""
    depth = {source.at.dpid: np.zeros(len(metrics))}
    for link, values in zip(links, graph.values(metrics, links), strict=True):
        depth[link.dst.dpid] = depth[link.src.dpid] + values
    return depth
