"""Keeps the periodic work of thousands of switches out of the way of requests and repairs."""

import asyncio

from treecast.controller.tasks import now

_BUSY_S = 0.0005  # a turn of the event loop that takes longer has had other work in it
_TURNS_GIVEN, _LONGEST_WAIT_S = 10, 0.025


def stagger(dpid: int) -> float:
    """Return a fraction that spreads the switches' periodic work evenly over its period."""
    return dpid % 4093 * 0.6180339887 % 1


class Pacer:
    """Lets tasks by one at a time: at once on an idle event loop, and seldom on a busy one."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def wait(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        async with self._turn:
            started = now()
            await asyncio.sleep(0)
            if (turn_s := now() - started) > _BUSY_S:
                await asyncio.sleep(min(_TURNS_GIVEN * turn_s, _LONGEST_WAIT_S))
