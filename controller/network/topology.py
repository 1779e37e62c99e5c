"""The switches, their ports, and the links between them."""

import asyncio
import logging
import math
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from treecast.controller.model.names import Link, Port, dpid_text
from treecast.controller.model.specs import MEASURED, LinkValues
from treecast.controller.network.pacing import Pacer
from treecast.controller.openflow.messages import Channel, PacketOut, PortState
from treecast.controller.openflow.rules import Capabilities
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import Signal, now, wait_until

log = logging.getLogger(__name__)

RECONNECTING_S = 10.0  # Open vSwitch waits up to 8 s between its attempts to connect
IDLE_MBPS = 0.05  # probes and the hosts' chatter are no load
_JOINING_LOOKS, _LOOK_S, _MOST_JOINING_S = 10, 0.01, 5.0
_JOINS_PER_S = 200  # at least; so a large network's burst may last longer
_DEFAULTS = {"cost": 1.0, **dict.fromkeys(MEASURED, 0.0), "capacity_mbps": None, "drained": False}


@dataclass(slots=True)
class Switch:
    channel: Channel
    capabilities: Capabilities
    ports: dict[int, PortState]
    roles: dict[int, PortRole]  # a port that has none is listening, or down
    confirmed_roles: dict[int, PortRole]
    connected_at: float
    taken_over: bool = False  # from a leader that had it in service until a moment ago
    up_since: dict[int, float] = field(default_factory=dict)
    load_mbps: dict[int, float] = field(default_factory=dict)  # sent, by port


