"""Keeps the periodic work of thousands of switches out of the way of requests and repairs."""

import asyncio
from collections import deque
from functools import partial

from treecast.controller.tasks import TICK_S, call_on_tick, now, settle

_BUSY_S = 0.002  # a turn of the event loop that takes longer has had other work in it
_WHEN_IDLE, _WHEN_BUSY = 64, 4  # tasks in a tick
_LONG_S = 1.0  # a wait that may be drawn out to a tick


def stagger(dpid: int) -> float:
    """Return a fraction that spreads the switches' periodic work evenly over its period."""
    return dpid % 4093 * 0.6180339887 % 1


class Pacer:
    """Lets tasks by when they are due: many on an idle event loop, and few on a busy one."""

    def __init__(self) -> None:
        self._due: deque[asyncio.Future[None]] = deque()

    def wait(self, seconds: float) -> asyncio.Future[None]:
        loop = asyncio.get_running_loop()
        turn = loop.create_future()
        (call_on_tick if seconds >= _LONG_S else loop.call_later)(
            seconds, partial(self._queue, turn)
        )
        return turn

    def _queue(self, turn: asyncio.Future[None]) -> None:
        if not self._due:
            self._time_a_turn()
        self._due.append(turn)

    def _time_a_turn(self) -> None:
        asyncio.get_running_loop().call_soon(self._let_by, now())

    def _let_by(self, since: float) -> None:
        most = _WHEN_BUSY if now() - since > _BUSY_S else _WHEN_IDLE
        for _ in range(min(most, len(self._due))):
            settle(self._due.popleft())
        if self._due:
            call_on_tick(TICK_S / 2, self._time_a_turn)
