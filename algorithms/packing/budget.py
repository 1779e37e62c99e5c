"""How long each stage of a packing may go on."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Budget:
    """Counts seconds: real ones under a time limit, and else estimates of the work done.

    The estimates depend only on the problem, so that without a time limit a result repeats.
    """

    def __init__(
        self, deadline: float | None, effort_s: float, report: Callable[[float], None]
    ) -> None:
        self._started, self._report = time.monotonic(), report
        self.timed = deadline is not None
        self._total = self._end = effort_s if deadline is None else deadline - self._started
        self._work = 0.0

    @property
    def spent(self) -> float:
        return time.monotonic() - self._started if self.timed else self._work

    @property
    def left(self) -> float:
        """Seconds until the present stage should end."""
        return self._end - self.spent

    @property
    def real_seconds_left(self) -> float:
        return max(self.left, 0.0) if self.timed else math.inf

    def charge(self, seconds: float) -> None:
        self._work += seconds
        self._report(min(self.spent / self._total, 1.0) if self._total > 0 else 1.0)

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """Allow the block this share of what is left. What it does not use stays for later."""
        end = self._end
        self._end = self.spent + share * max(self.left, 0.0)
        try:
            yield
        finally:
            self._end = end
