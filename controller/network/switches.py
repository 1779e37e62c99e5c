"""Takes switches into service, and passes on what they send."""

import asyncio
import logging
from collections.abc import Iterable

from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Link, Port, dpid_text
from treecast.controller.model.settings import Settings
from treecast.controller.network.pacing import stagger
from treecast.controller.network.topology import RECONNECTING_S, Switch, Topology
from treecast.controller.openflow.messages import (
    Answer,
    Channel,
    Event,
    FlowRemoved,
    PacketIn,
    PortChanged,
    Query,
)
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Capabilities
from treecast.controller.pipeline.flooding import fixed_flows, has_whole_roles, read_roles
from treecast.controller.tasks import Signal, Tasks, now

log = logging.getLogger(__name__)

_LATE_AUDITS_PER_S = 100
_FIRST_QUERIES = Query.GROUP_FEATURES, Query.METER_FEATURES, Query.PORTS, Query.ROLE_FLOWS


class Switches:
    def __init__(self, topology: Topology, settings: Settings, tasks: Tasks) -> None:
        self._topology, self._settings, self._tasks = topology, settings, tasks
        self.reconciler = Reconciler(settings, tasks)
        self.packet_in: Signal[Port, bytes, int] = Signal()  # with its flow's cookie
        self._channels: dict[int, Channel] = {}
        self._handshakes: dict[int, asyncio.Task[None]] = {}
        self._early: dict[int, list[PortChanged]] = {}  # from switches not yet in service
        self._recent: set[int] = set()
        self._audit_span_s = 0.0
        topology.link_suspect.connect(self._audit_ends)

    def take_over(self, dpids: Iterable[int]) -> None:
        """Name the switches that were in service a moment ago, whose audits can wait."""
        self._recent = set(dpids)
        self._audit_span_s = len(self._recent) / _LATE_AUDITS_PER_S
        asyncio.get_running_loop().call_later(RECONNECTING_S, self._recent.clear)

    def attach(self, channel: Channel) -> None:
        if earlier := self._channels.get(channel.dpid):  # it has called again before we noticed
            self.detach(earlier)
            earlier.close()
        self._channels[channel.dpid], self._early[channel.dpid] = channel, []
        self._topology.note_join(channel.dpid in self._recent)  # requests wait a moment for it
        self._handshakes[channel.dpid] = self._tasks.start(self._take_into_service(channel))

    def detach(self, channel: Channel) -> None:
        dpid = channel.dpid
        if self._channels.get(dpid) is channel:
            del self._channels[dpid]
            self._handshakes.pop(dpid).cancel()
            self._early.pop(dpid, None)
            self.reconciler.detach(dpid)
            if dpid in self._topology.switches:
                self._topology.remove_switch(dpid)

    def handle(self, channel: Channel, event: Event) -> None:
        dpid = channel.dpid
        if self._channels.get(dpid) is not channel:
            return
        match event:
            case PacketIn(port, frame, cookie) if dpid not in self._early:
                self.packet_in(Port(dpid, port), frame, cookie)
            case PortChanged() if dpid in self._early:
                self._early[dpid].append(event)
            case PortChanged(state, deleted):
                self._topology.update_port(dpid, state, deleted)
            case FlowRemoved(key):
                self.reconciler.flow_removed(dpid, key)

    def _audit_ends(self, cable: Link) -> None:
        """A switch that has lost its rules no longer passes probes on."""
        for end in cable:
            self.reconciler.audit(end.dpid)

    async def _take_into_service(self, channel: Channel) -> None:
        dpid = channel.dpid
        try:
            groups, meters, states, entries = await channel.ask_all(_FIRST_QUERIES)
            capabilities = self._capabilities(groups, meters)
            ports, roles = {port.number: port for port in states or ()}, read_roles(entries or ())
            self.reconciler.attach(channel, capabilities)
            flows = list(fixed_flows(self._settings, capabilities, roles))
            taken_over = dpid in self._recent and has_whole_roles(entries or (), flows)
            self._recent.discard(dpid)
            if taken_over:
                audit_in_s = self._audit_span_s * (0.1 + stagger(dpid))
                self.reconciler.expect_fixed(dpid, flows, audit_in_s)
            elif error := await self.reconciler.set_fixed(dpid, flows):
                log.error("switch %s may not work: %s", dpid_text(dpid), error)
            for state, deleted in self._early.pop(dpid):
                ports[state.number] = state
                if deleted:
                    del ports[state.number]
            self._topology.add_switch(
                Switch(channel, capabilities, ports, roles, dict(roles), now(), taken_over)
            )
        except Exception as error:
            channel.close()  # it calls again
            if not isinstance(error, SwitchError):
                raise

    def _capabilities(self, groups: Answer, meters: Answer) -> Capabilities:
        has_all, has_failover, chains = groups[0] if groups else (False, False, False)
        most, by_rate, by_packets = meters[0] if meters else (0, False, False)
        return Capabilities(
            all_groups=has_all and self._settings.replication == "groups",
            failover_groups=has_failover,
            chaining=chains,
            meters=by_rate and most >= self._settings.first_meter_id,
            packet_meters=by_packets and most >= self._settings.first_meter_id,
        )
