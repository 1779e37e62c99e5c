"""One controller process: its loop, its routing workers, its API and its store."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import eventlet
from webob import Request, Response

from treecast import __version__
from treecast.controller.api.app import Application
from treecast.controller.core import Core
from treecast.controller.errors import Unavailable
from treecast.controller.metrics import Metrics
from treecast.controller.network.presets import read_presets
from treecast.controller.openflow.connection import Connection
from treecast.controller.openflow.messages import Event
from treecast.controller.routing.pool import Pool
from treecast.controller.routing.process import WorkerProcess
from treecast.controller.runtime.datapaths import Datapaths
from treecast.controller.runtime.loop import HubLoop
from treecast.controller.runtime.web import WebServer
from treecast.controller.settings import Settings
from treecast.controller.storage import records
from treecast.controller.storage.sqlite import SqliteStore
from treecast.controller.storage.store import Store
from treecast.controller.tasks import Offload, wait_until

log = logging.getLogger(__name__)

_T = TypeVar("_T")


class Service:
    """Whatever can keep the controller from starting fails here, before any switch is touched."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._presets = read_presets(settings.topology) if settings.topology else {}
        self._web = WebServer(settings)
        self._connections: dict[Connection, None] = {}
        self.metrics, self.loop = Metrics(), HubLoop()
        self.datapaths = Datapaths(self, self.metrics)
        self.core: Core | None = None
        eventlet.spawn_n(self.loop.run_forever)
        self._pool = self.loop.run(self._start())
        self._web.start(Application(self, settings.token))

    def stop(self) -> None:
        self.loop.run(self._stop())

    def attach(self, connection: Connection) -> None:
        self._connections[connection] = None
        if self.core:
            self.core.switches.attach(connection)

    def detach(self, connection: Connection) -> None:
        del self._connections[connection]
        if self.core:
            self.core.switches.detach(connection)

    def handle(self, connection: Connection, event: Event) -> None:
        if self.core:
            self.core.switches.handle(connection, event)

    def health(self) -> dict[str, Any]:
        if not self._pool.is_warm:
            raise Unavailable("the routing kernels are still loading")
        role, switches = "leader" if self.core else "follower", len(self._connections)
        return {"status": "ok", "version": __version__, "role": role, "switches": switches}

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        return None

    def run(self, work: Callable[[Core], Awaitable[_T]]) -> _T:
        async def perform(core: Core) -> _T:
            return await work(core)

        def start() -> asyncio.Future[_T]:
            if self.core is None:
                raise Unavailable("the controller is not in charge of the network")
            return self.core.tasks.adopt(perform(self.core))

        return self.loop.wait_for(start)

    async def _start(self) -> Pool:
        store = SqliteStore(self._settings.state)
        state = records.read_state(store.read())
        workers = [WorkerProcess(self.loop.in_green_thread) for _ in range(self._settings.workers)]
        self._pool = Pool(workers)
        self._lead(state, store, self.loop.in_real_thread)
        log.info("Treecast %s keeps its state in %s", __version__, self._settings.state)
        self._announcement = asyncio.create_task(self._announce())
        return self._pool

    async def _announce(self) -> None:
        await wait_until(lambda: self._pool.is_warm, float("inf"))
        log.info("ready: the API and the dashboard are at %s", self._web.url)

    def _lead(self, state: records.State, store: Store, offload: Offload) -> None:
        self.core = Core(
            self._settings, self._presets, state, store, offload, self._pool, self.metrics
        )
        for connection in self._connections:
            self.core.switches.attach(connection)

    async def _stop(self) -> None:
        core, self.core = self.core, None
        if core:
            core.stop()
        self._announcement.cancel()
        self._pool.stop()
        await asyncio.sleep(0.01)  # for the cancelled tasks to unwind
