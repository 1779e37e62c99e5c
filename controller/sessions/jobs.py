"""Describes a session, and the load of all others, to a routing worker."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from treecast.controller.model.names import Link, Port
from treecast.controller.model.route import Route
from treecast.controller.model.session import Session, kbps_of
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.topology import IDLE_MBPS, Topology
from treecast.controller.routing.job import Bandwidth, Goal, Job, JointJob, Loads, Mode
from treecast.controller.routing.snapshots import Snapshots
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.tasks import now

EXACT_TIME_LIMIT_S = 10.0  # unless the session sets one
_IMPROVE_TIME_LIMIT_S = 1.0
_OWN_MARGIN = 1.15  # a session's counters and its links' are not read at the same moment
_SENDING_S = 5.0
_RESERVED, _MEASURED, _ELASTIC = range(3)


class Jobs:
    def __init__(
        self, topology: Topology, members: Members, reservations: Reservations, drift: float
    ) -> None:
        self._topology, self._members, self._reservations = topology, members, reservations
        self.snapshots, self._drift = Snapshots(topology), drift
        self._directions: dict[Link, int] = {}
        self._table = np.zeros((3, 0))  # by direction
        self._stale: set[Link] = set()
        self._busy: set[int] = set()  # switches that sent more than noise at the last reading
        reservations.changed.connect(self._stale.update)
        topology.load_measured.connect(self._note_load)

    def job(
        self, session: Session | None, spec: SessionSpec, mode: Mode, required: frozenset[str]
    ) -> Job:
        job, own = self._bare(session, spec, mode, required), [session] if session else []
        copies = len(spec.senders) * (1 + (spec.protection != "none"))  # at most, on one link
        bandwidth = self._bandwidth(own, job.bandwidth.kbps * copies)._replace(
            kbps=job.bandwidth.kbps, takes_spare=mode.is_quick and not required
        )
        return job._replace(bandwidth=bandwidth, loads=self._loads(own))

    def joint_job(self, sessions: Sequence[Session]) -> JointJob:
        jobs = [self._bare(s, s.spec, Mode.FRESH, frozenset()) for s in sessions]
        sending = [s.heard_at() > max(0, now() - _SENDING_S) for s in sessions]
        most = sum(job.bandwidth.kbps * len(job.demand.sources) for job in jobs)
        bandwidth = self._bandwidth(sessions, most)._replace(takes_spare=False)
        return JointJob(jobs, sending, self._loads(sessions), bandwidth)

    def _bare(
        self, session: Session | None, spec: SessionSpec, mode: Mode, required: frozenset[str]
    ) -> Job:
        time_limit = spec.time_limit or (EXACT_TIME_LIMIT_S if spec.algorithm == "exact" else None)
        if time_limit and mode is Mode.IMPROVE:
            time_limit = min(time_limit, _IMPROVE_TIME_LIMIT_S)
        goal = Goal(
            spec.algorithm,
            dict(spec.path_bounds),
            dict(spec.tree_bounds),
            "theta" if spec.objective == "theta" else "cost",
            None if mode.is_quick else time_limit,
            spec.seed,
            spec.options,
            spec.destination_bounds,
            spec.avoids_load,
            spec.from_origin,
        )
        return Job(
            mode,
            spec.addresses[: spec.stripes],
            spec.addresses[-1],
            self._members.of(session, spec) if session else self._members.demand(spec),
            goal,
            session.placement.route if session else Route(),
            required,
            spec.protection,
            Bandwidth(kbps_of(spec) or 0),
            None,
            self._drift,
        )

    def _bandwidth(self, sessions: Collection[Session], most_kbps: int) -> Bandwidth:
        if not most_kbps:
            return Bandwidth()
        return self._reservations.scarce(sessions, self.snapshots.capacities(), most_kbps / 1000)

    def _note_load(self, dpid: int) -> None:
        loads, link_at = self._topology.switches[dpid].load_mbps, self._topology.link_at
        is_busy = max(loads.values(), default=0) > IDLE_MBPS
        if is_busy or dpid in self._busy:
            self._stale.update(filter(None, (link_at.get(Port(dpid, port)) for port in loads)))
        (self._busy.add if is_busy else self._busy.discard)(dpid)

    def _loads(self, without: Iterable[Session]) -> Loads | None:
        self._refresh()
        table, directions = self._table, self._directions
        if not table.any():
            return None
        table = table.copy()
        for session in without:
            kbps, elastic = self._reservations.own(session)
            for row, amounts, unit in ((_RESERVED, kbps, 1e-3), (_ELASTIC, elastic, 1e-6)):
                for link in filter(directions.__contains__, amounts):
                    table[row, directions[link]] -= amounts[link] * unit
            forests = session.placement.route.forests
            for forest in forests if session.readings else ():
                for tree in forest.trees:
                    sent = session.readings.get((forest.group.ip, tree.source.name))
                    sent = sent or max(session.readings.values(), key=lambda each: each.mbps)
                    own = [directions[link] for link in tree.links if link in directions]
                    table[_MEASURED, own] -= sent.mbps * _OWN_MARGIN
        table[_MEASURED, table[_MEASURED] < IDLE_MBPS] = 0
        loaded = np.flatnonzero((table > 1e-9).any(axis=0)).astype(np.int32)
        reserved, measured, shares = table[:, loaded]
        return Loads(loaded, np.maximum(reserved, measured), shares) if len(loaded) else None

    def _refresh(self) -> None:
        self.snapshots.snapshot()
        reservations = self._reservations
        if self._directions is not self.snapshots.directions:
            self._directions = self.snapshots.directions
            self._table = np.zeros((3, len(self._directions)))
            self._stale.update(reservations.reserved_kbps, reservations.elastic)
            for dpid in self._busy & self._topology.switches.keys():
                self._note_load(dpid)
        for link in filter(self._directions.__contains__, self._stale):
            measured = self._topology.load_mbps(link.src)
            self._table[:, self._directions[link]] = (
                reservations.reserved_kbps[link] * 1e-3,
                measured if measured > IDLE_MBPS else 0,
                reservations.elastic[link] * 1e-6,
            )
        self._stale.clear()
