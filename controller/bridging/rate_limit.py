"""Keeps one host from flooding the controller."""

import logging
import math

from treecast.controller.bridging.flooding import Flooding
from treecast.controller.metrics import Metrics
from treecast.controller.model.names import Port
from treecast.controller.model.settings import Settings
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import AddFlow
from treecast.controller.openflow.rules import Cookie
from treecast.controller.pipeline import base
from treecast.controller.tasks import TokenBucket, now

log = logging.getLogger(__name__)

RATE, BURST = 200, 400  # frames a second, and at once, of each kind from each port
# A host reports each of its groups in a frame, and a stream comes here while its session forms.
_BURSTS = {"igmp": 5000, "multicast": 5000}
_MUTE_S, _LOG_EVERY_S = 2, 60


class RateLimiter:
    """A port that is over its budget has that kind of frame kept from the controller for a while.

    Streams, unicast paths and flooding itself are not touched.
    """

    def __init__(
        self, topology: Topology, flooding: Flooding, settings: Settings, metrics: Metrics
    ) -> None:
        self._topology, self._flooding = topology, flooding
        self._settings, self._metrics = settings, metrics
        self._budgets: dict[tuple[Port, str], TokenBucket] = {}
        self._muted_at: dict[tuple[Port, str], float] = {}

    def has_room(self, port: Port, kind: str, cost: float = 1) -> bool:
        if (port, kind) not in self._budgets:
            self._budgets[port, kind] = TokenBucket(RATE, _BURSTS.get(kind, BURST))
        return self._budgets[port, kind].spend(now(), cost)

    def admits(self, port: Port, kind: str, cookie: Cookie, cost: float = 1) -> bool:
        if self.has_room(port, kind, cost):
            return True
        if (since := now() - self._muted_at.get((port, kind), -math.inf)) >= _MUTE_S:
            self._muted_at[port, kind] = now()
            if entries := base.mute_entries(self._settings, port.number, cookie):
                mutes = [AddFlow(entry, hard_timeout=_MUTE_S) for entry in entries]
                self._topology.switches[port.dpid].channel.post(mutes)
            else:
                self._flooding.mute(port, cookie, _MUTE_S)
            self._metrics.muted_ports.labels(kind).inc()
            level = logging.WARNING if since > _LOG_EVERY_S else logging.DEBUG
            log.log(level, "port %s floods %s: muted for %d s", port, kind.upper(), _MUTE_S)
        return False
