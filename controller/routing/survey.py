"""Takes snapshots of the topology, and reuses one for as long as it holds."""

from treecast.controller.names import Link
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import METRICS, Snapshot


class Survey:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._snapshot = Snapshot([], [], [], [], frozenset())
        self._capacities: dict[Link, float] = {}
        self._version = self._measurements = -1

    def snapshot(self, measured: bool = False) -> Snapshot:
        """Return the network as it is; but for its measurements, unless ``measured``."""
        topology = self._topology
        stale = measured and self._measurements != topology.measurements
        if stale or self._version != topology.version:
            self._version, self._measurements = topology.version, topology.measurements
            self._take()
        return self._snapshot

    def capacities(self) -> dict[Link, float]:
        """Return the capacity of each direction of the links that have one."""
        self.snapshot()
        return self._capacities

    def _take(self) -> None:
        topology = self._topology
        cables = sorted(topology.links)  # so that ties do not depend on the order of discovery
        values = [topology.values(cable) for cable in cables]
        self._snapshot = Snapshot(
            switches=sorted(topology.switches),
            cables=[(*cable.src, *cable.dst) for cable in cables],
            values=[tuple(link[name] for name in METRICS) for link in values],
            drained=[number for number, link in enumerate(values) if link["drained"]],
            without_failover=frozenset(
                dpid for dpid, able in topology.abilities.items() if not able.failover_groups
            ),
        )
        self._capacities = {
            link: capacity
            for cable, known in zip(cables, values, strict=True)
            if (capacity := known["capacity_mbps"]) is not None
            for link in (cable, topology.link_at[cable.dst])
        }
