"""Keeps one host from flooding the controller."""

import logging

from treecast.controller.metrics import Metrics
from treecast.controller.model.names import Port
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import AddFlow
from treecast.controller.pipeline import base
from treecast.controller.pipeline.base import Punt
from treecast.controller.tasks import TokenBucket, now

log = logging.getLogger(__name__)

RATE, BURST = 200, 400  # frames a second, and at once, of each kind from each port
_MUTE_S = 2


class RateLimiter:
    """A port that is over its budget has that kind of frame dropped at its switch for a while.

    Streams and established unicast paths match other flows, and are not touched.
    """

    def __init__(self, topology: Topology, metrics: Metrics) -> None:
        self._topology, self._metrics = topology, metrics
        self._budgets: dict[tuple[Port, Punt], TokenBucket] = {}
        self._muted_until: dict[tuple[Port, Punt], float] = {}

    def admits(self, port: Port, kind: Punt, cost: float = 1) -> bool:
        time, source = now(), (port, kind)
        if source not in self._budgets:
            self._budgets[source] = TokenBucket(RATE, BURST)
        if self._budgets[source].spend(time, cost):
            return True
        if self._muted_until.get(source, 0) <= time:
            self._muted_until[source] = time + _MUTE_S
            mute = AddFlow(base.mute_entry(port.number, kind), hard_timeout=_MUTE_S)
            self._topology.switches[port.dpid].channel.post([mute])
            self._metrics.muted_ports.labels(kind.name.lower()).inc()
            log.warning("port %s floods %s: muted for %d s", port, kind.name, _MUTE_S)
        return False
