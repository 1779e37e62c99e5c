"""Rebuilds, in the background, forests that grafts and repairs have left too dear."""

import asyncio
import logging

from treecast.algorithms.errors import TreecastError
from treecast.controller.model.session import Session
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import Mode
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.mover import Mover, Proposal, Reason
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

_DELAY_S = 2.0  # from a change to the next look, so that one covers a burst of joins
_QUIET_S = 1.0


class Reoptimizer:
    def __init__(self, topology: Topology, table: SessionTable, mover: Mover, tasks: Tasks) -> None:
        self._topology, self._table, self._mover = topology, table, mover
        self._due: dict[Session, float] = {}  # in order of time
        self._everyone = False
        mover.planned.connect(self._note)
        topology.link_up.connect(self._note_everyone)
        topology.link_set.connect(self._note_everyone)
        tasks.supervise("reoptimizing", self._run)

    def _note(self, session: Session, proposal: Proposal) -> None:
        if proposal.mode.is_quick:
            self._due.setdefault(session, now() + _DELAY_S)

    def _note_everyone(self, _: object) -> None:
        self._everyone = True

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_QUIET_S / 2)
            while now() - self._topology.changed_at >= _QUIET_S:
                if self._everyone:
                    self._everyone = False
                    self._due = dict.fromkeys(self._table, 0.0) | self._due
                    await self._mover.prime()
                session = next(iter(self._due), None)
                if session is None or self._due[session] > now():
                    break
                del self._due[session]
                try:
                    await self._reoptimize(session)
                except (TreecastError, RuntimeError) as error:
                    log.warning("%s could not be rebuilt: %s", session, error)

    async def _reoptimize(self, session: Session) -> None:
        if not (session.exists and session.installed and session.unconfirmed_since is None):
            return
        reason, plan = (
            Reason("rebuilt as a better forest", now(), Priority.REOPTIMIZE),
            session.plan,
        )
        proposal = await self._mover.propose(
            session, session.spec, Mode.IMPROVE, Priority.REOPTIMIZE
        )
        async with session.moving:
            if not session.exists:
                return
            if session.plan is not plan or proposal.version != self._topology.version:
                self._due.setdefault(session, now() + _DELAY_S)
            elif self._mover.is_possible(session, proposal):
                await self._mover.commit(session, proposal, reason)
