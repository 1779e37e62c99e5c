"""Which sessions each event in the network concerns."""

import asyncio

from treecast.controller.bridging.bridge import Bridge
from treecast.controller.model.names import Address, Domain, Link, Port, dpid_text
from treecast.controller.network.hosts import Host, Name
from treecast.controller.network.topology import Topology
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.repair import Repairer
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import Tasks

_PORT_PROBES_S = (0, 0.2, 0.75, 2.0)  # a host's address may come a while after its link
_SWITCHES_SEARCHED_PER_S, _LEAST_SEARCH_S = 50, 2.0


class Triggers:
    def __init__(
        self,
        topology: Topology,
        bridge: Bridge,
        table: SessionTable,
        reservations: Reservations,
        repairer: Repairer,
        tasks: Tasks,
    ) -> None:
        self._topology, self._host_search, self._table = topology, bridge.search, table
        self._reservations, self._repairer, self._tasks = reservations, repairer, tasks
        topology.link_down.connect(self._link_down)
        topology.link_up.connect(self._link_up)
        topology.link_set.connect(self._link_set)
        topology.link_measured.connect(repairer.remeasured)
        topology.port_down.connect(lambda port: self._hosts_changed(port, f"port {port} went down"))
        topology.port_down.connect(lambda _: repairer.wake())
        topology.grace_ended.connect(repairer.wake)
        topology.port_up.connect(lambda port: repairer.retry_incomplete(f"port {port} came up"))
        topology.switch_down.connect(self._switch_down)
        topology.switch_up.connect(
            lambda dpid: repairer.retry_incomplete(f"switch {dpid_text(dpid)} connected")
        )
        bridge.flooding.edge_up.connect(self._edge_up)
        bridge.flooding.blocked.connect(lambda p: self._hosts_changed(p, f"port {p} was blocked"))
        bridge.hosts.left.connect(lambda port, _: self._host_left(port))
        bridge.hosts.lost_address.connect(self._host_left)
        bridge.hosts.found.connect(self._host_found)
        bridge.snooping.membership.changed.connect(self._membership_changed)
        bridge.snooping.routers_changed.connect(self._routers_changed)
        reservations.released.connect(
            lambda: repairer.retry_incomplete("bandwidth came free", links_changed=True)
        )
        tasks.supervise("the search for missing hosts", self._search)

    def _link_down(self, cable: Link) -> None:
        self._repairer.repair(
            self._reservations.using(cable), f"link {cable} went down", links_changed=True
        )

    def _link_up(self, cable: Link) -> None:
        cause = f"link {cable} came up"
        self._repairer.retry_incomplete(cause, links_changed=True)
        for port in cable:  # which a session may have taken for a host's
            sessions = [s for s in self._reservations.with_hosts_at(port.dpid) if s.installed]
            if sessions:
                self._repairer.repair(sessions, cause, Priority.RECOVERY)

    def _link_set(self, cable: Link) -> None:
        cause = f"link {cable} was {'drained' if self._topology.is_drained(cable) else 'changed'}"
        self._repairer.repair(
            self._reservations.using(cable), cause, Priority.RECOVERY, recheck=True
        )
        self._repairer.retry_incomplete(cause, links_changed=True)

    def _switch_down(self, dpid: int) -> None:
        self._repairer.repair(
            self._reservations.with_hosts_at(dpid), f"switch {dpid_text(dpid)} disconnected"
        )

    def _hosts_changed(self, port: Port, cause: str) -> None:
        self._repairer.repair(self._reservations.with_hosts_at(port.dpid), cause)

    def _host_left(self, port: Port) -> None:
        self._hosts_changed(port, f"a host left port {port}")

    def _host_found(self, host: Host) -> None:
        cause = f"host {next(reversed(host.addresses), host.mac)} was found"
        self._repairer.repair(
            self._reservations.with_hosts_at(host.at.dpid), cause, Priority.RECOVERY
        )
        self._repairer.retry_incomplete(cause)

    def _edge_up(self, port: Port) -> None:
        self._repairer.retry_incomplete(f"port {port} came up")
        if self._repairer.incomplete:
            self._tasks.start(self._search_at(port))

    def _membership_changed(self, group: Address) -> None:
        sessions = [s for s in self._table.in_group(group.ip) if s.spec.igmp]
        self._repairer.repair(sessions, "its IGMP members changed", Priority.RECOVERY)

    def _routers_changed(self, domain: Domain) -> None:
        sessions = [s for s in self._table if s.spec.igmp and s.spec.address.domain == domain]
        self._repairer.repair(sessions, "the router ports changed", Priority.RECOVERY)

    def _missing(self) -> set[Name]:
        specs = [session.spec for session in self._repairer.incomplete]
        names = {(name, s.vlan) for s in specs for name in (*s.senders, *s.destinations)}
        return set(filter(self._host_search.is_missing, names))

    async def _search_at(self, port: Port) -> None:
        """A member that has been plugged in here may never say a word by itself."""
        for wait in _PORT_PROBES_S:
            await asyncio.sleep(wait)
            if missing := self._missing():
                self._host_search.ask_at(port, missing)

    async def _search(self) -> None:
        while True:
            switches = len(self._topology.switches)
            await asyncio.sleep(max(_LEAST_SEARCH_S, switches / _SWITCHES_SEARCHED_PER_S))
            await self._host_search.find(self._missing())
