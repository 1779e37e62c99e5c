"""One controller of a cluster: it keeps its lease, and leads or follows as etcd says."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial

from treecast.controller.cluster.election import Election, Leader, Standing
from treecast.controller.cluster.gateway import Gateway
from treecast.controller.cluster.switchboard import Switchboard
from treecast.controller.cluster.term import MakeCore, Term
from treecast.controller.errors import StartupError, Unavailable
from treecast.controller.openflow.messages import Channel, Event
from treecast.controller.settings import Settings
from treecast.controller.tasks import Offload, Tasks, now

log = logging.getLogger(__name__)

_TICK_S = 0.2
_OUTDONE_TICKS = 4  # switches call all controllers at about the same time, not at once
_AFTER_DAMAGE_S = 5.0


class Node:
    """Lives on the event loop. It stands for election only while ``is_fit``."""

    def __init__(
        self,
        settings: Settings,
        gateway: Gateway,
        is_fit: Callable[[], bool],
        make_core: MakeCore,
        offload: Offload,
    ) -> None:
        self._gateway, self._is_fit, self._make_core = gateway, is_fit, make_core
        self._offload, self._lease_s, self._tasks = offload, settings.lease_s, Tasks()
        self._election = Election(gateway, settings.advertised_url, settings.lease_s)
        self._switchboard = Switchboard(settings.lease_s, self._tasks)
        self._clock = asyncio.get_running_loop().time  # is_sure is also called from outside it
        self._term: Term | None = None
        self._confirmed_at = self._damaged_at = -math.inf
        self._outdone = 0
        self._at_once = False  # the next tick has work waiting
        self.leader: Leader | None = None  # as last seen
        self.fault: str | None = None  # that keeps it from playing its part
        self.failing_since = math.inf
        self._tasks.start(self._run())

    @property
    def term(self) -> Term | None:
        return self._term if self._term and self._term.ended is None else None

    def is_sure(self) -> bool:
        """Tell whether a quorum has answered so recently that the lease cannot have run out."""
        return self._clock() - self._confirmed_at < self._lease_s

    async def stop(self) -> None:
        """Hand over at once."""
        self._tasks.stop()
        if self.term:
            self.term.end("this controller is stopping")
        await self._offload(self._election.resign)

    def attach(self, connection: Channel) -> None:
        self._switchboard.attach(connection)
        if self.term:
            self.term.attach(connection)

    def detach(self, connection: Channel) -> None:
        self._switchboard.detach(connection)
        if self.term:
            self.term.detach(connection)

    def handle(self, connection: Channel, event: Event) -> None:
        self._switchboard.hear()
        if self.term:
            self.term.handle(connection, event)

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
            await asyncio.sleep(0 if self._at_once else _TICK_S)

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
        if (over := self._term) and over.ended:
            self._term = None
            if over.damage:
                self._damaged_at = now()
                self._fail(str(over.damage))
            if election.lease == over.mandate.leader.lease:
                await self._offload(election.resign)
            if self.leader and self.leader.lease == over.mandate.leader.lease:
                self.leader = None

        asked_at, written = now(), self.term.mandate.leader.write if self.term else 0
        await self._offload(election.renew)
        if self.term and self.term.mandate.leader.lease != election.lease:
            self.term.end("its lease has run out")
        seen: Standing = await self._offload(election.look)
        self._confirmed_at = asked_at
        self._note(seen.leader)

        fit = self._is_fit() and now() - self._damaged_at > _AFTER_DAMAGE_S
        in_touch = fit and self._switchboard.in_touch
        outdone = not in_touch and bool(seen.in_touch - {election.lease})
        self._outdone = self._outdone + 1 if outdone else 0
        if self._term:
            self._review(self._term, seen.leader, written)
        elif seen.leader and seen.leader.lease == election.lease:
            self._lead(seen.leader)
        elif seen.leader is None and fit and not outdone:
            await self._offload(partial(election.stand, seen))
            self._at_once = True
        if in_touch != (election.lease in seen.in_touch):
            await self._offload(partial(election.declare, in_touch))

    def _note(self, leader: Leader | None) -> None:
        other = leader if leader and leader.url and leader.lease != self._election.lease else None
        if other and not (self.leader and self.leader.lease == other.lease):
            log.info("following %s", other.url)
        self.leader = leader
        self._switchboard.follow(other.generation if other else None)

    def _lead(self, leader: Leader) -> None:
        log.info("leading, with generation %d", leader.generation)
        self._term = Term(self._gateway, leader, self.is_sure, self._make_core, self._offload)
        for connection in self._switchboard.connections.values():
            self._term.attach(connection)

    def _review(self, term: Term, seen: Leader | None, written: int) -> None:
        if seen is None or seen.lease != term.mandate.leader.lease:
            term.end("the leader's key has gone")
        elif not term.mandate.agrees_with(seen, written):
            term.end("etcd's state differs from its own, and must be read afresh")
        elif self._outdone >= _OUTDONE_TICKS:
            term.end("it hears from no switch, and another controller does")
        if term.ended:
            self._at_once = True
