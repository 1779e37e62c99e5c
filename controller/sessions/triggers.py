"""Which sessions each event in the network concerns."""

import asyncio

from treecast.controller.bridging.arp import ArpProxy
from treecast.controller.bridging.membership import Membership
from treecast.controller.model.names import Endpoint, Link, Port, dpid_text
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.repair import Repairer
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import Tasks

_PORT_PROBES_S = (0.05, 0.2, 0.75, 2.0)  # a host's address may come a while after its link
_SWITCHES_SEARCHED_PER_S, _LEAST_SEARCH_S = 50, 2.0


class Triggers:
    def __init__(
        self,
        topology: Topology,
        hosts: Hosts,
        arp: ArpProxy,
        membership: Membership,
        table: SessionTable,
        reservations: Reservations,
        repairer: Repairer,
        tasks: Tasks,
    ) -> None:
        self._topology, self._arp, self._table = topology, arp, table
        self._reservations, self._repairer, self._tasks = reservations, repairer, tasks
        topology.link_down.connect(self._link_down)
        topology.link_up.connect(self._link_up)
        topology.link_set.connect(self._link_set)
        topology.link_measured.connect(repairer.remeasured)
        topology.port_down.connect(lambda port: self._hosts_changed(port, f"port {port} went down"))
        topology.port_down.connect(lambda _: repairer.wake())
        topology.grace_ended.connect(repairer.wake)
        topology.port_up.connect(self._port_up)
        topology.switch_down.connect(self._switch_down)
        topology.switch_up.connect(
            lambda dpid: repairer.retry_incomplete(f"switch {dpid_text(dpid)} connected")
        )
        hosts.left.connect(lambda port: self._hosts_changed(port, f"a host left port {port}"))
        hosts.found.connect(self._host_found)
        membership.changed.connect(self._membership_changed)
        reservations.released.connect(
            lambda: repairer.retry_incomplete("bandwidth came free", links_changed=True)
        )
        tasks.supervise("the search for missing hosts", self._search)

    def _link_down(self, cable: Link) -> None:
        self._repairer.repair(
            self._reservations.using(cable), f"link {cable} went down", links_changed=True
        )

    def _link_up(self, cable: Link) -> None:
        self._repairer.retry_incomplete(f"link {cable} came up", links_changed=True)
        for port in cable:  # which a session may have taken for a host's
            sessions = self._reservations.with_hosts_at(port.dpid)
            self._repairer.repair(sessions, f"link {cable} came up", Priority.RECOVERY)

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

    def _host_found(self, host: Endpoint) -> None:
        cause = f"host {host.name} was found"
        self._repairer.repair(
            self._reservations.with_hosts_at(host.at.dpid), cause, Priority.RECOVERY
        )
        self._repairer.retry_incomplete(cause)

    def _port_up(self, port: Port) -> None:
        self._repairer.retry_incomplete(f"port {port} came up")
        self._tasks.start(self._search_at(port))

    def _membership_changed(self, group: str) -> None:
        sessions = [session for session in self._table.in_group(group) if session.spec.igmp]
        self._repairer.repair(sessions, "its IGMP members changed", Priority.RECOVERY)

    def _missing(self) -> set[str]:
        specs = [session.spec for session in self._repairer.incomplete]
        names = {name for spec in specs for name in (*spec.senders, *spec.destinations)}
        return set(filter(self._arp.is_missing, names))

    async def _search_at(self, port: Port) -> None:
        """A member that has been plugged in here may never say a word by itself."""
        for wait in _PORT_PROBES_S:
            await asyncio.sleep(wait)
            if missing := self._missing():
                self._arp.probe_port(port, missing)

    async def _search(self) -> None:
        while True:
            switches = len(self._topology.switches)
            await asyncio.sleep(max(_LEAST_SEARCH_S, switches / _SWITCHES_SEARCHED_PER_S))
            await self._arp.find(self._missing())
