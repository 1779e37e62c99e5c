"""Sessions that form when a host starts to send, and end when it has long been silent."""

import asyncio
import logging
from collections import Counter

from treecast.algorithms.errors import TreecastError
from treecast.controller.model.names import Port, is_host_address
from treecast.controller.model.session import Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.hosts import Hosts
from treecast.controller.packets.frames import Datagram
from treecast.controller.packets.igmp import is_routable
from treecast.controller.sessions.manager import Manager
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.sessions.traffic import Traffic
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

SESSIONS_PER_PORT = 256
_PAUSE_S = 5.0  # before a sender whose session failed is heard again


class Automatic:
    def __init__(
        self,
        hosts: Hosts,
        table: SessionTable,
        manager: Manager,
        traffic: Traffic,
        idle_s: float,
        tasks: Tasks,
    ) -> None:
        self._hosts, self._table, self._manager = hosts, table, manager
        self._traffic, self._idle_s, self._tasks = traffic, idle_s, tasks
        self._streams: set[tuple[str, str]] = set()  # sender and group
        self._count: Counter[Port] = Counter()

    def receive(self, at: Port, datagram: Datagram) -> None:
        stream = sender, group = datagram.src, datagram.dst
        if stream in self._streams or self._count[at] >= SESSIONS_PER_PORT:
            return
        if not (is_routable(group) and is_host_address(sender)):
            return
        if self._hosts.hear(at, datagram.src_mac, sender):
            spec = SessionSpec.model_validate({"group": group, "sources": [sender], "igmp": True})
            if not self._table.conflicts(spec):
                self._watch(at, spec, None)

    def adopt(self, session: Session) -> None:
        source = self._hosts.locate(session.spec.sources[0])
        self._watch(source.at if source else Port(0, 0), session.spec, session)

    def _watch(self, at: Port, spec: SessionSpec, session: Session | None) -> None:
        self._streams.add((spec.sources[0], spec.group or ""))
        self._count[at] += 1
        self._tasks.start(self._live(at, spec, session))

    async def _live(self, at: Port, spec: SessionSpec, session: Session | None) -> None:
        try:
            session = session or await self._manager.create(spec, automatic=True)
            started = now()
            while session.exists and session.automatic:
                if not session.installed or session.unconfirmed_since is not None:
                    started = now()  # its counters cannot be read
                if now() - max(started, self._traffic.heard_at.get(session, 0)) > self._idle_s:
                    await self._manager.delete(session.id, "ended, as its sender is silent")
                await asyncio.sleep(1 if session.exists else 0)
        except TreecastError as error:
            log.warning("the stream from %s to %s: %s", spec.sources[0], spec.group, error)
            await asyncio.sleep(_PAUSE_S)
            if session and session.exists:
                asyncio.get_running_loop().call_soon(self.adopt, session)
        finally:
            self._streams.discard((spec.sources[0], spec.group or ""))
            self._count[at] -= 1
