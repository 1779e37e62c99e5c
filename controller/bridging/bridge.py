"""Sorts the frames that switches send to the controller."""

from treecast.controller.bridging.address_conflicts import AddressConflicts
from treecast.controller.bridging.arp import ArpProxy
from treecast.controller.bridging.membership import Membership
from treecast.controller.bridging.unicast import Unicast
from treecast.controller.metrics import Metrics
from treecast.controller.model.names import Port
from treecast.controller.model.settings import Settings
from treecast.controller.network.discovery import Discovery
from treecast.controller.network.echo import Echo
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.rate_limit import RateLimiter
from treecast.controller.network.topology import Topology
from treecast.controller.packets import frames
from treecast.controller.packets.frames import Datagram
from treecast.controller.pipeline.base import Punt
from treecast.controller.tasks import Signal, Tasks

_BYTES_PER_TOKEN = 150  # a long IGMP report is as much work as several short ones


class Bridge:
    def __init__(
        self, topology: Topology, settings: Settings, metrics: Metrics, tasks: Tasks
    ) -> None:
        self._topology, self._settings = topology, settings
        self.hosts = Hosts(topology)
        self.arp = ArpProxy(topology, self.hosts, tasks)
        self.membership = Membership(topology, self.hosts, settings.igmp_interval_s, tasks)
        self.stream_seen: Signal[Port, Datagram] = Signal()  # that no session carries
        self._discovery = Discovery(topology, self.hosts, settings.probe_rate, tasks)
        self._unicast = Unicast(topology, self.hosts, self.arp, tasks)
        self._echo = Echo(topology, tasks)
        AddressConflicts(self.hosts, self.arp, tasks)
        self._limiter = RateLimiter(topology, metrics)

    def receive(self, at: Port, frame: bytes) -> None:
        admits, kind = self._limiter.admits, frames.ether_type(frame)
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
        admits, datagram = self._limiter.admits, frames.read_datagram(frame)
        if datagram and datagram.protocol == frames.IGMP:
            if admits(at, Punt.IGMP, max(1, len(datagram.payload) / _BYTES_PER_TOKEN)):
                self.membership.receive(at, datagram)
        elif datagram and frames.is_group_mac(datagram.dst_mac):
            if self._settings.auto_sessions and admits(at, Punt.MULTICAST):
                self.stream_seen(at, datagram)
        elif admits(at, Punt.UNICAST) and datagram:
            self._unicast.receive(at, frame, datagram)