class Topology:
    def __init__(self, presets: dict[Any, LinkValues], settings: dict[Link, LinkValues]) -> None:
        self.switches: dict[int, Switch] = {}
        self.capabilities: dict[int, Capabilities] = {}  # also of switches that have gone
        self.links: dict[Link, LinkValues] = {}  # the live cables, with what was measured
        self.link_at: dict[Port, Link] = {}  # pointing away from the port
        self.trunks: set[Port] = set()  # ports that have had a link since they came up
        self.settings = settings  # from the API, by cable
        self._presets = presets  # from the topology file, by cable or by pair of switches
        self.reconnecting: set[int] = set()  # switches that have disconnected, but seem to be alive
        self._silent: set[Link] = set()
        self.graph = nx.MultiGraph()  # of the live cables, which are its keys
        self.version = 0  # counts changes, other than new measurements
        self.changed_at = now()
        self.joined_at = -math.inf  # when the last switch connected
        self.discovering_since = -math.inf  # and the last whose links are yet to be found
        self._looks_left = 0
        self.pacer = Pacer()  # of all work that is done for each switch in turn

        self.link_up: Signal[Link] = Signal()
        self.link_down: Signal[Link] = Signal()
        self.link_lost: Signal[Link, str] = Signal()  # just before that, with the cause
        self.link_set: Signal[Link] = Signal()
        self.link_measured: Signal[Link] = Signal()
        self.link_suspect: Signal[Link] = Signal()  # its probes have begun to go missing
        self.load_measured: Signal[int] = Signal()  # on the ports of this switch
        self.port_up: Signal[Port] = Signal()
        self.port_down: Signal[Port] = Signal()
        self.switch_up: Signal[int] = Signal()
        self.switch_leaving: Signal[int, list[Link]] = Signal()  # with the links that it still has
        self.switch_down: Signal[int] = Signal()
        self.grace_ended: Signal[[]] = Signal()  # a switch is no longer ``reconnecting``

    async def wait_for_joins(self) -> None:
        """Switches connect in bursts. Wait for the end of one, and so for most of its links."""
        began = now()

        def is_over() -> bool:
            longest_s = max(_MOST_JOINING_S, len(self.capabilities) / _JOINS_PER_S)
            return not self._looks_left or now() - began >= longest_s

        await wait_until(is_over, math.inf)

    def note_join(self, has_known_links: bool) -> None:
        """A burst ends after some looks without a join. On a busy loop those take longer."""

        def look() -> None:
            self._looks_left -= 1
            if self._looks_left:
                asyncio.get_running_loop().call_later(_LOOK_S, look)

        if not self._looks_left:
            asyncio.get_running_loop().call_later(_LOOK_S, look)
        self.joined_at, self._looks_left = now(), _JOINING_LOOKS
        if not has_known_links:
            self.discovering_since = self.joined_at

    def is_up(self, port: Port) -> bool:
        switch = self.switches.get(port.dpid)
        state = switch.ports.get(port.number) if switch else None
        return state is not None and state.up

    def is_down(self, port: Port) -> bool:
        """Nothing is known about the ports of a switch that is not connected."""
        return port.dpid in self.switches and not self.is_up(port)

    def has_failed(self, link: Link) -> bool:
        """Tell whether the link is known to be dead, and not merely unheard from."""
        return self.is_down(link.src) or self.is_down(link.dst) or link.cable in self._silent

    def had_silent_link(self, port: Port) -> bool:
        return any(port in cable for cable in self._silent)

    def make_edge(self, port: Port) -> None:
        """Forget the link that a port had."""
        self.trunks.discard(port)
        self._silent = {cable for cable in self._silent if port not in cable}

    def role(self, port: Port) -> PortRole | None:
        switch = self.switches.get(port.dpid)
        return switch.roles.get(port.number) if switch else None

    def edge_ports(self, dpid: int) -> list[int]:
        return [port for port, role in self.switches[dpid].roles.items() if role is PortRole.EDGE]

    def send(self, port: Port, *frames: bytes) -> None:
        """Send frames to the hosts on a port, if it is an edge port."""
        if self.role(port) is PortRole.EDGE:
            self.switches[port.dpid].channel.post([PacketOut(f, [port.number]) for f in frames])

    def set_values(self, cable: Link) -> LinkValues:
        if not (self._presets or self.settings):
            return {}
        pair = self._presets.get((cable.src.dpid, cable.dst.dpid), {})
        return pair | self._presets.get(cable, {}) | self.settings.get(cable, {})

    def values(self, cable: Link) -> LinkValues:
        """Return all of a link's values. Those that were set win over those measured."""
        return _DEFAULTS | self.links.get(cable, {}) | self.set_values(cable)

    def load_mbps(self, port: Port) -> float:
        switch = self.switches.get(port.dpid)
        return round(switch.load_mbps.get(port.number, 0.0), 4) if switch else 0.0

    def is_drained(self, cable: Link) -> bool:
        return bool(self.set_values(cable).get("drained"))

    def add_switch(self, switch: Switch) -> None:
        dpid = switch.channel.dpid
        self.switches[dpid], self.capabilities[dpid] = switch, switch.capabilities
        self.trunks -= {Port(dpid, number) for number, port in switch.ports.items() if not port.up}
        self.graph.add_node(dpid)
        self.note_join(switch.taken_over)
        self._changed()
        if not switch.taken_over:
            log.info("switch %s connected, with %d ports", dpid_text(dpid), len(switch.ports))
        self.switch_up(dpid)

    def remove_switch(self, dpid: int) -> None:
        log.warning("switch %s disconnected", dpid_text(dpid))
        ports = [Port(dpid, number) for number in self.switches.pop(dpid).ports]
        self.switch_leaving(dpid, [self.link_at[port] for port in ports if port in self.link_at])
        for port in ports:
            self._remove_link_at(port, "its switch disconnected")
        self.graph.remove_node(dpid)
        self._changed()
        self.switch_down(dpid)

    def update_port(self, dpid: int, state: PortState, deleted: bool) -> None:
        switch, port = self.switches[dpid], Port(dpid, state.number)
        was_up = self.is_up(port)
        switch.ports[state.number] = state
        if deleted:
            del switch.ports[state.number]
        if self.is_up(port) and not was_up:
            switch.up_since[state.number] = now()
            log.info("port %s is up", port)
            self.port_up(port)
        elif was_up and not self.is_up(port):
            log.info("port %s is down", port)
            self.trunks.discard(port)
            self._remove_link_at(port, f"port {port} went down")
            self.port_down(port)

    def add_link(self, cable: Link, remembered: LinkValues | None = None) -> None:
        for link in (cable, cable.reverse):
            self._remove_link_at(link.src, "its cable was moved")
        speeds = [self.switches[end.dpid].ports[end.number].speed_mbps for end in cable]
        self.links[cable] = {"capacity_mbps": min(filter(None, speeds), default=None)}
        self.link_at[cable.src], self.link_at[cable.dst] = cable, cable.reverse
        self.trunks.update(cable)
        self._silent.discard(cable)
        self.graph.add_edge(cable.src.dpid, cable.dst.dpid, key=cable)
        self._changed()
        if remembered is None:
            log.info("link %s is up", cable)
        else:
            self.links[cable] |= remembered
        self.link_up(cable)

    def lose_silent_link(self, cable: Link) -> None:
        self._silent.add(cable)
        self._remove_link_at(cable.src, "it carries no probes")

    def set_link(self, cable: Link, values: LinkValues) -> None:
        self.settings[cable] = values
        self.version += 1
        self.link_set(cable)

    def measure_link(self, cable: Link, values: LinkValues) -> None:
        self.links[cable].update(values)
        if values.keys() - self.set_values(cable).keys():
            self.link_measured(cable)

    def _remove_link_at(self, port: Port, cause: str) -> None:
        if link := self.link_at.get(port):
            cable = link.cable
            del self.links[cable], self.link_at[cable.src], self.link_at[cable.dst]
            self.graph.remove_edge(cable.src.dpid, cable.dst.dpid, key=cable)
            self._changed()
            log.warning("link %s is down: %s", cable, cause)
            self.link_lost(cable, cause)
            self.link_down(cable)

    def _changed(self) -> None:
        self.version += 1
        self.changed_at = now()
