"""Switches, cables and hosts, and the things that go wrong with them."""

import time
from collections.abc import Hashable
from functools import partial
from ipaddress import IPv4Address

import networkx as nx

from tests.fake import frames
from tests.fake.host import Host
from tests.fake.match import packet_key
from tests.fake.packet import Cable, End, Hub, Packet, Wiring
from tests.fake.switch import Switch
from tests.fake.tables import Clock, Snapshot

_FIRST_HOST = IPv4Address("10.0.0.1")


class Network:
    """A switch for each node of a graph, and a cable for each edge.

    In the graph's order, dpids count from 1 and hosts from 10.0.0.1. A node has `hosts` hosts
    (by default 1) on its first ports. Frames arrive before the call that sent them returns.
    """

    def __init__(self, graph: nx.Graph, clock: Clock = time.monotonic) -> None:
        self.switches: dict[int, Switch] = {}  # by dpid
        self.dpid_of: dict[Hashable, int] = {}  # by node
        self.hosts: dict[str, Host] = {}  # by address
        self.cables: list[Cable] = []
        self.loops = 0  # real packets that looped
        self._wiring: Wiring = {}
        for dpid, (node, hosts) in enumerate(graph.nodes(data="hosts", default=1), start=1):
            switch = self.switches[dpid] = Switch(dpid, clock=clock)
            switch.transmit = partial(self._from_switch, switch)
            self.dpid_of[node] = dpid
            for _ in range(hosts):
                self.add_host(dpid)
        for a, b in graph.edges():
            self.add_cable(self.dpid_of[a], self.dpid_of[b])

    def add_host(self, dpid: int) -> Host:
        end = self._new_end(dpid)
        host = Host(str(_FIRST_HOST + len(self.hosts)), end.switch, end.port, self._from_host)
        self.hosts[host.ip] = self._wiring[end] = host
        self._update(end)
        return host

    def add_hub(self, *dpids: int, hosts: int = 1) -> Hub:
        """Add a plain switch with hosts of its own, cabled to these switches."""
        hub = Hub([], [])
        for _ in range(hosts):
            host = Host(str(_FIRST_HOST + len(self.hosts)), self.switches[1], 0, self._from_host)
            host.hub, self.hosts[host.ip] = hub, host
            hub.hosts.append(host)
        for dpid in dpids:
            self.plug(hub, dpid)
        return hub

    def plug(self, attached: Hub | Host, dpid: int, port: int | None = None) -> End:
        """Cable something to a new port, or to a vacant one."""
        end = End(self.switches[dpid], port) if port else self._new_end(dpid)
        self._wiring[end] = attached
        if isinstance(attached, Hub):
            attached.ends.append(end)
        else:
            attached.switch, attached.port = end
        self._update(end)
        return end

    def unplug(self, *ends: End) -> None:
        for end in ends:
            if isinstance(attached := self._wiring.pop(end), Hub):
                attached.ends.remove(end)
        self._update(*ends)

    def join_hubs(self, hub: Hub, other: Hub) -> None:
        """Cable two plain switches together, which no OpenFlow port notices."""
        for end in other.ends:
            self._wiring[end] = hub
        for host in other.hosts:
            host.hub = hub
        hub.ends += other.ends
        hub.hosts += other.hosts

    def add_cable(self, a: int, b: int) -> Cable:
        cable = Cable(self._new_end(a), self._new_end(b))
        self.cables.append(cable)
        self._wiring[cable.a] = self._wiring[cable.b] = cable
        self._update(cable.a, cable.b)
        return cable

    def cable(self, a: int, b: int, index: int = 0) -> Cable:
        """The cable between two dpids; `index` chooses among parallel ones."""
        between = [
            attached
            for end in self._ends(a)
            if isinstance(attached := self._wiring.get(end), Cable)
            and {attached.a.switch.dpid, attached.b.switch.dpid} == {a, b}
        ]
        return between[index]

    def trace(self, source: Host | str, to: Host | str | bytes) -> Packet:
        """What would become of a datagram to a group or host, or of a frame. Changes nothing."""
        return self.launch(source, to).finish()

    def launch(self, source: Host | str, to: Host | str | bytes) -> Packet:
        """Like `trace`, but the packet waits before its first switch for `Packet.step`."""
        host = self._host(source)
        if not isinstance(to, bytes):
            to = host.udp_frame(self.hosts.get(to, to) if isinstance(to, str) else to)
        return Packet(self._wiring, real=False).start(host, frames.tagged(to, host.vlan))

    def snapshot(self) -> dict[int, Snapshot]:
        return {dpid: switch.snapshot() for dpid, switch in self.switches.items()}

    def expire(self) -> None:
        """Remove the flows whose timeouts have passed on the clock."""
        for switch in self.switches.values():
            switch.expire()

    def announce(self) -> None:
        """Have every host send a gratuitous ARP."""
        for host in self.hosts.values():
            host.announce()

    def cut(self, cable: Cable, silently: bool = False) -> None:
        cable.carries = False
        cable.plugged &= silently
        self._update(cable.a, cable.b)

    def restore(self, cable: Cable) -> None:
        cable.carries = cable.plugged = True
        self._update(cable.a, cable.b)

    def fail(self, dpid: int) -> None:
        """Stop a switch: its connections close, and its neighbours' ports go down."""
        self.switches[dpid].alive = False
        self.switches[dpid].disconnect()
        self._update_around(dpid)

    def revive(self, dpid: int, empty: bool = False) -> None:
        """Start a switch again. It is for the caller, or the server, to reconnect it."""
        switch = self.switches[dpid]
        if empty:
            switch.wipe()
            switch.generation = None
        switch.alive = True
        self._update_around(dpid)

    def set_host_port(self, host: Host | str, up: bool) -> None:
        host = self._host(host)
        host.up = up
        self._update(End(host.switch, host.port))

    def move(self, host: Host | str, dpid: int) -> None:
        """Plug a host into a new port of a switch. It says nothing until it is told to."""
        host = self._host(host)
        self.unplug(End(host.switch, host.port))
        self.plug(host, dpid)

    def _host(self, host: Host | str) -> Host:
        return self.hosts[host] if isinstance(host, str) else host

    def _new_end(self, dpid: int) -> End:
        return End(self.switches[dpid], self.switches[dpid].add_port(up=False))

    def _ends(self, dpid: int) -> list[End]:
        return [End(self.switches[dpid], port) for port in self.switches[dpid].ports]

    def _update_around(self, dpid: int) -> None:
        for end in self._ends(dpid):
            attached = self._wiring.get(end)
            self._update(*((attached.a, attached.b) if isinstance(attached, Cable) else (end,)))

    def _update(self, *ends: End) -> None:
        """Give ports the state that their wiring calls for, all before any controller hears."""
        changed = [end for end in ends if end.switch.is_up(end.port) != self._has_carrier(end)]
        for switch, port in changed:
            switch.ports[port].up ^= True
        for switch, port in changed:
            switch.report_port(port)

    def _has_carrier(self, end: End) -> bool:
        attached = self._wiring.get(end)
        if isinstance(attached, Cable):
            return attached.plugged and attached.a.switch.alive and attached.b.switch.alive
        return (
            attached is not None and (isinstance(attached, Hub) or attached.up) and end.switch.alive
        )

    def _from_host(self, host: Host, frame: bytes) -> None:
        self._carry(Packet(self._wiring, real=True).start(host, frame))

    def _from_switch(self, switch: Switch, port: int, frame: bytes) -> None:
        """Real switches work side by side. To keep up, a burst of like frames is traced once."""
        like = port, packet_key(0, frame)
        if like in switch.burst:
            for host in switch.burst[like]:
                host.receive(frame)
            return
        packet = Packet(self._wiring, real=True)
        packet.leave(End(switch, port), frame)
        self._carry(packet)
        unchanged = all(copy == frame for _, copy in packet.deliveries)
        if unchanged and packet.cables and not (packet.to_controller or packet.looped):
            switch.burst[like] = [host for host, _ in packet.deliveries]

    def _carry(self, packet: Packet) -> None:
        if packet.finish().looped:
            self.loops += 1
