"""IPv4 unicast: a path of flows for each destination in use, which expire when idle.

A path is always written from where the packet is to the host itself, over any older entries. So
an entry's next hop is never older than the entry, and entries cannot form a loop.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import networkx as nx

from treecast.controller.bridging.arp import ArpProxy
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Endpoint, Link, Port
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import AddFlow, DeleteFlows, PacketOut
from treecast.controller.openflow.rules import Cookie
from treecast.controller.packets.frames import Datagram
from treecast.controller.pipeline import base
from treecast.controller.tasks import Tasks

_IDLE_S, _LIFE_S = 60, 600  # the second lets a busy path return to a link that has come back


class Unicast:
    def __init__(self, topology: Topology, hosts: Hosts, arp: ArpProxy, tasks: Tasks) -> None:
        self._topology, self._hosts, self._arp, self._tasks = topology, hosts, arp, tasks
        self._installing: set[tuple[int, str]] = set()
        topology.switch_up.connect(self._flush_switch)
        topology.link_down.connect(self._flush_ports)
        topology.link_set.connect(self._leave_if_drained)
        topology.port_down.connect(lambda port: self._flush_ports([port]))
        hosts.left.connect(lambda port: self._flush_ports([port]))

    def receive(self, at: Port, frame: bytes, datagram: Datagram) -> None:
        host = self._hosts.locate(datagram.dst_mac)
        if host is None or not self._topology.is_up(host.at):
            self._arp.seek(datagram.dst, at)
        elif host.at != at:
            self._topology.switches[host.at.dpid].channel.post([PacketOut(frame, [host.at.number])])
            if (at.dpid, host.name) not in self._installing:
                self._installing.add((at.dpid, host.name))
                self._tasks.start(self._install(at.dpid, host))

    async def _install(self, start: int, host: Endpoint) -> None:
        try:
            if self._hosts.locate(host.name) == host:
                commits = [
                    self._topology.switches[port.dpid].channel.commit(
                        [AddFlow(base.unicast_entry(host.name, port.number), _IDLE_S, _LIFE_S)]
                    )
                    for port in reversed(self._exits(start, host.at))
                ]
                with suppress(SwitchError):
                    await asyncio.gather(*commits)
        finally:
            self._installing.discard((start, host.name))

    def _exits(self, start: int, goal: Port) -> list[Port]:
        """Return the port to leave each switch by. Drained links are the last resort."""
        graph, is_drained = self._topology.graph, self._topology.is_drained
        in_service = nx.subgraph_view(graph, filter_edge=lambda a, b, c: not is_drained(c))
        for view in (in_service, graph):
            with suppress(nx.NetworkXNoPath, nx.NodeNotFound):
                hops = pairwise(nx.bidirectional_shortest_path(view, start, goal.dpid))
                cables = [(here, min(view[here][there])) for here, there in hops]
                return [*(c.src if c.src.dpid == here else c.dst for here, c in cables), goal]
        return []

    def _leave_if_drained(self, cable: Link) -> None:
        if self._topology.is_drained(cable):
            self._flush_ports(cable)

    def _flush_switch(self, dpid: int) -> None:
        """Its unicast paths may have broken while it was out of sight."""
        self._topology.switches[dpid].channel.post([DeleteFlows(Cookie.UNICAST)])

    def _flush_ports(self, ports: Sequence[Port]) -> None:
        for port in ports:
            if switch := self._topology.switches.get(port.dpid):
                switch.channel.post([DeleteFlows(Cookie.UNICAST, out_port=port.number)])
