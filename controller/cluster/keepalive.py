"""Renews the lease in a thread of its own, which a busy event loop cannot hold up."""

import asyncio
import math
from contextlib import suppress

from eventlet import patcher

from treecast.controller.cluster.election import Election
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.tasks import Tasks

_threading, _time = patcher.original("threading"), patcher.original("time")
_RENEWALS_PER_LEASE = 6
_HANG_S = 8.0


class KeepAlive:
    """A controller whose loop hangs must not go on leading, so then the lease is let go."""

    def __init__(self, election: Election, lease_s: int, tasks: Tasks) -> None:
        self._election, self._lease_s = election, lease_s
        self._loop_ran_at = _time.monotonic()
        self._confirmed = 0, -math.inf  # a lease, and when it was last known to be alive
        self._stopped = False
        self.expired = election.lease
        tasks.supervise("renewing the lease", self._watch_the_loop)

    def is_alive(self, lease: int) -> bool:
        """Tell whether a quorum has answered so recently that the lease cannot have run out."""
        confirmed, at = self._confirmed
        return confirmed == lease and _time.monotonic() - at < self._lease_s

    def grant(self) -> None:
        """Take a new lease. This blocks."""
        asked_at = _time.monotonic()
        self._election.grant()
        self._confirmed = self._election.lease, asked_at

    async def _watch_the_loop(self) -> None:
        thread = _threading.Thread(target=self._run, name="lease", daemon=True)
        self._loop_ran_at, self._stopped = _time.monotonic(), False
        thread.start()
        try:
            while thread.is_alive():
                self._loop_ran_at = _time.monotonic()
                await asyncio.sleep(0.5)
            raise RuntimeError("its thread has ended")
        finally:
            self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            lease, asked_at = self._election.lease, _time.monotonic()
            if lease != self.expired and asked_at - self._loop_ran_at < max(_HANG_S, self._lease_s):
                with suppress(Unavailable, StartupError):  # the election's own calls report these
                    if self._election.keep_alive(lease):
                        self._confirmed = lease, asked_at
                    else:
                        self.expired = lease
            _time.sleep(self._lease_s / _RENEWALS_PER_LEASE)
