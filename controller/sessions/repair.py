"""Repairs sessions as the network and their members change."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from treecast.algorithms.errors import TreecastError
from treecast.controller.model.errors import RuleRefused
from treecast.controller.model.names import Link
from treecast.controller.model.route import Plan, Route, Tree, shared
from treecast.controller.model.session import Session
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import Mode
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions import grace_period
from treecast.controller.sessions.installer import Installer
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.mover import Mover, Proposal, Reason
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

_GATHER_S = 0.02  # links and hosts come up in bursts
_MEASUREMENT_S = 2.0  # for an estimate that has moved to come to rest
_LOOK_AGAIN_S = 0.2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 30.0  # after a failed attempt
_MOST_REFUSALS, _AFTER_REFUSAL_S = 12, 2.0


@dataclass(slots=True)
class _Work:
    reason: Reason
    links_changed: bool  # else there is work only if its members have changed
    recheck: bool

    def absorb(self, other: "_Work") -> None:
        self.reason = min(self.reason, other.reason, key=lambda why: (why.priority, why.since))
        self.links_changed |= other.links_changed
        self.recheck |= other.recheck


class Repairer:
    def __init__(
        self,
        topology: Topology,
        members: Members,
        mover: Mover,
        reservations: Reservations,
        installer: Installer,
        tasks: Tasks,
    ) -> None:
        self._topology, self._members, self._mover = topology, members, mover
        self._reservations, self._installer, self._tasks = reservations, installer, tasks
        self._pending: dict[Session, _Work] = {}
        self._active: dict[Session, asyncio.Event] = {}
        self._assembling = asyncio.Lock()
        self._retry: _Work | None = None
        self._remeasured: dict[Link, None] = {}
        self.incomplete: dict[Session, None] = {}  # that a new link, host or port could help
        mover.planned.connect(self._note_result)

    def repair(
        self,
        sessions: Iterable[Session],
        cause: str,
        priority: Priority = Priority.REPAIR,
        links_changed: bool = False,
        recheck: bool = False,
    ) -> None:
        reason = Reason(cause, now(), priority)
        for session in sessions:
            self._add(session, _Work(reason, links_changed or recheck, recheck))
            if session in self._active:
                self._active[session].set()
            else:
                self._active[session] = asyncio.Event()
                self._tasks.start(self._serve(session))

    def retry_incomplete(self, cause: str, links_changed: bool = False) -> None:
        """Look again at every session that lacks something."""
        work = _Work(Reason(cause, now(), Priority.RECOVERY), links_changed, False)
        if self._retry:
            self._retry.absorb(work)
        elif self.incomplete:
            self._retry = work
            self._tasks.start(self._retry_soon())

    def remeasured(self, cable: Link) -> None:
        if not self._remeasured:
            self._tasks.start(self._recheck_bounds())
        self._remeasured[cable] = None

    def wake(self) -> None:
        """Have the sessions that are waiting look again at once."""
        for news in self._active.values():
            news.set()

    def is_busy_with(self, session: Session) -> bool:
        return session in self._active

    def forget(self, session: Session) -> None:
        self.incomplete.pop(session, None)

    def _add(self, session: Session, work: _Work) -> None:
        self._pending.setdefault(session, work).absorb(work)

    async def _retry_soon(self) -> None:
        await asyncio.sleep(_GATHER_S)
        work, self._retry = self._retry, None
        if work:
            self.repair(self.incomplete, work.reason.cause, Priority.RECOVERY, work.links_changed)

    async def _recheck_bounds(self) -> None:
        await asyncio.sleep(_MEASUREMENT_S)
        cables, self._remeasured = self._remeasured, {}
        users = {session: None for cable in cables for session in self._reservations.using(cable)}
        bounded = [s for s in users | self.incomplete if s.spec.has_measured_bounds]
        self.repair(bounded, "its links were measured", Priority.RECOVERY, recheck=True)

    async def _serve(self, session: Session) -> None:
        pause, news = _FIRST_PAUSE_S, self._active[session]
        refusals: list[RuleRefused] = []
        try:
            if not session.installed:
                async with self._assembling:  # so that one of them looks, and not thousands
                    while grace_period.is_assembling(self._topology):
                        await asyncio.sleep(_LOOK_AGAIN_S / 2)
            while work := self._pending.pop(session, None):
                news.clear()
                try:
                    async with session.moving:
                        wait = await self._do(session, work, refusals) if session.exists else None
                except Exception as error:
                    bug = not isinstance(error, TreecastError | RuntimeError)  # as routing's are
                    log.warning("%s could not be repaired yet: %s", session, error, exc_info=bug)
                    self._report_failure(session, error)
                    refusals += [error] if isinstance(error, RuleRefused) else []
                    if 0 < len(refusals) <= _MOST_REFUSALS and refusals[-1] is error:
                        wait = _FIRST_PAUSE_S
                    else:
                        wait, pause = pause, min(4 * pause, _LONGEST_PAUSE_S)
                        del refusals[_MOST_REFUSALS:]
                    work.links_changed = True
                if wait is None and refusals and session.exists and session.plan.unreachable:
                    wait = pause = min(max(4 * pause, _AFTER_REFUSAL_S), _LONGEST_PAUSE_S)
                    refusals.clear()  # for the switch may have made room by then
                if wait is not None:
                    self._add(session, work)
                    with suppress(TimeoutError):
                        await asyncio.wait_for(news.wait(), wait)
        finally:
            del self._active[session]

    async def _do(self, session: Session, work: _Work, refusals: list[RuleRefused]) -> float | None:
        """Return how long to wait before trying again, if the work is not done."""
        if grace_period.should_wait(self._topology, session):
            return _LOOK_AGAIN_S
        if not work.links_changed and self._members.of(session) == session.demand:
            return None
        mode, counts = (
            Mode.RECHECK if work.recheck else Mode.REPAIR,
            Counter(r.dpid for r in refusals),
        )
        proposal = await self._mover.propose(
            session, session.spec, mode, work.reason.priority, refusals=counts
        )
        if refusals:
            reasons = proposal.plan.unreachable
            for name in reasons.keys() - proposal.demand.absent.keys():
                reasons[name] += f"; {refusals[-1]}"
        if not self._mover.is_possible(session, proposal):
            return 0
        if grace_period.would_only_harm(self._topology, session, proposal.plan):
            if not session.installed:
                await self._installer.reinstate(session)
                session.installed = True
            self._mover.report(session, proposal)
        else:
            session.unconfirmed_since = None
            await self._mover.commit(session, proposal, work.reason)
        return None

    def _report_failure(self, session: Session, error: Exception) -> None:
        """List the destinations that the rules in place do not reach."""
        demand, route = (
            self._members.of(session),
            session.placement.route,
        )
        intact = route.reached(demand.sources, lambda link: link.cable in self._topology.links)
        waiting = {
            host.name: f"destination {host.name} has no route yet: {error}"
            for host in demand.destinations
            if host not in intact
        }
        session.plan, session.demand = Plan(route, demand.absent | waiting), None

    def _note_result(self, session: Session, proposal: Proposal) -> None:
        spec, demand, route = session.spec, proposal.demand, proposal.plan.route
        lacking = (
            proposal.plan.unreachable
            or len(demand.sources) < len(spec.sources)
            or session.unconfirmed_since is not None
            or any(self._topology.is_drained(link.cable) for link in route.links())
            or (spec.protection == "dual" and not _is_disjoint(route))
            or (spec.has_detours and not all(map(_is_well_protected, route.trees)))
        )
        if lacking:
            self.incomplete[session] = None
        else:
            self.forget(session)
        outdated = proposal.version != self._topology.version
        if outdated or self._members.of(session, spec) != demand:
            self.repair([session], "the network changed", Priority.RECOVERY, links_changed=outdated)


def _is_well_protected(tree: Tree) -> bool:
    good = (d.keeps_bounds and (d.avoids_switch or not d.rejoins) for d in tree.detours)
    return sum(good) == len(tree.links)


def _is_disjoint(route: Route) -> bool:
    return all(
        second and not any(shared(first, second))
        for first, second in route.copies().values()
        if first
    )
