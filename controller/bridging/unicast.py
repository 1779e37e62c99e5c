"""Shortest paths for unicast between known hosts, which expire when idle.

Until a path is there, the switches flood its frames. Every flow for one label comes from one state
of the network and leads nearer to the host, so they cannot form a loop. When a link fails, only the
flows that use it go; the next frame to miss them goes through the controller, and gets a new path.
"""

import asyncio
import random
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from treecast.controller.bridging.flooding import Flooding
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Link, Port
from treecast.controller.network.hosts import Host, Hosts
from treecast.controller.network.topology import RECONNECTING_S, Topology
from treecast.controller.openflow.messages import AddFlow, Command, DeleteFlows, Query
from treecast.controller.openflow.rules import Cookie
from treecast.controller.packets import frames
from treecast.controller.packets.frames import Frame
from treecast.controller.pipeline import unicast
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import Tasks, now

_IDLE_S, _LIFE_S = 60, 600  # the second lets a busy path return to a link that has come back
_MARGIN_S = 10  # by which a label's flows outlive those that give it out
_FLUSHED_AT_ONCE = 50  # switches


class _Target(NamedTuple):
    """What a label stands for."""

    host: Host
    at: Port
    version: int  # of the topology
    uses_drained: bool


class Unicast:
    def __init__(
        self, topology: Topology, hosts: Hosts, flooding: Flooding, bridging: bool, tasks: Tasks
    ) -> None:
        self._topology, self._hosts, self._flooding = topology, hosts, flooding
        self._bridging, self._tasks = bridging, tasks
        self._installing: set[tuple[Host, Host]] = set()
        self._label_of: dict[_Target, str] = {}
        self._labels: dict[str, tuple[_Target, float]] = {}  # with expiry, the soonest first
        self._number = random.randrange(unicast.LABELS)  # an earlier run's flows may be there
        self._unknown: set[int] = set()  # switches whose paths are from before they connected
        topology.switch_up.connect(self._switch_up)
        topology.link_down.connect(self._flush_ports)
        topology.link_set.connect(self._leave_if_drained)
        topology.port_down.connect(lambda port: self._flush_ports([port]))
        hosts.left.connect(self._host_left)

    def connect(self, source: Host, destination: Host, tag: int | None) -> None:
        """Set up both directions, since most frames get an answer."""
        for pair in ((source, destination), (destination, source)):
            if pair not in self._installing:
                self._installing.add(pair)
                self._tasks.start(self._install(*pair, tag))

    def receive_miss(self, frame: Frame, deliver: bool) -> None:
        """Take a labelled frame whose path has broken."""
        target, _ = self._labels.get(frame.dst, (None, 0))
        source = self._hosts.get(frame.src, frame.vlan)
        if target is None or source is None or target.host.vlan != frame.vlan:
            return
        host = target.host
        if deliver:
            self._topology.send(host.at, frames.pack_mac(host.mac) + frame.data[6:])
        self.connect(source, host, frame.tag)

    async def _install(self, source: Host, host: Host, tag: int | None) -> None:
        topology, at = self._topology, source.at
        try:
            exits, uses_drained = self._exits(source, host)
            if not exits:
                match = ("eth_dst", host.mac), ("eth_src", source.mac)
                self._post(at.dpid, DeleteFlows(Cookie.UNICAST, match))
                return
            target = _Target(host, host.at, topology.version, uses_drained)
            first, *rest = unicast.path_entries(
                at, source.mac, host.mac, tag, exits, self._label(target), self._bridging
            )
            idle, life = _IDLE_S + _MARGIN_S, _LIFE_S + _MARGIN_S
            commits = (
                topology.switches[port.dpid].channel.commit([AddFlow(entry, idle, life)])
                for port, entry in zip(exits[1:], rest, strict=True)
            )
            failed = any(await asyncio.gather(*commits, return_exceptions=True))
            if (source.at, host.at, topology.version) != (at, target.at, target.version):
                moved = [] if host.at == target.at else [target.at]
                self._flush_ports([*(p for p in exits[:-1] if p not in topology.link_at), *moved])
            elif not failed:
                with suppress(SwitchError):
                    add = AddFlow(first, _IDLE_S, _LIFE_S)
                    await topology.switches[at.dpid].channel.commit([add])
        finally:
            self._installing.discard((source, host))

    def _exits(self, source: Host, host: Host) -> tuple[list[Port], bool]:
        """Return the port to leave each switch by. Drained links are the last resort."""
        graph, is_drained = self._topology.graph, self._topology.is_drained
        for end in (source, host):
            known = self._hosts.get(end.mac, end.vlan) is end
            if not known or self._topology.role(end.at) is not PortRole.EDGE:
                return [], False
        in_service = nx.subgraph_view(graph, filter_edge=lambda a, b, c: not is_drained(c))
        for view in (in_service, graph):
            with suppress(nx.NetworkXNoPath):
                hops = pairwise(nx.bidirectional_shortest_path(view, source.at.dpid, host.at.dpid))
                cables = [(here, min(view[here][there])) for here, there in hops]
                exits = [c.src if c.src.dpid == here else c.dst for here, c in cables]
                return [*exits, host.at], view is graph
        return [], False

    def _label(self, target: _Target) -> str:
        labels = self._labels
        while labels and labels[oldest := next(iter(labels))][1] < now():
            del self._label_of[labels.pop(oldest)[0]]
        while target not in self._label_of:
            self._number = (self._number + 1) % unicast.LABELS
            if (label := unicast.label(self._number)) not in labels:
                self._label_of[target] = label
        labels.pop(label := self._label_of[target], None)
        labels[label] = target, now() + _LIFE_S + 2 * _MARGIN_S
        return label

    def _leave_if_drained(self, cable: Link) -> None:
        if self._topology.is_drained(cable):
            self._flush_ports(cable)

    def _host_left(self, port: Port, mac: str) -> None:
        self._flush_ports([port])
        self._post(port.dpid, DeleteFlows(Cookie.UNICAST, (("eth_src", mac),)))

    def _switch_up(self, dpid: int) -> None:
        if not self._unknown:
            self._tasks.start(self._flush_unknown())
        self._unknown.add(dpid)

    async def _flush_unknown(self) -> None:
        """Their paths may have broken meanwhile, but serve until flooding can take over."""
        await self._flooding.settle(RECONNECTING_S)
        unknown, self._unknown = self._unknown, set()
        for number, dpid in enumerate(unknown, 1):
            self._tasks.start(self._flush_if_any(dpid))
            if number % _FLUSHED_AT_ONCE == 0:
                await asyncio.sleep(0.1)

    async def _flush_if_any(self, dpid: int) -> None:
        with suppress(KeyError, SwitchError):
            if await self._topology.switches[dpid].channel.ask(Query.UNICAST_FLOWS) != []:
                self._post(dpid, DeleteFlows(Cookie.UNICAST))

    def _flush_ports(self, ports: Iterable[Port]) -> None:
        for dpid, number in ports:
            for cookie in (Cookie.UNICAST, Cookie.LABEL):
                self._post(dpid, DeleteFlows(cookie, out_port=number))

    def _post(self, dpid: int, command: Command) -> None:
        if switch := self._topology.switches.get(dpid):
            switch.channel.post([command])
