"""Packs together the sessions whose objective is congestion, and moves them one by one."""

import asyncio
from typing import NamedTuple

from treecast.controller.model.session import Session
from treecast.controller.network.monitor import Monitor
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import JointJob, JointPlan, Mode, Snapshot
from treecast.controller.routing.pool import Pool, Priority
from treecast.controller.sessions.jobs import Jobs
from treecast.controller.sessions.mover import Mover, Proposal, Reason
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import now


class Outcome(NamedTuple):
    sessions: list[Session]
    before: float
    after: float
    moved: list[Session]
    complete: bool


class Rebalancer:
    def __init__(
        self,
        topology: Topology,
        table: SessionTable,
        monitor: Monitor,
        jobs: Jobs,
        pool: Pool,
        mover: Mover,
    ) -> None:
        self._topology, self._table, self._monitor = topology, table, monitor
        self._jobs, self._pool, self._mover = jobs, pool, mover
        self._running = asyncio.Lock()

    async def rebalance(self, dry_run: bool) -> Outcome:
        async with self._running:
            reason = Reason("rebalanced", now(), Priority.REQUEST)
            trees = (tree for s in self._eligible() for tree in s.placement.route.trees)
            await self._monitor.count_at({tree.source.at.dpid for tree in trees})
            sessions, proposals, joint = await self._plan()
            moved = []
            for session, proposal, basis in proposals:
                async with session.editing, session.moving:
                    unchanged = session.exists and session.placement == basis
                    if not dry_run:
                        if not (unchanged and session.spec is proposal.spec):
                            break
                        if not self._mover.is_possible(session, proposal):
                            break
                        await self._mover.commit(session, proposal, reason)
                moved.append(session)
            return Outcome(sessions, joint.before, joint.after, moved, len(moved) == len(proposals))

    def _eligible(self) -> list[Session]:
        """Chains and dual sessions stay where they are, and count as load."""
        return [
            session
            for session in self._table
            if session.spec.objective == "congestion"
            and not (session.spec.origin or session.spec.protection == "dual")
            and session.installed
            and session.unconfirmed_since is None
            and not any(self._topology.is_drained(k.cable) for k in session.placement.route.links())
        ]

    async def _plan(
        self,
    ) -> tuple[list[Session], list[tuple[Session, Proposal, object]], JointPlan]:
        sessions: list[Session] = []
        bases = []

        def prepare() -> tuple[Snapshot, JointJob]:
            sessions.extend(self._eligible())
            joint, version = self._jobs.joint_job(sessions), self._topology.version
            for session, job in zip(sessions, joint.jobs, strict=True):
                bases.append((session.spec, job.demand, version, session.placement))
            return self._jobs.snapshots.snapshot(measured=True), joint

        result: JointPlan = await self._pool.plan(Priority.REQUEST, True, prepare)
        proposals: list[tuple[Session, Proposal, object]] = []
        for number, plan in result.moves:
            spec, demand, version, placement = bases[number]
            proposal = Proposal(spec, demand, Mode.FRESH, plan, version)
            proposals.append((sessions[number], proposal, placement))
        return sessions, proposals, result
