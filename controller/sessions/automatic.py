"""Sessions that form when a host starts to send, and end when it has long been silent."""

import asyncio
import logging
from collections import Counter

from treecast.algorithms.errors import TreecastError
from treecast.controller.model.names import Address, Port, is_host_address
from treecast.controller.model.session import Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.packets.frames import Datagram, Frame
from treecast.controller.sessions.manager import Manager
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

SESSIONS_PER_PORT = 256
_PAUSE_S = 5.0  # before a sender whose session failed is heard again


class Automatic:
    def __init__(
        self,
        topology: Topology,
        hosts: Hosts,
        members: Members,
        table: SessionTable,
        manager: Manager,
        idle_s: float,
        tasks: Tasks,
    ) -> None:
        self._topology, self._hosts, self._members = topology, hosts, members
        self._table, self._manager = table, manager
        self._idle_s, self._tasks = idle_s, tasks
        self._streams: dict[tuple[str, Address], SessionSpec] = {}  # by sender and group
        self._count: Counter[Port] = Counter()

    def receive(self, at: Port, frame: Frame, datagram: Datagram) -> None:
        """Take a packet that no flow has carried, and pass it to its group's members."""
        sender, group = datagram.src, Address(datagram.dst, frame.vlan)
        if not is_host_address(sender) or not self._hosts.hear(at, frame.src, frame.vlan, sender):
            return
        if (spec := self._streams.get((sender, group))) is None:
            fields = {"group": group.ip, "vlan": group.vlan, "sources": [sender], "igmp": True}
            spec = SessionSpec.model_validate(fields)
        if not all(session.automatic for session in self._table.conflicts(spec)):
            return
        for port in {host.at for host in self._members.demand(spec, True).destinations} - {at}:
            self._topology.send(port, frame.data)
        if (sender, group) not in self._streams and self._count[at] < SESSIONS_PER_PORT:
            self._watch(at, spec, None)

    def adopt(self, session: Session) -> None:
        source = self._hosts.locate(session.spec.sources[0], session.spec.address)
        self._watch(source.at if source else Port(0, 0), session.spec, session)

    def _watch(self, at: Port, spec: SessionSpec, session: Session | None) -> None:
        self._streams[spec.sources[0], spec.address] = spec
        self._count[at] += 1
        self._tasks.start(self._live(at, spec, session))

    async def _live(self, at: Port, spec: SessionSpec, session: Session | None) -> None:
        try:
            session = session or await self._manager.create(spec, automatic=True)
            started = now()
            while session.exists and session.automatic:
                if not session.installed or session.unconfirmed_since is not None:
                    started = now()  # its counters cannot be read
                if now() - max(started, session.heard_at()) > self._idle_s:
                    await self._manager.delete(session.id, "ended, as its sender is silent")
                await asyncio.sleep(1 if session.exists else 0)
        except TreecastError as error:
            log.warning("the stream from %s to %s: %s", spec.sources[0], spec.address, error)
            await asyncio.sleep(_PAUSE_S)
            if session and session.exists:
                asyncio.get_running_loop().call_soon(self.adopt, session)
        finally:
            self._streams.pop((spec.sources[0], spec.address), None)
            self._count[at] -= 1
