"""One controller of a cluster: it keeps its lease, and leads or follows as etcd says."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial

from treecast.controller.cluster.connections import Connections
from treecast.controller.cluster.election import Election, ElectionState
from treecast.controller.cluster.keepalive import KeepAlive
from treecast.controller.cluster.leadership import Leadership, MakeCore, Prefetched, prefetch
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.openflow.messages import Channel, Event
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.storage.lease import Leader
from treecast.controller.tasks import Offload, Tasks, now

log = logging.getLogger(__name__)

_TICK_S = 0.2
_ISOLATED_TICKS = 4  # switches call all controllers at about the same time, not at once
_AFTER_DAMAGE_S = 5.0


class Node:
    """Lives on the event loop. It stands for election only while ``is_ready``."""

    def __init__(
        self,
        settings: Settings,
        etcd: EtcdClient,
        is_ready: Callable[[], bool],
        make_core: MakeCore,
        offload: Offload,
        tasks: Tasks,
    ) -> None:
        self._etcd, self._is_ready, self._make_core = etcd, is_ready, make_core
        self._offload, self._lease_s, self._tasks = offload, settings.lease_s, tasks
        self._election = Election(etcd, settings.advertised_url, settings.lease_s)
        self._connections = Connections(settings.lease_s, self._tasks)
        self._keepalive = KeepAlive(self._election, settings.lease_s, tasks)
        self._leadership: Leadership | None = None
        self._prefetching: asyncio.Task[Prefetched | None] | None = None
        self._followed_at = self._damaged_at = -math.inf
        self._isolated_ticks = 0
        self._at_once = False  # the next tick has work waiting
        self.leader: Leader | None = None  # as last seen
        self.fault: str | None = None  # that keeps it from playing its part
        self.failing_since = math.inf
        tasks.supervise("the election", self._run)

    @property
    def leadership(self) -> Leadership | None:
        return self._leadership if self._leadership and self._leadership.ended is None else None

    def has_lease(self) -> bool:
        return self._keepalive.is_alive(self._election.lease)

    async def stop(self) -> None:
        """Hand over at once."""
        self._tasks.stop()
        if self.leadership:
            self.leadership.end("this controller is stopping")
        await self._offload(self._election.resign)

    def attach(self, connection: Channel) -> None:
        self._connections.attach(connection)
        if self.leadership:
            self.leadership.attach(connection)

    def detach(self, connection: Channel) -> None:
        self._connections.detach(connection)
        if self.leadership:
            self.leadership.detach(connection)

    def handle(self, connection: Channel, event: Event) -> None:
        self._connections.hear()
        if self.leadership:
            self.leadership.handle(connection, event)

    async def _run(self) -> None:
        while True:
            self._at_once = False
            try:
                await self._tick()
            except (Unavailable, StartupError) as error:
                self._fail(str(error))
            except Exception as error:
                log.exception("the election failed")
                self._fail(repr(error))
            else:
                self._recover()
            is_near = self._prefetching and self.leader and not self.fault  # an election
            await asyncio.sleep(0 if self._at_once else _TICK_S / (4 if is_near else 1))

    def _fail(self, fault: str) -> None:
        if self.fault is None:
            log.warning("%s", fault)
        self.fault, self.failing_since = fault, min(self.failing_since, now())

    def _recover(self) -> None:
        if self.fault and now() - self._damaged_at > 2 * _AFTER_DAMAGE_S:
            log.info("etcd is in order again")
            self.fault, self.failing_since = None, math.inf

    async def _tick(self) -> None:
        election = self._election
        if (over := self._leadership) and over.ended:
            self._leadership = None
            if over.damage:
                self._damaged_at = now()
                self._fail(str(over.damage))
            if election.lease == over.lease.id:
                await self._offload(election.resign)
            if self.leader and self.leader.lease == over.lease.id:
                self.leader = None

        if not election.has_lease or election.lease == self._keepalive.expired:
            if self.leadership:
                self.leadership.end("its lease has run out")
            await self._offload(self._keepalive.grant)
        written = self.leadership.lease.leader.write if self.leadership else 0
        seen: ElectionState = await self._offload(election.look)
        self._note(seen.leader)

        fit = self._is_ready() and now() - self._damaged_at > _AFTER_DAMAGE_S
        has_switches = fit and self._connections.has_switches
        isolated = not has_switches and bool(seen.has_switches - {election.lease})
        self._isolated_ticks = self._isolated_ticks + 1 if isolated else 0
        if self._leadership:
            self._check_lead(self._leadership, seen.leader, written)
        elif seen.leader and seen.leader.lease == election.lease:
            self._lead(seen.leader)
        elif seen.leader is None and fit and not isolated and self.has_lease():
            await self._offload(partial(election.stand, seen))
            self._at_once = True
        elif seen.leader and fit and seen.leader.url:
            await self._prepare_for_the_end_of(seen.leader)
        if has_switches != (election.lease in seen.has_switches):
            await self._offload(partial(election.declare, has_switches))

    async def _prepare_for_the_end_of(self, leader: Leader) -> None:
        if await self._offload(partial(self._election.is_running_out, leader.lease)):
            if not self._prefetching:
                self._prefetching = self._tasks.start(prefetch(self._etcd, self._offload))
        elif self._prefetching and self._prefetching.done():
            self._prefetching = None

    def _note(self, leader: Leader | None) -> None:
        other = leader if leader and leader.url and leader.lease != self._election.lease else None
        if other and not (self.leader and self.leader.lease == other.lease):
            log.info("following %s", other.url)
        self.leader, self._followed_at = leader, now() if other else self._followed_at
        self._connections.follow(other.generation if other else None)

    def _lead(self, leader: Leader) -> None:
        log.info("leading, with generation %d", leader.generation)
        self._connections.lead()
        is_recent = now() - self._followed_at < self._lease_s
        self._leadership = Leadership(
            self._etcd,
            leader,
            self.has_lease,
            lambda state, *more: self._make_core(state._replace(is_recent=is_recent), *more),
            self._offload,
            Tasks(self._tasks.failing),
            self._prefetching,
        )
        self._prefetching = None
        for connection in self._connections.connections.values():
            self._leadership.attach(connection)

    def _check_lead(self, leadership: Leadership, seen: Leader | None, written: int) -> None:
        if seen is None or seen.lease != leadership.lease.id:
            leadership.end("the leader's key has gone")
        elif not leadership.lease.agrees_with(seen, written):
            leadership.end("etcd's state differs from its own, and must be read afresh")
        elif self._isolated_ticks >= _ISOLATED_TICKS:
            leadership.end("it hears from no switch, and another controller does")
        if leadership.ended:
            self._at_once = True
