"""Which sessions each event in the network concerns."""

import asyncio

from treecast.controller.names import Endpoint, Link, Port, dpid_text
from treecast.controller.network.arp import ArpProxy
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.membership import Membership
from treecast.controller.network.topology import Topology
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.directory import Directory
from treecast.controller.sessions.ledger import Ledger
from treecast.controller.sessions.upkeep import Upkeep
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
        directory: Directory,
        ledger: Ledger,
        upkeep: Upkeep,
        tasks: Tasks,
    ) -> None:
        self._topology, self._arp, self._directory = topology, arp, directory
        self._ledger, self._upkeep, self._tasks = ledger, upkeep, tasks
        topology.link_down.connect(self._link_down)
        topology.link_up.connect(self._link_up)
        topology.link_set.connect(self._link_set)
        topology.link_measured.connect(upkeep.remeasured)
        topology.port_down.connect(lambda port: self._hosts_changed(port, f"port {port} went down"))
        topology.port_down.connect(lambda _: upkeep.wake())
        topology.patience_ended.connect(upkeep.wake)
        topology.port_up.connect(self._port_up)
        topology.switch_down.connect(self._switch_down)
        topology.switch_up.connect(lambda dpid: upkeep.heal(f"switch {dpid_text(dpid)} connected"))
        hosts.left.connect(lambda port: self._hosts_changed(port, f"a host left port {port}"))
        hosts.found.connect(self._host_found)
        membership.changed.connect(self._membership_changed)
        ledger.released.connect(lambda: upkeep.heal("bandwidth came free", links_changed=True))
        tasks.start(self._search())

    def _link_down(self, cable: Link) -> None:
        self._upkeep.mend(self._ledger.using(cable), f"link {cable} went down", links_changed=True)

    def _link_up(self, cable: Link) -> None:
        self._upkeep.heal(f"link {cable} came up", links_changed=True)
        for port in cable:  # which a session may have taken for a host's
            sessions = self._ledger.with_hosts_at(port.dpid)
            self._upkeep.mend(sessions, f"link {cable} came up", Priority.HEALING)

    def _link_set(self, cable: Link) -> None:
        cause = f"link {cable} was {'drained' if self._topology.is_drained(cable) else 'changed'}"
        self._upkeep.mend(self._ledger.using(cable), cause, Priority.HEALING, recheck=True)
        self._upkeep.heal(cause, links_changed=True)

    def _switch_down(self, dpid: int) -> None:
        self._upkeep.mend(
            self._ledger.with_hosts_at(dpid), f"switch {dpid_text(dpid)} disconnected"
        )

    def _hosts_changed(self, port: Port, cause: str) -> None:
        self._upkeep.mend(self._ledger.with_hosts_at(port.dpid), cause)

    def _host_found(self, host: Endpoint) -> None:
        cause = f"host {host.name} was found"
        self._upkeep.mend(self._ledger.with_hosts_at(host.at.dpid), cause, Priority.HEALING)
        self._upkeep.heal(cause)

    def _port_up(self, port: Port) -> None:
        self._upkeep.heal(f"port {port} came up")
        self._tasks.start(self._search_at(port))

    def _membership_changed(self, group: str) -> None:
        sessions = [session for session in self._directory.in_group(group) if session.spec.igmp]
        self._upkeep.mend(sessions, "its IGMP members changed", Priority.HEALING)

    def _missing(self) -> set[str]:
        specs = [session.spec for session in self._upkeep.wanting]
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
