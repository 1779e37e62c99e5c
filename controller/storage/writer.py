"""Writes to the store from the event loop: in order, and many in one commit."""

import asyncio
import logging
from functools import partial

from treecast.controller.model.errors import Unavailable
from treecast.controller.storage.store import Store
from treecast.controller.tasks import Offload, Tasks

log = logging.getLogger(__name__)

_RETRY_S = 5.0


class StoreWriter:
    def __init__(self, store: Store, offload: Offload, tasks: Tasks) -> None:
        self._store, self._offload, self._tasks = store, offload, tasks
        self._changes: dict[str, str | None] = {}
        self._waiters: list[asyncio.Future[None]] = []
        self._owed: dict[str, str | None] = {}  # already true of the switches, and not yet stored
        self._wake = asyncio.Event()
        tasks.start(self._run())

    async def write(self, key: str, value: str | None) -> None:
        """Return once the record is durable. If this raises, carry on as if it were not."""
        self._changes[key] = value
        self._waiters.append(done := asyncio.get_running_loop().create_future())
        self._wake.set()
        await done

    async def try_to_write(self, key: str, value: str | None) -> None:
        """Write a record of something that happens in any case; if need be, later."""
        try:
            await self.write(key, value)
        except Unavailable:
            self._owed[key] = value

    async def _run(self) -> None:
        while True:
            retry = asyncio.get_running_loop().call_later(_RETRY_S, self._wake.set)
            await self._wake.wait()
            self._wake.clear()
            retry.cancel()
            if self._changes or self._owed:
                await self._commit()

    async def _commit(self) -> None:
        batch, waiters = self._owed | self._changes, self._waiters
        self._changes, self._waiters = {}, []
        failure = None
        try:
            await self._offload(partial(self._store.write, batch))
            self._owed = {key: value for key, value in self._owed.items() if key not in batch}
        except Unavailable as error:
            log.error("%s", error)
            failure = error
        for waiter in waiters:
            if not waiter.done():
                waiter.set_exception(failure) if failure else waiter.set_result(None)
        await asyncio.sleep(0)  # for those whose write failed to note what they owe
