"""The controller's logic, put together. It knows no framework, socket or process."""

import asyncio
import logging
from functools import partial
from typing import Any

from treecast.controller.bridging.bridge import Bridge
from treecast.controller.inspection.events import EventLog
from treecast.controller.inspection.groups import Groups
from treecast.controller.inspection.history import History
from treecast.controller.inspection.inventory import Inventory
from treecast.controller.inspection.recorder import Recorder
from treecast.controller.inspection.trace import Tracer
from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import NotFound
from treecast.controller.model.names import Domain, Link, is_ip
from treecast.controller.model.route import Role
from treecast.controller.model.session import Session
from treecast.controller.model.settings import Settings
from treecast.controller.model.specs import LinkValues
from treecast.controller.network.hosts import Host
from treecast.controller.network.monitor import Monitor
from treecast.controller.network.switches import Switches
from treecast.controller.network.topology import Topology
from treecast.controller.routing.pool import Pool, Priority
from treecast.controller.sessions.automatic import Automatic
from treecast.controller.sessions.installer import Installer
from treecast.controller.sessions.jobs import Jobs
from treecast.controller.sessions.manager import Manager
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.mover import Mover
from treecast.controller.sessions.rebalance import Rebalancer
from treecast.controller.sessions.reoptimize import Reoptimizer
from treecast.controller.sessions.repair import Repairer
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.sessions.silent_sources import SilentSources
from treecast.controller.sessions.strays import Strays
from treecast.controller.sessions.traffic import Traffic
from treecast.controller.sessions.triggers import Triggers
from treecast.controller.storage import records
from treecast.controller.storage.store import Store
from treecast.controller.storage.writer import StoreWriter
from treecast.controller.tasks import Offload, Tasks, wait_until

log = logging.getLogger(__name__)

_MOVING_OFF_S = 10.0  # how long a change to a link waits for its sessions
_MOST_VLANS = 256  # that are queried before they have a session


