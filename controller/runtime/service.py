"""One controller process: its loop, its routing workers, its API and its store."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from typing import Any, Protocol, TypeVar

import eventlet
from webob import Request, Response

from treecast.controller.api.app import Application
from treecast.controller.cluster.control import ClusterControl
from treecast.controller.core import Core
from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.network.presets import read_presets
from treecast.controller.openflow.connection import Connection
from treecast.controller.openflow.messages import Event
from treecast.controller.programs import VERSION
from treecast.controller.routing.pool import Pool
from treecast.controller.routing.process import WorkerProcess
from treecast.controller.runtime.datapaths import Datapaths, Listener
from treecast.controller.runtime.loop import HubLoop
from treecast.controller.runtime.process import spawn_vital
from treecast.controller.runtime.web import WebServer
from treecast.controller.storage import records
from treecast.controller.storage.sqlite import SqliteStore
from treecast.controller.storage.store import Store
from treecast.controller.tasks import Offload, Tasks, wait_until

log = logging.getLogger(__name__)

_T = TypeVar("_T")


class Control(Protocol):
    """Decides whether this process is in charge of the network."""

    place: str  # of the state

    @property
    def core(self) -> Core | None: ...

    @property
    def switches(self) -> Listener: ...

    def health(self) -> dict[str, Any]: ...

    def pass_on(self, request: Request, body: bytes) -> Response | None: ...

    async def stop(self, is_idle: Callable[[], bool]) -> None: ...


class _SoleControl:
    def __init__(self, core: Core, place: str) -> None:
        self.core, self.switches, self.place = core, core.switches, place

    def health(self) -> dict[str, Any]:
        return {"status": "ok", "role": "leader"}

    def pass_on(self, request: Request, body: bytes) -> None:
        return None

    async def stop(self, is_idle: Callable[[], bool]) -> None:
        self.core.stop()


class Service:
    """Whatever can keep the controller from starting fails here, before any switch is touched."""

    def __init__(self, settings: Settings, give_up: Callable[[StartupError], None]) -> None:
        self._settings, self._give_up = settings, give_up
        self._presets = read_presets(settings.topology) if settings.topology else {}
        self._web = WebServer(settings)
        self._connections = self._requests = 0
        self._stopped = False
        self._failing: dict[object, str] = {}
        self.metrics, self.loop = Metrics(), HubLoop()
        self.datapaths = Datapaths(self, self.loop, self.metrics)
        spawn_vital("the event loop", self.loop.run_forever)
        self._control = self.loop.run(self._start())
        self._application = Application(self, settings.token, settings.read_token)
        spawn_vital("the API's server", partial(self._web.serve_forever, self._serve))

    @property
    def core(self) -> Core | None:
        return None if self._stopped else self._control.core

    def stop(self) -> None:
        self.loop.run(self._stop())

    def attach(self, connection: Connection) -> None:
        self._connections += 1
        if not self._stopped:
            self._control.switches.attach(connection)

    def detach(self, connection: Connection) -> None:
        self._connections -= 1
        if not self._stopped:
            self._control.switches.detach(connection)

    def handle(self, connection: Connection, event: Event) -> None:
        if not self._stopped:
            self._control.switches.handle(connection, event)

    def health(self) -> dict[str, Any]:
        if not self._pool.is_warm:
            raise Unavailable("the routing kernels are still loading")
        if not self._pool.can_route:
            raise Unavailable("the routing processes have ended, and are being restarted")
        if self._failing:
            raise Unavailable("; ".join(sorted(set(self._failing.values()))))
        return {**self._control.health(), "version": VERSION, "switches": self._connections}

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        return self._control.pass_on(request, body)

    def run(self, work: Callable[[Core], Awaitable[_T]]) -> _T:
        async def perform(core: Core) -> _T:
            return await work(core)

        def start() -> asyncio.Future[_T]:
            if self.core is None:
                raise Unavailable("the controller is not in charge of the network")
            return self.core.tasks.adopt(perform(self.core))

        return self.loop.wait_for(start)

    def _serve(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        self._requests += 1
        try:
            return self._application(environ, start_response)
        finally:
            self._requests -= 1

    async def _start(self) -> Control:
        settings, loop = self._settings, self.loop
        workers = [WorkerProcess(loop.in_green_thread) for _ in range(settings.workers)]
        self._pool = Pool(workers, Tasks(self._failing))
        try:
            control = self._make_control()
        except Exception:
            self._pool.stop()
            raise
        log.info("Treecast %s keeps its state in %s", VERSION, control.place)
        self._announcement = asyncio.create_task(self._announce())
        return control

    def _make_control(self) -> Control:
        settings = self._settings
        if settings.etcd:
            return ClusterControl(
                settings,
                self.loop.in_real_thread,
                self.loop.run,
                lambda: self._pool.is_warm and self._pool.can_route,
                self._make_core,
                Tasks(self._failing),
            )
        store = SqliteStore(settings.state)
        state = records.read_state(store.read())._replace(history=store.read_history())
        core = self._make_core(state, store, self.loop.in_real_thread)
        return _SoleControl(core, str(settings.state))

    def _make_core(self, state: records.State, store: Store, offload: Offload) -> Core:
        return Core(
            self._settings,
            self._presets,
            state,
            store,
            offload,
            self._pool,
            self.metrics,
            Tasks(self._failing),
        )

    async def _announce(self) -> None:
        pool = self._pool
        await wait_until(lambda: pool.is_warm or pool.fault is not None, float("inf"))
        if pool.fault:
            eventlet.spawn_n(self._give_up, StartupError(f"cannot route: {pool.fault}"))
            return
        log.info("ready: the API and the dashboard are at %s", self._web.url)

    async def _stop(self) -> None:
        if self.core:
            await self.core.history.flush_for_stop()
        await self._control.stop(lambda: not self._requests)
        self._stopped = True
        self._announcement.cancel()
        self._pool.stop()
        await asyncio.sleep(0.01)  # for the cancelled tasks to unwind
