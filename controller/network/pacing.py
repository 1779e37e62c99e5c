"""Keeps the periodic work of thousands of switches out of the way of requests and repairs."""

import asyncio
import math
from collections import deque
from functools import partial

from treecast.controller.tasks import TICK_S, call_on_tick, now, settle

_BUSY_S = 0.002  # a turn of the event loop that takes longer has had other work in it
_LEAST_IDLE, _WHEN_BUSY = 8, 4  # tasks in a tick
_LONG_S = 1.0  # a wait that may be drawn out to a tick


def stagger(dpid: int) -> float:
    """Return a fraction that spreads the switches' periodic work evenly over its period."""
    return dpid % 4093 * 0.6180339887 % 1


class Pacer:
    """Lets tasks by when they are due, but few on a busy event loop.

    Those that were held up follow at the usual rate, and not in a burst.
    """

    def __init__(self) -> None:
        self._due: deque[tuple[asyncio.Future[None], float]] = deque()
        self._rate = 0.0  # at which the waiting tasks come round

    def wait(self, seconds: float) -> asyncio.Future[None]:
        loop, rate = asyncio.get_running_loop(), 1 / max(seconds, TICK_S)
        turn, call = loop.create_future(), call_on_tick if seconds >= _LONG_S else loop.call_later
        call(seconds, partial(self._queue, turn, rate))
        self._rate += rate
        return turn

    def _queue(self, turn: asyncio.Future[None], rate: float) -> None:
        if not self._due:
            self._time_a_turn()
        self._due.append((turn, rate))

    def _time_a_turn(self) -> None:
        asyncio.get_running_loop().call_soon(self._let_by, now())

    def _let_by(self, since: float) -> None:
        usual = max(_LEAST_IDLE, math.ceil(self._rate * TICK_S))
        for _ in range(min(_WHEN_BUSY if now() - since > _BUSY_S else usual, len(self._due))):
            turn, rate = self._due.popleft()
            self._rate -= rate
            settle(turn)
        if self._due:
            call_on_tick(TICK_S / 2, self._time_a_turn)
