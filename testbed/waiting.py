"""Waiting for a condition, never for a fixed time."""

import time
from collections.abc import Callable
from typing import TypeVar

from treecast.testbed.machine import LabError

_T = TypeVar("_T")


def wait_for(
    condition: Callable[[], _T | None], what: str, timeout: float = 30, interval: float = 0.02
) -> _T:
    """Return the condition's first true result, or raise ``LabError`` naming ``what``."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s in vain for {what}")
        time.sleep(interval)
    return result
