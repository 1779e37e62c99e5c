"""How much room the links have: for reservations, which must fit, and beside the load on them."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.problem import ROUNDING
from treecast.controller.model.names import Link
from treecast.controller.model.route import Forest, Route
from treecast.controller.model.session import share_of
from treecast.controller.routing.job import Bandwidth, Loads
from treecast.controller.routing.switch_graph import SwitchGraph

_LEAST_SHARE = 0.02  # of a link that is overloaded, which a new stream could still hope for
_ASSUMED_MBPS = 1000.0  # if no link has a capacity


class FreeBandwidth:
    """Which links have no bandwidth left for one more copy of a stream, or of a share of it."""

    def __init__(self, kbps: int, free: Mapping[Link, float], share: float = 1.0) -> None:
        self._kbps, self.free, self._share = kbps, free, share
        self.needed = kbps and share_of(kbps, share) / 1000

    @classmethod
    def for_streams(cls, bandwidth: Bandwidth, current: Route) -> "FreeBandwidth":
        """Leave others' detours their room, but on the links that the session has already."""
        free = dict(bandwidth.free_mbps)
        if bandwidth.spare_mbps and not bandwidth.takes_spare:
            held = Counter[Link]()
            for forest in current.forests:
                for link in forest.links():
                    held[link] += share_of(bandwidth.kbps, forest.share)
            for link, spare in bandwidth.spare_mbps.items():
                kept = min(free[link], held[link] / 1000)
                free[link] = max(free[link] - max(spare.values()), kept)
        return cls(bandwidth.kbps, free)

    def for_share(self, share: float) -> "FreeBandwidth":
        return FreeBandwidth(self._kbps, self.free, share)

    def after(self, links: Iterable[Link]) -> "FreeBandwidth":
        copies = Counter(link for link in links if link in self.free) if self.free else {}
        taken = {link: self.free[link] - count * self.needed for link, count in copies.items()}
        return FreeBandwidth(self._kbps, {**self.free, **taken}, self._share) if taken else self

    def after_forests(self, forests: Iterable[Forest]) -> "FreeBandwidth":
        left = self
        for forest in forests:
            left = left.for_share(forest.share).after(forest.links())
        return left.for_share(self._share)

    @property
    def full(self) -> set[Link]:
        return {link for link, free in self.free.items() if free * ROUNDING < self.needed}

    @property
    def overbooked(self) -> set[Link]:
        return {link for link, free in self.free.items() if free < -1e-6}

    def by_arc(self, graph: SwitchGraph) -> Floats:
        free = np.full(len(graph.links), np.inf)
        known = [link for link in self.free if link in graph.arc_of]
        free[[graph.arc_of[link] for link in known]] = [self.free[link] for link in known]
        return free


class LinkLoad:
    """By arc, the Mbit/s that a link has in all, and those that a new stream could expect."""

    def __init__(self, graph: SwitchGraph, loads: Loads | None) -> None:
        known = np.isfinite(graph.capacity)
        assumed = graph.capacity[known].max() if known.any() else _ASSUMED_MBPS
        self.total: Floats = np.maximum(np.where(known, graph.capacity, assumed), 1e-6)
        self.available = self.total.copy()
        if loads:
            arcs = graph.arc_at[loads.directions]
            left = np.maximum(self.total[arcs] - loads.mbps, _LEAST_SHARE * self.total[arcs])
            self.available[arcs] = left / (1 + loads.elastic)

    @property
    def busy(self) -> Floats:
        return 1 - self.available / self.total

    def utilization(self, mbps: float, shares: Floats | float) -> Floats:
        """Rate each arc with these shares of a session on it.

        Without a bandwidth, that is the time which a megabit of the session's data takes there.
        """
        return self.busy + shares * mbps / self.total if mbps else shares / self.available


def shares_on(graph: SwitchGraph, forests: Iterable[Forest]) -> Floats:
    """Return, by arc, how many times a session's whole stream crosses it."""
    return sum((f.share * graph.counts(f.links()) for f in forests), np.zeros(len(graph.links)))
