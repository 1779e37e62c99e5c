"""Keeps the periodic work of thousands of switches out of the way of requests and repairs."""

import asyncio


def stagger(dpid: int) -> float:
    """Return a fraction that spreads the switches' periodic work evenly over its period."""
    return dpid % 4093 * 0.6180339887 % 1


class Turnstile:
    """Lets one task by in a turn of the event loop: at once when idle, and seldom when busy."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def pass_after(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        async with self._turn:
            await asyncio.sleep(0)
