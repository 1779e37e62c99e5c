"""A snapshot of the switches as a network that the algorithms can route on."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy

import numpy as np

from treecast.algorithms.arrays import NONE, Bools, Floats, Ints
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.network import HOPS, Network
from treecast.controller.model.names import Link, Port
from treecast.controller.routing.job import COLUMNS, METRICS, Snapshot, Wiring

ROOT = -1  # the node of a rooted network that is no switch
_SURE_LOSS = 1 - 1e-15


def additive(metric: str, value: float) -> float:
    """Return the form of a value that adds up along a path."""
    return -math.log1p(-min(value, _SURE_LOSS)) if metric == "loss" else value


def natural(metric: str, total: float) -> float:
    return -math.expm1(-total) if metric == "loss" else total


class SwitchGraph:
    """``network`` has every link of the wiring. Those that are ``closed`` take no new path."""

    def __init__(self, snapshot: Snapshot, earlier: "SwitchGraph | None" = None) -> None:
        """An earlier graph of the same wiring saves nearly all the work."""
        self.snapshot, self.without_failover = snapshot, snapshot.without_failover
        table = dict(zip(COLUMNS, snapshot.table.T.copy(), strict=True))
        columns = {name: table[name] for name in METRICS} | {HOPS: np.ones(len(snapshot.table))}
        columns["loss"] = -np.log1p(-np.minimum(columns["loss"], _SURE_LOSS))
        if earlier and earlier.snapshot.wiring is snapshot.wiring:
            self._cables: list[Link] = earlier._cables
            self.network: Network = earlier.network.with_columns(columns)
            self.links: list[Link] = earlier.links  # by arc
            self.arc_of: dict[Link, int] = earlier.arc_of
            self.arc_at: Ints = earlier.arc_at  # by direction, as ``Loads`` numbers them
        else:
            self._wire(snapshot.wiring, columns)
        keys = self.network.arcs.link
        self.capacity: Floats = table["capacity_mbps"][keys]
        self._down = self.closed = table["up"][keys] == 0
        self._open: Network | None = None
        self.utilization: Floats | None = None  # by arc, of which a forest prefers the lower
        drained = [self._cables[key] for key in np.flatnonzero(table["drained"]).tolist()]
        self.drained = frozenset([*drained, *(cable.reverse for cable in drained)])
        self._open = self.without(())

    def _wire(self, wiring: Wiring, columns: Mapping[str, Floats]) -> None:
        ends = [(src, dst) for src, _, dst, _ in wiring.cables]
        self.network = Network.from_columns(wiring.switches, ends, columns)
        self._cables = [Link(Port(a, p), Port(b, q)) for a, p, b, q in wiring.cables]
        arcs, nodes = self.network.arcs, wiring.switches
        pairs = zip(arcs.link.tolist(), arcs.tail.tolist(), strict=True)
        self.links = [self.link(key, nodes[tail]) for key, tail in pairs]
        self.arc_of = {link: arc for arc, link in enumerate(self.links)}
        backward = np.array([link.src > link.dst for link in self.links], np.bool_)
        self.arc_at = np.argsort(2 * arcs.link + backward).astype(np.int32)

    def __contains__(self, link: Link) -> bool:
        """Tell whether the link is up."""
        return link in self.arc_of and not self._down[self.arc_of[link]]

    def closing(self, arcs: Bools) -> "SwitchGraph":
        graph = copy(self)
        graph.closed, graph._open = self.closed | arcs, None
        return graph

    def avoiding(self, dpids: Collection[int]) -> "SwitchGraph":
        """Return a graph in which no new path leads into or out of these switches."""
        touching = (k for k in self.links if k.src.dpid in dpids or k.dst.dpid in dpids)
        return self.closing(self.marks(touching)) if dpids else self

    def loaded(self, utilization: Floats) -> "SwitchGraph":
        graph = copy(self)
        graph.utilization = utilization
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

    def counts(self, links: Iterable[Link]) -> Floats:
        arcs = [self.arc_of[link] for link in links if link in self.arc_of]
        return np.bincount(np.array(arcs, np.int64), minlength=len(self.links)).astype(np.float64)

    def is_open(self, closed: Collection[Link]) -> Bools:
        return ~(self.marks(closed) | self.closed)

    def without(self, closed: Collection[Link]) -> Network:
        """Return the network of the arcs that are open, in their order."""
        if self._open and not closed:
            return self._open
        keep = self.is_open(closed)
        return self.network if keep.all() else self.network.restricted(keep)

    def rooted(
        self,
        closed: Collection[Link],
        metrics: Sequence[str],
        starts: Mapping[int, Floats],
        passable: Collection[int],
    ) -> tuple[Network, list[Link]]:
        """Return a network in which ``starts`` are entered only from ``ROOT``, unless ``passable``.

        Its metrics are named by their positions, "0" and so on. On a way from ``ROOT``, the first
        of them have the switch's values and the others are zero. The list has the real links.
        """
        whole = self.network
        entered = np.isin(
            whole.arcs.head, [whole.index[dpid] for dpid in starts if dpid not in passable]
        )
        arcs = np.flatnonzero(self.is_open(closed) & ~entered)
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

    def lightest_paths(
        self, weight: Floats, starts: Iterable[int], ends: Iterable[int]
    ) -> dict[int, list[Link]]:
        """Return the best way to each end that has one. An arc of infinite weight is closed."""
        index, arcs = self.network.index, self.network.arcs
        weight = np.where(self.closed, np.inf, weight)
        distance, via = dijkstra(arcs, weight, np.array([index[s] for s in starts], np.int32))
        paths = {}
        for end in ends:
            node, path = index[end], []
            if distance[node] < np.inf:
                while via[node] != NONE:
                    path.append(self.links[via[node]])
                    node = arcs.tail[via[node]]
                paths[end] = path[::-1]
        return paths
