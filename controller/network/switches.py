"""Takes switches into service, and sorts what they send."""

import asyncio
import logging
from contextlib import suppress

from treecast.controller import pipeline
from treecast.controller.errors import SwitchError
from treecast.controller.metrics import Metrics
from treecast.controller.names import Link, Port, dpid_text
from treecast.controller.network import frames
from treecast.controller.network.arp import ArpProxy
from treecast.controller.network.discovery import Discovery
from treecast.controller.network.disputes import Disputes
from treecast.controller.network.echo import Echo
from treecast.controller.network.frames import Datagram
from treecast.controller.network.guard import Guard
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.membership import Membership
from treecast.controller.network.monitor import Monitor
from treecast.controller.network.topology import Topology
from treecast.controller.network.unicast import Unicast
from treecast.controller.openflow.fabric import Fabric
from treecast.controller.openflow.messages import (
    Channel,
    Event,
    FlowRemoved,
    PacketIn,
    PortChanged,
    Question,
)
from treecast.controller.openflow.rules import Abilities
from treecast.controller.pipeline import Punt
from treecast.controller.settings import Settings
from treecast.controller.tasks import Signal, Tasks, now

log = logging.getLogger(__name__)

_BYTES_PER_TOKEN = 150  # a long IGMP report is as much work as several short ones


class Switches:
    def __init__(
        self, topology: Topology, settings: Settings, metrics: Metrics, tasks: Tasks
    ) -> None:
        self._topology, self._settings, self._tasks = topology, settings, tasks
        self.fabric = Fabric(settings, tasks)
        self.hosts = Hosts(topology)
        self.arp = ArpProxy(topology, self.hosts, tasks)
        self.membership = Membership(topology, self.hosts, settings.igmp_interval_s, tasks)
        self.monitor = Monitor(topology, self.fabric, tasks)
        self.stream_seen: Signal[Port, Datagram] = Signal()  # that no session carries
        self._discovery = Discovery(topology, self.hosts, settings.probe_rate, tasks)
        self._unicast = Unicast(topology, self.hosts, self.arp, tasks)
        self._echo = Echo(topology, tasks)
        Disputes(self.hosts, self.arp, tasks)
        self._guard = Guard(topology, metrics)
        self._base_flows = {flow.key: flow for flow in pipeline.base_flows(settings.auto_sessions)}
        self._channels: dict[int, Channel] = {}
        self._greetings: dict[int, asyncio.Task[None]] = {}
        self._early: dict[int, list[PortChanged]] = {}  # from switches not yet in service
        topology.link_suspect.connect(self._audit_ends)

    def attach(self, channel: Channel) -> None:
        if earlier := self._channels.get(channel.dpid):  # it has called again before we noticed
            self.detach(earlier)
            earlier.close()
        self._channels[channel.dpid], self._early[channel.dpid] = channel, []
        self._topology.joined_at = now()  # requests wait a moment for it
        self._greetings[channel.dpid] = self._tasks.start(self._greet(channel))

    def detach(self, channel: Channel) -> None:
        dpid = channel.dpid
        if self._channels.get(dpid) is channel:
            del self._channels[dpid]
            self._greetings.pop(dpid).cancel()
            self._early.pop(dpid, None)
            self.fabric.detach(dpid)
            if dpid in self._topology.switches:
                self._topology.remove_switch(dpid)

    def handle(self, channel: Channel, event: Event) -> None:
        dpid = channel.dpid
        if self._channels.get(dpid) is not channel:
            return
        match event:
            case PacketIn(port, frame) if dpid not in self._early:
                self._receive(Port(dpid, port), frame)
            case PortChanged() if dpid in self._early:
                self._early[dpid].append(event)
            case PortChanged(state, deleted):
                self._topology.update_port(dpid, state, deleted)
            case FlowRemoved(key):
                self.fabric.flow_removed(dpid, key)

    def _audit_ends(self, cable: Link) -> None:
        """A switch that has lost its rules no longer passes probes on."""
        for end in cable:
            self.fabric.audit(end.dpid)

    async def _greet(self, channel: Channel) -> None:
        dpid = channel.dpid
        with suppress(SwitchError):
            abilities = await self._ask_abilities(channel)
            ports = {port.number: port for port in await channel.ask(Question.PORTS) or ()}
            self.fabric.attach(channel, abilities)
            if error := await self.fabric.apply({dpid: self._base_flows}):
                log.error("switch %s may not work: %s", dpid_text(dpid), error)
            for state, deleted in self._early.pop(dpid):
                ports[state.number] = state
                if deleted:
                    del ports[state.number]
            self._topology.add_switch(channel, abilities, ports.values())

    async def _ask_abilities(self, channel: Channel) -> Abilities:
        groups = await channel.ask(Question.GROUP_ABILITIES)
        meters = await channel.ask(Question.METER_ABILITIES)
        has_all, has_failover, chains = groups[0] if groups else (False, False, False)
        return Abilities(
            all_groups=has_all and self._settings.replication == "groups",
            failover_groups=has_failover,
            chaining=chains,
            meters=bool(meters and meters[0] >= self._settings.first_meter_id),
        )

    def _receive(self, at: Port, frame: bytes) -> None:
        admits, kind = self._guard.admits, frames.ether_type(frame)
        if kind == frames.LLDP:
            if at in self._topology.trunks and frames.is_echo(frame):
                self._echo.receive(at)
            elif at in self._topology.trunks or admits(at, Punt.LLDP):
                self._discovery.receive(at, frame)
        elif kind == frames.ARP:
            if admits(at, Punt.ARP):
                self.arp.receive(at, frame)
        elif kind == frames.IPV4:
            self._receive_datagram(at, frame)

    def _receive_datagram(self, at: Port, frame: bytes) -> None:
        admits, datagram = self._guard.admits, frames.read_datagram(frame)
        if datagram and datagram.protocol == frames.IGMP:
            if admits(at, Punt.IGMP, max(1, len(datagram.payload) / _BYTES_PER_TOKEN)):
                self.membership.receive(at, datagram)
        elif datagram and frames.is_group_mac(datagram.dst_mac):
            if self._settings.auto_sessions and admits(at, Punt.MULTICAST):
                self.stream_seen(at, datagram)
        elif admits(at, Punt.UNICAST) and datagram:
            self._unicast.receive(at, frame, datagram)
