"""A snapshot of the switches as a network that the algorithms can route on."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy

import numpy as np

from treecast.algorithms.arrays import NONE, Bools, Floats
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.network import HOPS, Network
from treecast.controller.model.names import Link, Port
from treecast.controller.routing.job import METRICS, Snapshot

ROOT = -1  # the node of a rooted network that is no switch
_SURE_LOSS = 1 - 1e-15


def additive(metric: str, value: float) -> float:
    """Return the form of a value that adds up along a path."""
    return -math.log1p(-min(value, _SURE_LOSS)) if metric == "loss" else value


def natural(metric: str, total: float) -> float:
    return -math.expm1(-total) if metric == "loss" else total


class SwitchGraph:
    _cables: list[Link]
    links: list[Link]  # by arc
    arc_of: dict[Link, int]

    def __init__(self, snapshot: Snapshot, earlier: "SwitchGraph | None" = None) -> None:
        """An earlier graph saves most of the work if only the links' values have changed."""
        count = len(snapshot.cables)
        table = np.array(snapshot.values, np.float64).reshape(count, len(METRICS))
        columns = {name: table[:, column].copy() for column, name in enumerate(METRICS)}
        columns["loss"] = -np.log1p(-np.minimum(columns["loss"], _SURE_LOSS))
        columns[HOPS] = np.ones(count)
        ends = [(src, dst) for src, _, dst, _ in snapshot.cables]
        self.network = Network.from_columns(snapshot.switches, ends, columns)
        self.avoided = np.zeros(len(self.network.arcs.head), np.bool_)  # by arc
        self.without_failover = snapshot.without_failover

        self._wiring = snapshot.switches, snapshot.cables
        if earlier and earlier._wiring == self._wiring:
            self._cables, self.links, self.arc_of = earlier._cables, earlier.links, earlier.arc_of
        else:
            self._name_arcs(snapshot)
        drained = [self._cables[key] for key in snapshot.drained]
        self.drained = frozenset([*drained, *(cable.reverse for cable in drained)])

    def _name_arcs(self, snapshot: Snapshot) -> None:
        self._cables = [Link(Port(a, p), Port(b, q)) for a, p, b, q in snapshot.cables]
        arcs, nodes = self.network.arcs, snapshot.switches
        pairs = zip(arcs.link.tolist(), arcs.tail.tolist(), strict=True)
        self.links = [self.link(key, nodes[tail]) for key, tail in pairs]
        self.arc_of = {link: arc for arc, link in enumerate(self.links)}

    def avoiding(self, dpids: Collection[int]) -> "SwitchGraph":
        """Return a graph in which no new path leads into or out of these switches."""
        if not dpids:
            return self
        graph = copy(self)
        graph.avoided = self.marks(
            k for k in self.links if k.src.dpid in dpids or k.dst.dpid in dpids
        )
        return graph

    def link(self, key: int, leaving: int) -> Link:
        cable = self._cables[key]
        return cable if cable.src.dpid == leaving else cable.reverse

    def values(self, metrics: Iterable[str], links: Iterable[Link]) -> Floats:
        """Return the links' additive values, a row for each link."""
        arcs = [self.arc_of[link] for link in links]
        columns = [self.network.metric(name)[arcs] for name in metrics]
        return np.array(columns, np.float64).reshape(len(columns), len(arcs)).T

    def marks(self, links: Iterable[Link]) -> Bools:
        marked = np.zeros(len(self.links), np.bool_)
        marked[[self.arc_of[link] for link in links if link in self.arc_of]] = True
        return marked

    def without(self, closed: Collection[Link]) -> Network:
        if closed or self.avoided.any():
            return self.network.restricted(~(self.marks(closed) | self.avoided))
        return self.network

    def rooted(
        self, closed: Collection[Link], metrics: Sequence[str], starts: Mapping[int, Floats]
    ) -> tuple[Network, list[Link]]:
        """Return a network whose only way into each of the switches ``starts`` is from ``ROOT``.

        Its metrics are named by their positions, "0" and so on. On a way from ``ROOT``, the first
        of them have the switch's values and the others are zero. The list has the real links.
        """
        whole = self.network
        entered = np.isin(whole.arcs.head, [whole.index[dpid] for dpid in starts])
        arcs = np.flatnonzero(~(self.marks(closed) | self.avoided | entered))
        links = [self.links[arc] for arc in arcs.tolist()]
        ends = [(link.src.dpid, link.dst.dpid) for link in links] + [(ROOT, s) for s in starts]
        offsets = np.zeros((len(starts), len(metrics)))
        for row, values in zip(offsets, starts.values(), strict=True):
            row[: len(values)] = values
        columns = {
            str(position): np.append(whole.metric(name)[arcs], offsets[:, position])
            for position, name in enumerate(metrics)
        }
        return Network.from_columns([*whole.nodes, ROOT], ends, columns, directed=True), links

    def lightest_path(self, weight: Floats, starts: Iterable[int], end: int) -> list[Link] | None:
        """Return the best way between switches. An arc of infinite weight is closed."""
        index, arcs = self.network.index, self.network.arcs
        weight = np.where(self.avoided, np.inf, weight)
        distance, via = dijkstra(arcs, weight, np.array([index[s] for s in starts], np.int32))
        node, path = index[end], []
        if distance[node] == np.inf:
            return None
        while via[node] != NONE:
            path.append(self.links[via[node]])
            node = arcs.tail[via[node]]
        return path[::-1]
