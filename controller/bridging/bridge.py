"""Sorts the frames that switches send to the controller."""

from treecast.controller.bridging.address_conflicts import AddressConflicts
from treecast.controller.bridging.edge_ports import EdgePorts
from treecast.controller.bridging.flooding import Flooding
from treecast.controller.bridging.host_search import HostSearch
from treecast.controller.bridging.querier import Querier
from treecast.controller.bridging.rate_limit import RateLimiter
from treecast.controller.bridging.snooping import Snooping
from treecast.controller.bridging.unicast import Unicast
from treecast.controller.metrics import Metrics
from treecast.controller.model import names
from treecast.controller.model.names import Address, Port
from treecast.controller.model.settings import Settings
from treecast.controller.network.discovery import Discovery
from treecast.controller.network.echo import Echo
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Cookie
from treecast.controller.packets import frames, neighbours
from treecast.controller.packets.frames import Datagram, Frame, Malformed
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import Signal, Tasks

_BYTES_PER_TOKEN = 150  # a long IGMP report is as much work as several short ones
_KINDS: dict[int, str] = {
    Cookie.LLDP: "lldp",
    Cookie.LOOP_PROBE: "loop_probe",
    Cookie.REPLY: "reply",
    Cookie.IGMP: "igmp",
    Cookie.MULTICAST: "multicast",
    Cookie.NO_PATH: "label",
    Cookie.LISTENING: "listening",
    Cookie.EDGE_BROADCAST: "broadcast",
    Cookie.EDGE_UNICAST: "unicast",
}
_ARP = frames.ARP.to_bytes(2)
_OWN_MACS = frames.CONTROLLER_MAC, frames.LOOP_PROBE_MAC, frames.REFLECTED_MAC


class Bridge:
    def __init__(
        self,
        topology: Topology,
        reconciler: Reconciler,
        settings: Settings,
        metrics: Metrics,
        tasks: Tasks,
    ) -> None:
        self._topology, self._metrics = topology, metrics
        self.hosts = hosts = Hosts(topology)
        self.flooding = flooding = Flooding(topology, reconciler, settings, tasks)
        self.search = HostSearch(topology, hosts, flooding, tasks)
        self.querier = Querier(topology, flooding, settings, tasks)
        self.snooping = Snooping(topology, hosts, self.querier, tasks)
        self.stream_seen: Signal[Port, Frame, Datagram] = Signal()  # that no flow carries
        self.discovery = Discovery(topology, hosts, settings.probe_rate, tasks)
        self._edge_ports = EdgePorts(topology, hosts, flooding, tasks)
        self._unicast = Unicast(topology, hosts, flooding, settings.bridging, tasks)
        self._echo = Echo(topology, tasks)
        self._limiter = RateLimiter(topology, flooding, settings, metrics)
        AddressConflicts(hosts, self.search, tasks)

    def receive(self, at: Port, data: bytes, cookie: int) -> None:
        """The cookie tells which flow sent the frame. Those of other applications are ignored."""
        if (kind := _KINDS.get(cookie)) is None:
            return
        if cookie == Cookie.EDGE_BROADCAST and data[12:14] == _ARP:
            kind = "arp"
        cost = max(1, len(data) / _BYTES_PER_TOKEN) if cookie == Cookie.IGMP else 1
        from_switch = at in self._topology.trunks and cookie in (Cookie.LLDP, Cookie.NO_PATH)
        if not (from_switch or self._limiter.admits(at, kind, Cookie(cookie), cost)):
            return
        try:
            if cookie == Cookie.LLDP and from_switch and frames.is_echo(data):
                self._echo.receive(at)
            elif cookie == Cookie.LLDP:
                self.discovery.receive(at, data)
            elif cookie == Cookie.LOOP_PROBE:
                self._edge_ports.receive(at, data)
            elif cookie == Cookie.NO_PATH:
                if from_switch:
                    deliver = self._limiter.has_room(at, kind)
                    self._unicast.receive_miss(frames.read_frame(data), deliver)
            elif (frame := frames.read_frame(data)).src not in _OWN_MACS:
                self._receive_from_host(at, frame, cookie)
        except Malformed as error:
            self._metrics.malformed_frames.labels(str(error)).inc()

    def _receive_from_host(self, at: Port, frame: Frame, cookie: int) -> None:
        is_edge = self._topology.role(at) is PortRole.EDGE
        if cookie in (Cookie.EDGE_BROADCAST, Cookie.EDGE_UNICAST):  # it has been flooded
            if is_edge:
                self._learn(at, frame)
        elif cookie == Cookie.LISTENING or not is_edge:
            self._edge_ports.hold(at, frame.data)
        elif cookie == Cookie.REPLY:
            self._learn(at, frame)
        elif (datagram := frames.read_datagram(frame)) is None:
            raise Malformed("vlan")  # the switch has looked beneath a second tag
        elif cookie == Cookie.IGMP:
            self.snooping.receive(at, frame, datagram)
        elif names.is_routable(datagram.dst):
            self.stream_seen(at, frame, datagram)
        else:  # link-local, and sent just before its port's flows were there
            self._edge_ports.hold(at, frame.data)

    def _learn(self, at: Port, frame: Frame) -> None:
        datagram = frames.read_datagram(frame)
        claim = neighbours.read_claim(frame, datagram)
        if claim and claim.is_tentative:
            self.search.note_tentative((claim.ip, frame.vlan))
            claim = None
        sender = self.hosts.hear(at, frame.src, frame.vlan, claim.ip if claim else None)
        if sender is None:
            return
        sender.answers |= bool(claim and claim.is_answer)
        if frames.is_group_mac(frame.dst):
            if datagram:
                self.snooping.note_router(at, frame, datagram)
        elif destination := self.hosts.get(frame.dst, frame.vlan):
            self._unicast.connect(sender, destination, frame.tag)
        elif datagram and frame.dst != frames.CONTROLLER_MAC:
            self.search.ask_for_destination(Address(datagram.dst, frame.vlan), frame.dst)
