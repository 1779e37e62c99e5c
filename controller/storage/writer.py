"""Writes to the store from the event loop: in order, and many in one commit."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from treecast.controller.model.errors import Unavailable
from treecast.controller.storage.store import Store
from treecast.controller.tasks import Offload, Tasks

log = logging.getLogger(__name__)

_RETRY_S, _TIMEOUT_S = 5.0, 20.0
_HANGS = f"the store has not answered for {_TIMEOUT_S:.0f} s"


class StoreWriter:
    """A value of ``None`` deletes its record."""

    def __init__(self, store: Store, offload: Offload, tasks: Tasks) -> None:
        self._store, self._offload, self._failing = store, offload, tasks.failing
        self._changes: dict[str, str | None] = {}
        self._waiters: list[asyncio.Future[Unavailable | None]] = []
        self._owed: dict[str, str | None] = {}  # already true of the switches, and not yet stored
        self._wake, self._turn = asyncio.Event(), asyncio.Lock()
        tasks.supervise("writing the state", self._run)

    async def write(self, key: str, value: str | None, old: Callable[[], str | None]) -> None:
        """Return once the record is durable. If this raises, carry on as if it were not.

        A store that hangs may yet take the value, so it is then followed by the ``old`` one.
        """
        try:
            if failure := await self._submit(key, value):
                raise failure
        except TimeoutError:
            self._changes.pop(key, None)
            self._owed[key] = old()
            raise Unavailable(_HANGS) from None

    async def try_to_write(self, key: str, value: str | None) -> None:
        """Write a record of something that happens in any case; if need be, later."""
        with suppress(TimeoutError):
            if not await self._submit(key, value):
                return
        self._owed[key] = value

    async def write_history(self, changes: Mapping[str, str | None]) -> None:
        """Make a commit of its own, so that its failure is no request's."""
        async with self._turn:
            await self._offload(partial(self._store.write, changes))

    async def _submit(self, key: str, value: str | None) -> Unavailable | None:
        if self in self._failing:
            return Unavailable(_HANGS)
        self._changes[key] = value
        self._waiters.append(done := asyncio.get_running_loop().create_future())
        self._wake.set()
        async with asyncio.timeout(_TIMEOUT_S):
            return await done

    async def _run(self) -> None:
        while True:
            retry = asyncio.get_running_loop().call_later(_RETRY_S, self._wake.set)
            await self._wake.wait()
            self._wake.clear()
            retry.cancel()
            if self._changes or self._owed:
                await self._commit()

    async def _commit(self) -> None:
        owed, changes, waiters = self._owed, self._changes, self._waiters
        self._owed, self._changes, self._waiters = {}, {}, []
        failure: Unavailable | None = Unavailable("the state could not be written: see the log")
        alarm = asyncio.get_running_loop().call_later(_TIMEOUT_S, self._report_hang)
        try:
            async with self._turn:
                await self._offload(partial(self._store.write, owed | changes))
            failure = None
        except Unavailable as error:
            log.error("%s", error)
            failure = error
        finally:
            alarm.cancel()
            self._failing.pop(self, None)
            self._owed = owed | self._owed if failure else self._owed
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(failure)
        await asyncio.sleep(0)  # for those whose write failed to note what they owe

    def _report_hang(self) -> None:
        log.error(_HANGS)
        self._failing[self] = _HANGS
