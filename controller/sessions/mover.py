"""The one way in which a session changes: plan on a snapshot, check, install, store."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from treecast.algorithms.errors import TreecastError
from treecast.controller.metrics import Metrics
from treecast.controller.model.route import Demand, Forest, Plan, Route
from treecast.controller.model.session import Change, Placement, Session, timestamp
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import Job, Mode, Snapshot
from treecast.controller.routing.pool import Pool, Priority
from treecast.controller.sessions.installer import Installer
from treecast.controller.sessions.jobs import Jobs
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.storage import records
from treecast.controller.storage.writer import StoreWriter
from treecast.controller.tasks import Signal, now

log = logging.getLogger(__name__)


class Proposal(NamedTuple):
    spec: SessionSpec
    demand: Demand
    mode: Mode
    plan: Plan
    version: int  # of the topology that it was made for


class Reason(NamedTuple):
    """Why a session moves, since when it has been waiting to, and how pressing that is."""

    cause: str
    since: float
    priority: Priority


class Move(NamedTuple):
    reason: Reason
    took_ms: float
    is_new: bool
    spec_changed: bool
    rerouted: bool  # it has left links for others


class Mover:
    def __init__(
        self,
        topology: Topology,
        jobs: Jobs,
        pool: Pool,
        reservations: Reservations,
        installer: Installer,
        writer: StoreWriter,
        metrics: Metrics,
    ) -> None:
        self._topology, self._jobs, self._pool = topology, jobs, pool
        self._reservations = reservations
        self._installer, self._writer, self._metrics = installer, writer, metrics
        self._snapshots = jobs.snapshots
        self.planned: Signal[Session, Proposal] = Signal()  # it now stands as proposed
        self.moved: Signal[Session, Move] = Signal()
        self.degraded: Signal[Session, str] = Signal()
        self.restored: Signal[Session] = Signal()

    async def propose(
        self,
        session: Session | None,
        spec: SessionSpec,
        mode: Mode,
        priority: Priority,
        required: frozenset[str] = frozenset(),
        refusals: Mapping[int, int] | None = None,
    ) -> Proposal:
        """``refusals`` counts, by switch, the earlier attempts at this change that it refused."""
        basis: list[tuple[Demand, int]] = []

        def prepare() -> tuple[Snapshot, Job]:
            job = self._jobs.job(session, spec, mode, required)
            job = _round_refusals(job, refusals) if refusals else job
            basis.append((job.demand, self._topology.version))
            return self._snapshots.snapshot(measured=spec.has_measured_bounds), job

        with self._metrics.solve.time():
            plan = await self._pool.plan(priority, not mode.is_quick, prepare)
        [(demand, version)] = basis
        return Proposal(spec, demand, mode, plan, version)

    async def prime(self) -> None:
        await self._pool.prime(self._snapshots.snapshot)

    def is_possible(self, session: Session, proposal: Proposal) -> bool:
        """Tell whether the network and the other sessions still leave room for the proposal."""
        topology, placement = self._topology, Placement.of(proposal.spec, proposal.plan.route)
        if proposal.version != topology.version:
            route = placement.route
            if any(
                link.cable not in topology.links for link in (*route.links(), *route.spare_links())
            ):
                return False
            if any(host.at.dpid not in topology.switches for host in route.hosts()):
                return False
        return not placement.kbps or self._reservations.fits(
            session, placement, self._snapshots.capacities()
        )

    async def commit(self, session: Session, proposal: Proposal, reason: Reason) -> None:
        """Install and store a possible proposal, or raise and leave the session as it was.

        The caller holds ``session.moving``.
        """
        old, spec = session.placement, proposal.spec
        new = Placement.of(spec, self._installer.tags.assign(old.route, proposal.plan.route))
        is_new, spec_changed = not session.exists, spec != session.spec
        changes = is_new or spec_changed or new != old
        if changes or not session.installed:
            await self._move(session, spec, new, reason if changes else None)
        if changes:
            took = now() - reason.since
            session.last_change = Change(timestamp(), reason.cause, round(took * 1000, 1))
            links, before = list(new.route.links()), set(old.route.links())
            log.info("%s: %s; %d links, %.0f ms", session, reason.cause, len(links), took * 1000)
            rerouted = not (before.issubset(links) or before.issuperset(links))
            self.moved(session, Move(reason, round(took * 1000, 1), is_new, spec_changed, rerouted))
            if reason.priority is Priority.REPAIR:
                self._metrics.repair.observe(took)
        self.report(session, proposal)
        if changes and reason.priority is Priority.REPAIR:  # the stream does not wait for the disk
            await self._store_if_possible(session)

    def report(self, session: Session, proposal: Proposal) -> None:
        before, after = session.plan.unreachable, proposal.plan.unreachable
        session.plan, session.demand = proposal.plan, proposal.demand
        if lost := sorted(after.keys() - before.keys()):
            more = f" (and {len(lost) - 1} more)" * (len(lost) > 1)
            log.warning("%s is degraded: %s%s", session, after[lost[0]], more)
            self.degraded(session, after[lost[0]] + more)
        elif before and not after:
            log.info("%s serves all its destinations again", session)
            self.restored(session)
        self.planned(session, proposal)

    async def _move(
        self, session: Session, spec: SessionSpec, new: Placement, reason: Reason | None
    ) -> None:
        key, stored = records.session_key(session.id), False

        async def store() -> None:
            nonlocal stored
            record = records.of_session(session, spec, new)
            if reason and reason.priority is Priority.REQUEST:
                await self._writer.write(key, record, lambda: records.as_it_stands(session))
            else:
                await self._writer.try_to_write(key, record)
            stored = True

        old, stores_first = session.placement, reason and reason.priority is not Priority.REPAIR
        self._reservations.hold(session, old, new)
        try:
            with self._metrics.install.time():
                await self._installer.move(session, new, store if stores_first else None)
        except TreecastError:
            self._reservations.hold(session, old)
            if stored:
                await self._store_if_possible(session)
            raise
        finally:
            session.installed = True
        session.spec, session.placement, session.exists = spec, new, True
        if old.route.forests:
            self._reservations.hold(session, new)

    async def _store_if_possible(self, session: Session) -> None:
        key = records.session_key(session.id)
        await self._writer.try_to_write(key, records.as_it_stands(session))


def _round_refusals(job: Job, refusals: Mapping[int, int]) -> Job:
    """Try a switch again once. Then add nothing to it; then take the paths through it away."""
    avoided = frozenset(dpid for dpid, count in refusals.items() if count > 1)
    left = {dpid for dpid, count in refusals.items() if count > 2}
    left -= {host.at.dpid for host in job.current.hosts()}

    def without(forest: Forest) -> Forest:
        trees = (
            t._replace(links=tuple(k for k in t.links if k.dst.dpid not in left))
            for t in forest.trees
        )
        return forest._replace(trees=tuple(trees))

    return job._replace(avoided=avoided, current=Route(tuple(map(without, job.current.forests))))
