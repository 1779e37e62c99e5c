"""Puts sessions' members to the library's packing, and makes forests of its answer."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treecast.algorithms import forest as solved
from treecast.algorithms.arrays import Floats
from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.packing.problem import PackingProblem
from treecast.algorithms.packing.solving import pack_problem
from treecast.algorithms.problem import make_problem
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.model.route import Tree
from treecast.controller.routing.bandwidth import LinkLoad
from treecast.controller.routing.bounds import PathLimits
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import SwitchGraph

Stripes = list[tuple[float, tuple[Tree, ...]]]  # with their shares


class Request(NamedTuple):
    sources: Sequence[Endpoint]
    destinations: Sequence[Endpoint]
    goal: Goal
    mbps: float
    stripes: int


class Packed(NamedTuple):
    stripes: list[Stripes]  # by request
    congestion: float
    lower_bound: float


class Packer:
    def __init__(
        self, graph: SwitchGraph, requests: Sequence[Request], seconds: float, timed: bool = False
    ) -> None:
        """Unless it is ``timed``, the search does a fixed amount of work, and repeats."""
        self._graph, self._requests, self._seconds, self._timed = graph, requests, seconds, timed

    def beside(self, load: LinkLoad, reserved: bool) -> Packed:
        """Keep the busiest link idle. Where that is one of others' alone, stay below it."""
        if not reserved:
            return self.within(load.available)
        background = load.total - load.available
        if background.any():
            headroom = load.busy.max() * load.total - background
            try:
                if (packed := self.within(headroom)).congestion <= 1:
                    return packed
            except (Infeasible, NoRouteFound):
                pass
        return self.within(load.total, background)

    def within(self, capacity: Floats, background: Floats | None = None) -> Packed:
        graph, requests = self._graph, self._requests
        usable = graph.is_open(graph.drained) & (capacity > 1e-7)
        network = graph.network.restricted(usable)
        demands = [
            make_problem(
                network,
                [source.at.dpid for source in request.sources],
                [host.at.dpid for host in request.destinations],
                weight="cost",
                path_bounds=PathLimits(request.goal).for_switches(request.destinations),
                seed=request.goal.seed,
            )
            for request in requests
        ]
        problem = PackingProblem(
            network,
            demands,
            np.array([request.mbps for request in requests]),
            capacity[usable],
            np.zeros(usable.sum()) if background is None else background[usable],
            [request.stripes for request in requests],
            requests[0].goal.seed,
            effort_s=self._seconds,
        )
        if self._timed:
            problem = replace(problem, deadline=time.monotonic() + self._seconds)
        packing = pack_problem(problem)
        stripes = [
            [(share, self._trees(request, forest)) for share, forest in found]
            for request, found in zip(requests, packing.stripes, strict=True)
        ]
        return Packed(stripes, packing.congestion, packing.lower_bound)

    def _trees(self, request: Request, forest: solved.Forest) -> tuple[Tree, ...]:
        owner = {source.at.dpid: source for source in reversed(request.sources)}
        links: dict[Endpoint, list[Link]] = {source: [] for source in request.sources}
        for key, (parent, _) in zip(forest.keys or (), forest.edges, strict=True):
            link = self._graph.link(key, parent)
            owner[link.dst.dpid] = owner[link.src.dpid]
            links[owner[link.dst.dpid]].append(link)
        return tuple(
            Tree(
                source,
                tuple(own),
                tuple(h for h in request.destinations if owner[h.at.dpid] == source),
            )
            for source, own in links.items()
        )
