"""A controller's time as the leader: from winning the election to stepping down."""

import asyncio
import gc
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from treecast.controller.cluster.roles import MasterRoles
from treecast.controller.core import Core
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.openflow.messages import Channel, Event, RoleReply
from treecast.controller.storage import records
from treecast.controller.storage.etcd import EtcdStore, Reading
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.storage.lease import Leader, LeaderLease
from treecast.controller.storage.store import Store
from treecast.controller.tasks import Offload, Tasks, now, wait_until

log = logging.getLogger(__name__)

MakeCore = Callable[[records.State, Store, Offload], Core]

_QUIET_S, _STRAGGLERS_S = 0.3, 1.0  # without news of a switch or a link
_SWITCHES_PER_S = 50  # that are taken into service, at the very least
_WATCH_S = 0.25


@contextmanager
def _without_collections() -> Iterator[None]:
    """Nearly all that a takeover makes stays, so looking for garbage among it is time lost."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # which leaves it all in the oldest generation
        if was_enabled:
            gc.enable()


class Prefetched(NamedTuple):
    reading: Reading
    state: records.State

    @classmethod
    def of(cls, reading: Reading) -> "Prefetched":
        return cls(reading, records.read_state(reading.records)._replace(history=reading.history))


async def prefetch(etcd: EtcdClient, offload: Offload) -> Prefetched | None:
    """Read the state while the leader's lease runs out. A fault is for the takeover to report."""
    with suppress(StartupError, Unavailable):
        reading = await offload(partial(Reading.take, etcd))
        with _without_collections():
            return Prefetched.of(reading)
    return None


class Leadership:
    """``has_lease`` tells whether the lease is known to be alive. ``end`` says why it is over."""

    def __init__(
        self,
        etcd: EtcdClient,
        leader: Leader,
        has_lease: Callable[[], bool],
        make_core: MakeCore,
        offload: Offload,
        tasks: Tasks,
        prefetching: Awaitable[Prefetched | None] | None = None,
    ) -> None:
        self._has_lease, self._offload = has_lease, offload
        self._tasks, self._writing = tasks, asyncio.Lock()
        self.lease = LeaderLease(etcd, leader)
        self._store = EtcdStore(etcd, self.lease)
        self.roles = MasterRoles(self.lease, has_lease, self._write, self._tasks)
        self.roles.lost.connect(self.end)
        self.core: Core | None = None
        self.is_serving = False
        self.ended: str | None = None  # the cause
        self.damage: StartupError | None = None
        self._connected = 0
        self._tasks.start(self._take_over(make_core, prefetching))
        tasks.supervise("confirming the lead", self._watch)

    def end(self, cause: str) -> None:
        """Cease all work at once. The switches keep their rules."""
        if self.ended is None:
            log.info("no longer leading: %s", cause)
            core, self.core, self.is_serving, self.ended = self.core, None, False, cause
            self._store.close()
            self._tasks.stop()
            if core:
                core.stop()

    def attach(self, connection: Channel) -> None:
        self._connected += 1
        self.roles.claim(connection)

    def detach(self, connection: Channel) -> None:
        self._connected -= 1
        if (channel := self.roles.release(connection)) and self.core:
            self.core.switches.detach(channel)

    def handle(self, connection: Channel, event: Event) -> None:
        if isinstance(event, RoleReply):
            self.roles.note_generation(connection, event.generation)
        elif self.core and (channel := self.roles.held.get(connection)):
            self.core.switches.handle(channel, event)

    async def _write(self, call: Callable[[], Any]) -> Any:
        async with self._writing:
            if not self._has_lease():
                raise Unavailable("etcd is out of reach, or has no quorum, so nothing was stored")
            # A claim is cancelled when its switch goes, and its write must still end first.
            writing = asyncio.ensure_future(self._offload(call))
            try:
                return await asyncio.shield(writing)
            except asyncio.CancelledError:
                await asyncio.gather(writing, return_exceptions=True)
                raise

    async def _take_over(
        self, make_core: MakeCore, prefetching: Awaitable[Prefetched | None] | None
    ) -> None:
        with _without_collections():
            await self._build(make_core, prefetching)

    async def _build(
        self, make_core: MakeCore, prefetching: Awaitable[Prefetched | None] | None
    ) -> None:
        started = now()
        try:
            early = await prefetching if prefetching else None
            reading = await self._write(partial(self._store.open, early and early.reading))
            state = (early if early and early.reading is reading else Prefetched.of(reading)).state
            self.core = core = make_core(state, self._store, self._write)
        except Exception as error:
            self.damage = error if isinstance(error, StartupError) else None
            self.end(f"cannot take the state over: {error}")
            if not isinstance(error, StartupError | Unavailable):
                raise
            return
        self.roles.gained.connect(core.switches.attach)
        for channel in self.roles.held.values():
            core.switches.attach(channel)
        limit_s = 2 * _STRAGGLERS_S + self._connected / _SWITCHES_PER_S
        await wait_until(lambda: self._sees_the_network(core), limit_s)
        self.is_serving = True
        found = len(core.topology.switches), len(state.sessions), now() - started
        log.info("took over %d switches and %d sessions in %.1f s", *found)

    def _sees_the_network(self, core: Core) -> bool:
        """Before that, a request would be refused for lack of a route that does exist."""
        missing = self._connected - len(core.topology.switches)
        switches = core.topology.switches.values()
        if switches and not missing and all(switch.taken_over for switch in switches):
            return True
        quiet = now() - core.topology.changed_at >= (_STRAGGLERS_S if missing else _QUIET_S)
        return quiet and 2 * missing <= self._connected

    async def _watch(self) -> None:
        """Without etcd, lead for as long as the switches have heard of no successor."""
        while True:
            await asyncio.sleep(_WATCH_S)
            if not self._has_lease():
                if self.roles.held:
                    await self.roles.confirm()
                else:
                    self.end("neither etcd nor any switch confirms the lead")
