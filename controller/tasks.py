"""Small tools for the event loop that the controller's logic runs on."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Coroutine
from contextvars import Context
from functools import partial
from typing import Any, Generic, ParamSpec
from weakref import WeakKeyDictionary

log = logging.getLogger(__name__)

_Arguments = ParamSpec("_Arguments")

_RESTART_S, _RECOVERED_S = 1.0, 5.0  # after a failure
TICK_S = 0.1

Offload = Callable[[Callable[[], Any]], Awaitable[Any]]  # runs a blocking call off the loop


def now() -> float:
    """Return the loop's time, which tests replace with a virtual one."""
    return asyncio.get_running_loop().time()


async def wait_until(condition: Callable[[], bool], limit_s: float) -> bool:
    """Return whether the condition came to hold in time."""
    deadline = now() + limit_s
    while not (holds := condition()) and now() < deadline:
        await asyncio.sleep(0.01)
    return holds


_ticks: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[int, list[Callable[[], object]]]]
_ticks = WeakKeyDictionary()


def call_on_tick(delay_s: float, callback: Callable[[], object]) -> None:
    """Call back at the first tick after the delay. Thousands of switches so share few wake-ups."""
    loop = asyncio.get_running_loop()
    ticks, tick = _ticks.setdefault(loop, {}), math.ceil((loop.time() + delay_s) / TICK_S)
    if tick not in ticks:
        ticks[tick] = []
        loop.call_at(tick * TICK_S, _run_tick, ticks, tick, context=Context())
    ticks[tick].append(callback)


def _run_tick(ticks: dict[int, list[Callable[[], object]]], tick: int) -> None:
    for callback in ticks.pop(tick):
        try:
            callback()
        except Exception:
            log.exception("a timer failed")


async def sleep_to_tick(delay_s: float) -> None:
    call_on_tick(delay_s, partial(settle, woken := asyncio.get_running_loop().create_future()))
    await woken


def settle(future: asyncio.Future[Any], result: object = None) -> None:
    """Give a future its result, unless its waiter has been cancelled."""
    if not future.done():
        future.set_result(result)


class Signal(Generic[_Arguments]):
    """An event that calls its listeners at once, in the order in which they connected."""

    def __init__(self) -> None:
        self._listeners: list[Callable[_Arguments, object]] = []

    def connect(self, listener: Callable[_Arguments, object]) -> None:
        self._listeners.append(listener)

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        for listener in self._listeners:
            listener(*args, **kwargs)


class Tasks:
    """Background work that stops together. A task that fails is logged and harms no other.

    The long-lived ones of a process share one ``failing``, which its health check reports.
    """

    def __init__(self, failing: dict[object, str] | None = None) -> None:
        self.failing = {} if failing is None else failing
        self._running: set[asyncio.Task[Any]] = set()
        self._stopped = False

    def supervise(self, name: str, run: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Start long-lived work, and start it again whenever it fails."""
        return self.start(self._supervise(name, run))

    def start(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = self.adopt(work)
        task.add_done_callback(_log_failure)
        return task

    def adopt(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Start work whose outcome the caller awaits."""
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        if self._stopped:
            task.cancel()
        return task

    def stop(self) -> None:
        self._stopped = True
        for task in self._running:
            task.cancel()

    async def _supervise(self, name: str, run: Callable[[], Awaitable[None]]) -> None:
        loop, me, recovery = asyncio.get_running_loop(), object(), None
        try:
            while True:
                try:
                    return await run()
                except Exception as error:
                    log.exception("%s failed, and is started again", name)
                    self.failing[me] = f"{name} failed ({error!r:.200}), and is being restarted"
                if recovery:
                    recovery.cancel()
                recovery = loop.call_later(_RECOVERED_S, self.failing.pop, me, None)
                await asyncio.sleep(_RESTART_S)
        finally:
            self.failing.pop(me, None)


def _log_failure(task: asyncio.Task[Any]) -> None:
    if not task.cancelled() and task.exception():
        log.error("a background task failed", exc_info=task.exception())


class TokenBucket:
    """A token bucket."""

    __slots__ = ("_at", "_burst", "_rate", "_tokens")

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst, self._tokens, self._at = rate, burst, burst, 0.0

    def spend(self, time: float, amount: float = 1) -> bool:
        """Take the amount unless the bucket is empty. One large amount may overdraw it."""
        self._tokens = min(self._burst, self._tokens + (time - self._at) * self._rate)
        self._at = time
        if self._tokens < 1:
            return False
        self._tokens -= amount
        return True