class Core:
    """Lives from a start, or from becoming a cluster's leader, to ``stop``."""

    def __init__(
        self,
        settings: Settings,
        presets: dict[Any, LinkValues],
        state: records.State,
        store: Store,
        offload: Offload,
        pool: Pool,
        metrics: Metrics,
        tasks: Tasks,
    ) -> None:
        self._settings = settings
        self.tasks = tasks
        self.topology = topology = Topology(presets, state.links)
        self.switches = switches = Switches(topology, settings, tasks)
        self._bridge = bridge = Bridge(topology, switches.reconciler, settings, metrics, tasks)
        self.hosts = hosts = bridge.hosts
        self.table = table = SessionTable(hosts)
        self.reservations = reservations = Reservations()
        self._writer = writer = StoreWriter(store, offload, tasks)
        self._installer = installer = Installer(
            topology, switches.reconciler, settings.drain_s, tasks
        )
        members = Members(topology, hosts, bridge.search, bridge.snooping)
        jobs = Jobs(topology, members, reservations, settings.drift)
        self.capacities = jobs.snapshots.capacities
        mover = Mover(topology, jobs, pool, reservations, installer, writer, metrics)
        self.sessions = manager = Manager(
            topology, table, members, mover, reservations, installer, writer, settings.max_sessions
        )
        self._repairer = repairer = Repairer(
            topology, members, mover, reservations, installer, tasks
        )
        monitor = Monitor(topology, switches.reconciler, tasks)
        self.rebalancer = Rebalancer(topology, table, monitor, jobs, pool, mover)
        self._automatic = Automatic(
            topology, hosts, members, table, manager, settings.auto_session_idle_s, tasks
        )
        self._link_edits = asyncio.Lock()
        self._vlans: set[int | None] = {None}  # in which automatic sessions may form
        self._restore(state.sessions)

        self.history = history = History(state.history, writer, tasks)
        self.events = events = EventLog(history, metrics)
        self.inventory = inventory = Inventory(topology, history, events, tasks)
        if state.is_recent:
            switches.take_over({end.dpid for cable in inventory.were_up for end in cable})
            bridge.discovery.take_over(inventory.were_up)
        self.groups = groups = Groups(table, bridge.snooping.membership)
        self.tracer = Tracer(topology, bridge, table, groups, inventory)
        Recorder(events, topology, hosts, manager, mover)
        bridge.stream_seen.connect(groups.note_stream)
        name = f"the controller at {settings.advertised_url}"
        events.add("controller-started", f"{name} took charge of {len(state.sessions)} sessions")

        bridge.discovery.watch(reservations.carrying)
        Triggers(topology, bridge, table, reservations, repairer, tasks)
        SilentSources(monitor, mover, repairer, tasks)
        Reoptimizer(topology, table, mover, tasks)
        switches.packet_in.connect(bridge.receive)
        monitor.counted.connect(Traffic(table, hosts).count)
        streams = self._automatic if settings.auto_sessions else Strays(topology, table)
        bridge.stream_seen.connect(streams.receive)
        hosts.found.connect(self._note_vlan)
        manager.deleted.connect(repairer.forget)
        manager.changed.connect(self._query_if_needed)
        tasks.supervise("adopting the stored sessions", partial(self._take_over, state.sessions))

    def stop(self) -> None:
        """Cease all work. The switches keep their rules, and the streams go on."""
        self.tasks.stop()

    async def change_link(self, cable: Link, changes: LinkValues) -> None:
        """Store and apply a link's values, and wait for the sessions that this moves."""
        topology = self.topology
        async with self._link_edits:
            if cable not in topology.links and cable not in topology.settings:
                raise NotFound(f"there is no link {cable}")
            merged = topology.settings.get(cable, {}) | changes
            values = {name: value for name, value in merged.items() if value is not None}
            old = partial(records.of_link, topology.settings.get(cable))
            await self._writer.write(records.link_key(cable), records.of_link(values), old)
            users = self.reservations.using(cable)
            log.info("link %s is set to %s", cable, values or "its measured values")
            topology.set_link(cable, values)
        await wait_until(lambda: not any(map(self._repairer.is_busy_with, users)), _MOVING_OFF_S)

    def _restore(self, sessions: list[Session]) -> None:
        for session in sessions:
            self.table.put(session)
            self.reservations.hold(session, session.placement)
            self._installer.tags.taken |= session.placement.route.tags
            if session.spec.igmp:
                self._restore_members(session)
            if session.automatic:
                self._automatic.adopt(session)
        hosts = [(h, s.spec.vlan) for s in sessions for h in s.placement.route.hosts()]
        for host, vlan in reversed(dict.fromkeys(reversed(hosts))):  # the last word on each
            if host.mac:
                for ip in (host.ip, host.name if is_ip(host.name) else None):
                    self.hosts.remember(host.at, host.mac, vlan, ip)

    def _restore_members(self, session: Session) -> None:
        listed, restore = set(session.spec.destinations), self._bridge.snooping.restore
        for tree in session.placement.route.trees_of(Role.MAIN):
            for host in tree.receivers:
                if host.name not in listed:
                    restore(session.spec.address, host.name, host.at, tree.source.ip)

    async def _take_over(self, sessions: list[Session]) -> None:
        """Adopt the stored sessions' rules, and only then clear away what else is Treecast's."""
        if sessions:
            log.info("restored %d sessions; waiting for their switches", len(sessions))
            self._repairer.repair(sessions, "the controller restarted", Priority.RECOVERY, True)
            while any(session.exists and not session.installed for session in sessions):
                await asyncio.sleep(0.1)
            log.info("the restored sessions are in service")
        self._query_if_needed()
        await asyncio.sleep(self._settings.drain_s if sessions else 0)
        self.switches.reconciler.start_sweeping()

    def _note_vlan(self, host: Host) -> None:
        if host.vlan not in self._vlans and len(self._vlans) < _MOST_VLANS:
            self._vlans.add(host.vlan)
            self._query_if_needed()

    def _query_if_needed(self) -> None:
        domains = set(+self.table.with_igmp)
        if self._settings.auto_sessions:
            domains |= {Domain(ipv6, vlan) for vlan in self._vlans for ipv6 in (False, True)}
        self._bridge.querier.serve(domains)
