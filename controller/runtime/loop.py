"""An asyncio loop that lives in one green thread of the framework's eventlet hub.

It does no I/O and gives way to the hub only between its callbacks, so other green threads may read
the controller's state at any time and never see it half changed.
"""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import eventlet
from eventlet import tpool
from eventlet.event import Event

from treecast.controller.model.errors import Unavailable

_T = TypeVar("_T")


class HubLoop(asyncio.BaseEventLoop):
    def __init__(self) -> None:
        super().__init__()
        self._selector = self
        self._sleep: Event | None = None

    def select(self, timeout: float | None) -> list[None]:
        if timeout == 0:
            eventlet.sleep(0)
        else:
            self._sleep = sleep = Event()
            sleep.wait(timeout)
            self._sleep = None
        return []

    def _process_events(self, events: list[None]) -> None:
        """There are none."""

    def _write_to_self(self) -> None:
        if self._sleep and not self._sleep.ready():
            self._sleep.send()

    def wait_for(self, start: Callable[[], "asyncio.Future[_T]"]) -> _T:
        """From another green thread: call ``start`` on the loop, and wait for what it starts."""
        done = Event()

        def begin() -> None:
            try:
                start().add_done_callback(done.send)
            except Exception as error:
                done.send_exception(error)

        self.call_soon_threadsafe(begin)
        future: asyncio.Future[_T] = done.wait()
        if future.cancelled():
            raise Unavailable("the controller stopped leading during the request; try again")
        return future.result()

    def run(self, work: Coroutine[Any, Any, _T]) -> _T:
        return self.wait_for(lambda: self.create_task(work))

    def in_green_thread(self, call: Callable[[], Any]) -> "asyncio.Future[Any]":
        """Offload a call that waits only on sockets."""
        future = self.create_future()

        def settle(outcome: Callable[[Any], None], value: object) -> None:
            if not future.done():
                outcome(value)

        def work() -> None:
            try:
                self.call_soon_threadsafe(settle, future.set_result, call())
            except Exception as error:
                self.call_soon_threadsafe(settle, future.set_exception, error)

        eventlet.spawn_n(work)
        return future

    def in_real_thread(self, call: Callable[[], Any]) -> "asyncio.Future[Any]":
        """Offload a call that waits on the disk, or whose timeouts a busy loop must not set off."""
        return self.in_green_thread(lambda: tpool.execute(call))
