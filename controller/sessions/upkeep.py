"""Mends sessions as the network and their members change."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from treecast.algorithms.errors import TreecastError
from treecast.controller.names import Link
from treecast.controller.network.topology import MEASURED, Topology
from treecast.controller.routing.job import Mode, Plan
from treecast.controller.routing.pool import Priority
from treecast.controller.routing.route import Tree
from treecast.controller.sessions import doubt
from treecast.controller.sessions.installer import Installer
from treecast.controller.sessions.ledger import Ledger
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.mover import Mover, Proposal, Reason
from treecast.controller.sessions.session import Session
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

_GATHER_S = 0.02  # good news comes in bursts
_MEASUREMENT_S = 2.0  # for an estimate that has moved to come to rest
_LOOK_AGAIN_S = 0.2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 30.0  # after a failed attempt


@dataclass(slots=True)
class _Chore:
    reason: Reason
    links_changed: bool  # else there is work only if its members have changed
    recheck: bool

    def absorb(self, other: "_Chore") -> None:
        self.reason = min(self.reason, other.reason, key=lambda why: (why.priority, why.since))
        self.links_changed |= other.links_changed
        self.recheck |= other.recheck


class Upkeep:
    def __init__(
        self,
        topology: Topology,
        members: Members,
        mover: Mover,
        ledger: Ledger,
        installer: Installer,
        tasks: Tasks,
    ) -> None:
        self._topology, self._members, self._mover = topology, members, mover
        self._ledger, self._installer, self._tasks = ledger, installer, tasks
        self._chores: dict[Session, _Chore] = {}
        self._tending: dict[Session, asyncio.Event] = {}
        self._healing: _Chore | None = None
        self._remeasured: dict[Link, None] = {}
        self.wanting: dict[Session, None] = {}  # that good news could help
        mover.planned.connect(self._take_stock)

    def mend(
        self,
        sessions: Iterable[Session],
        cause: str,
        priority: Priority = Priority.REPAIR,
        links_changed: bool = False,
        recheck: bool = False,
    ) -> None:
        reason = Reason(cause, now(), priority)
        for session in sessions:
            self._add(session, _Chore(reason, links_changed or recheck, recheck))
            if session in self._tending:
                self._tending[session].set()
            else:
                self._tending[session] = asyncio.Event()
                self._tasks.start(self._tend(session))

    def heal(self, cause: str, links_changed: bool = False) -> None:
        """Look again at every session that lacks something."""
        chore = _Chore(Reason(cause, now(), Priority.HEALING), links_changed, False)
        if self._healing:
            self._healing.absorb(chore)
        elif self.wanting:
            self._healing = chore
            self._tasks.start(self._heal())

    def remeasured(self, cable: Link) -> None:
        if not self._remeasured:
            self._tasks.start(self._recheck_bounds())
        self._remeasured[cable] = None

    def wake(self) -> None:
        """Have the sessions that are waiting look again at once."""
        for news in self._tending.values():
            news.set()

    def is_busy_with(self, session: Session) -> bool:
        return session in self._tending

    def forget(self, session: Session) -> None:
        self.wanting.pop(session, None)

    def _add(self, session: Session, chore: _Chore) -> None:
        self._chores.setdefault(session, chore).absorb(chore)

    async def _heal(self) -> None:
        await asyncio.sleep(_GATHER_S)
        chore, self._healing = self._healing, None
        if chore:
            self.mend(self.wanting, chore.reason.cause, Priority.HEALING, chore.links_changed)

    async def _recheck_bounds(self) -> None:
        await asyncio.sleep(_MEASUREMENT_S)
        cables, self._remeasured = self._remeasured, {}
        users = {session: None for cable in cables for session in self._ledger.using(cable)}
        bounded = [
            session
            for session in users | self.wanting
            if (session.spec.path_bounds.keys() | session.spec.tree_bounds.keys()) & {*MEASURED}
        ]
        self.mend(bounded, "its links were measured", Priority.HEALING, recheck=True)

    async def _tend(self, session: Session) -> None:
        pause, news = _FIRST_PAUSE_S, self._tending[session]
        try:
            while chore := self._chores.pop(session, None):
                news.clear()
                try:
                    async with session.moving:
                        wait = await self._do(session, chore) if session.exists else None
                except (
                    TreecastError,
                    RuntimeError,
                ) as error:  # the latter, from a faulty algorithm
                    log.warning("%s could not be mended yet: %s", session, error)
                    self._admit_failure(session, error)
                    wait, pause = pause, min(4 * pause, _LONGEST_PAUSE_S)
                    chore.links_changed = True
                if wait is not None:
                    self._add(session, chore)
                    with suppress(TimeoutError):
                        await asyncio.wait_for(news.wait(), wait)
        finally:
            del self._tending[session]

    async def _do(self, session: Session, chore: _Chore) -> float | None:
        """Return how long to wait before trying again, if the chore is not done."""
        if doubt.calls_for_patience(self._topology, session):
            return _LOOK_AGAIN_S
        if not chore.links_changed and self._members.demand(session.spec) == session.demand:
            return None
        mode = Mode.RECHECK if chore.recheck else Mode.MEND
        proposal = await self._mover.propose(session, session.spec, mode, chore.reason.priority)
        if not self._mover.is_possible(session, proposal):
            return 0
        if doubt.would_only_harm(self._topology, session, proposal.plan):
            if not session.installed:
                await self._installer.reinstate(session)
                session.installed = True
            self._mover.report(session, proposal)
        else:
            session.doubted_at = None
            await self._mover.carry_out(session, proposal, chore.reason)
        return None

    def _admit_failure(self, session: Session, error: Exception) -> None:
        """List the destinations that the rules in place do not reach."""
        demand, route = self._members.demand(session.spec), session.placement.route
        intact = route.reached(demand.sources, lambda link: link.cable in self._topology.links)
        waiting = {
            host.name: f"destination {host.name} has no route yet: {error}"
            for host in demand.destinations
            if host not in intact
        }
        session.plan, session.demand = Plan(route, demand.absent | waiting), None

    def _take_stock(self, session: Session, proposal: Proposal) -> None:
        spec, demand, route = session.spec, proposal.demand, proposal.plan.route
        lacking = (
            proposal.plan.unreachable
            or len(demand.sources) < len(spec.sources)
            or session.doubted_at is not None
            or any(self._topology.is_drained(link.cable) for link in route.links())
            or (spec.protection == "link" and not all(map(_is_well_protected, route.trees)))
        )
        if lacking:
            self.wanting[session] = None
        else:
            self.forget(session)
        outdated = proposal.version != self._topology.version
        if outdated or self._members.demand(spec) != demand:
            self.mend([session], "the network changed", Priority.HEALING, links_changed=outdated)


def _is_well_protected(tree: Tree) -> bool:
    return sum(detour.keeps_bounds for detour in tree.detours) == len(tree.links)
