"""Takes snapshots of the topology, and reuses one for as long as it holds."""

from operator import itemgetter

from treecast.controller.model.names import Link
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import METRICS, Snapshot

_metrics_of = itemgetter(*METRICS)


class Snapshots:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._snapshot = Snapshot([], [], [], [], frozenset())
        self._capacities: dict[Link, float] = {}
        self._position: dict[Link, int] = {}  # of each cable in the snapshot
        self._version = -1
        self._remeasured: set[Link] = set()
        topology.link_measured.connect(self._remeasured.add)

    def snapshot(self, measured: bool = False) -> Snapshot:
        """Return the network as it is; but for its measurements, unless ``measured``."""
        if self._version != self._topology.version:
            self._version = self._topology.version
            self._take()
        elif measured and self._remeasured:
            self._update_measurements()
        return self._snapshot

    def capacities(self) -> dict[Link, float]:
        """Return the capacity of each direction of the links that have one."""
        self.snapshot()
        return self._capacities

    def _update_measurements(self) -> None:
        """On thousands of links some estimate is always moving, so this must cost little."""
        values = list(self._snapshot.values)
        for cable in self._remeasured:
            values[self._position[cable]] = _metrics_of(self._topology.values(cable))
        self._snapshot = self._snapshot._replace(values=values)
        self._remeasured.clear()

    def _take(self) -> None:
        topology = self._topology
        cables = sorted(topology.links)  # so that ties do not depend on the order of discovery
        values = [topology.values(cable) for cable in cables]
        self._snapshot = Snapshot(
            switches=sorted(topology.switches),
            cables=[src + dst for src, dst in cables],
            values=list(map(_metrics_of, values)),
            drained=[number for number, link in enumerate(values) if link["drained"]],
            without_failover=frozenset(
                dpid for dpid, able in topology.capabilities.items() if not able.failover_groups
            ),
        )
        self._position = {cable: number for number, cable in enumerate(cables)}
        self._remeasured.clear()
        self._capacities = {
            link: capacity
            for cable, known in zip(cables, values, strict=True)
            if (capacity := known["capacity_mbps"]) is not None
            for link in (cable, topology.link_at[cable.dst])
        }
