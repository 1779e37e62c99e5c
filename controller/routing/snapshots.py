"""Takes snapshots of the topology, and reuses one for as long as it holds."""

import math

import numpy as np

from treecast.controller.model.names import Link
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import COLUMNS, METRICS, Snapshot, Wiring


class Snapshots:
    """A link that goes down keeps its row, so only a new cable or switch costs a whole snapshot."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._snapshot = Snapshot(Wiring([], []), np.empty((0, len(COLUMNS))), frozenset())
        self._capacities: dict[Link, float] = {}
        self.directions: dict[Link, int] = {}  # as ``Loads`` numbers them; replaced on rewiring
        self._switches: set[int] = set()
        self._changed: set[Link] = set()
        self._remeasured: set[Link] = set()
        self._connected: set[int] = set()
        for signal in (topology.link_up, topology.link_down, topology.link_set):
            signal.connect(self._changed.add)
        topology.link_measured.connect(self._remeasured.add)
        topology.switch_up.connect(self._connected.add)

    def snapshot(self, measured: bool = False) -> Snapshot:
        """Return the network as it is; but for its measurements, unless ``measured``."""
        changed, links = self._changed, self._topology.links
        if measured:
            changed |= self._remeasured
            self._remeasured.clear()
        is_new = any(cable in links and cable not in self.directions for cable in changed)
        if is_new or not self._connected <= self._switches:
            self._rewire()
        elif changed or self._connected:
            self._update([cable for cable in changed if cable in self.directions])
        changed.clear()
        self._connected.clear()
        return self._snapshot

    def capacities(self) -> dict[Link, float]:
        """Return the capacity of each direction of the live links that have one."""
        self.snapshot()
        return self._capacities

    def _rewire(self) -> None:
        topology = self._topology
        cables = sorted(topology.links)  # so that ties do not depend on the order of discovery
        both = (link for cable in cables for link in (cable, topology.link_at[cable.dst]))
        self.directions = {link: number for number, link in enumerate(both)}
        self._switches, self._capacities = set(topology.switches), {}
        self._remeasured.clear()
        wiring = Wiring(sorted(self._switches), [src + dst for src, dst in cables])
        table = np.array(list(map(self._row, cables)), np.float64).reshape(-1, len(COLUMNS))
        self._snapshot = Snapshot(wiring, table, self._without_failover())

    def _update(self, cables: list[Link]) -> None:
        wiring, table, unable = self._snapshot
        table = table.copy()
        for cable in cables:
            table[self.directions[cable] // 2] = self._row(cable)
        self._snapshot = Snapshot(
            wiring, table, self._without_failover() if self._connected else unable
        )

    def _row(self, cable: Link) -> list[float]:
        values, up = self._topology.values(cable), cable in self._topology.links
        capacity = values["capacity_mbps"]
        for link in (cable, cable.reverse):
            if up and capacity is not None:
                self._capacities[link] = capacity
            else:
                self._capacities.pop(link, None)
        capacity = math.inf if capacity is None else capacity
        return [*(values[name] for name in METRICS), capacity, up and values["drained"], up]

    def _without_failover(self) -> frozenset[int]:
        able = self._topology.capabilities
        return frozenset(dpid for dpid in able if not able[dpid].failover_groups)
