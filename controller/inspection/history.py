"""Stores what is only worth remembering, in the background. Nothing ever waits for it."""

import asyncio
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from treecast.controller.model.errors import Unavailable
from treecast.controller.storage.store import HISTORY
from treecast.controller.storage.writer import StoreWriter
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

_PAUSE_S, _AFTER_FAILURE_S, _LAST_FLUSH_S = 0.2, 10.0, 1.0
_AT_ONCE = 120  # records


class History:
    def __init__(self, stored: Mapping[str, str], writer: StoreWriter, tasks: Tasks) -> None:
        self._initial, self._writer = dict(stored), writer
        self._stored = set(stored)
        self._waiting: dict[str, Callable[[], object] | None] = {}
        self._wake = asyncio.Event()
        tasks.supervise("storing the history", self._run)

    def take(self, folder: str, read: Callable[[Any], object]) -> Iterator[Any]:
        """Yield what ``read`` makes of each record in a folder. A damaged one is dropped."""
        for key in sorted(key for key in self._initial if key.startswith(f"{HISTORY}{folder}/")):
            try:
                yield read(json.loads(self._initial.pop(key)))
            except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
                log.warning("the stored record %r is damaged, and is dropped", key[:80])
                self.put(key.removeprefix(HISTORY), None)

    def put(self, name: str, document: Callable[[], object] | None) -> None:
        """The document is made when its turn comes. ``None`` deletes the record."""
        if document is None and HISTORY + name not in self._stored:
            self._waiting.pop(HISTORY + name, None)
        else:
            self._waiting[HISTORY + name] = document
            self._wake.set()

    async def flush_for_stop(self) -> None:
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_LAST_FLUSH_S):
                while self._waiting:
                    await self._flush()

    async def _run(self) -> None:
        while await self._wake.wait():
            began = now()
            try:
                await self._flush()
            except Unavailable as error:
                log.warning("the history cannot be stored yet: %s", error)
                await asyncio.sleep(_AFTER_FAILURE_S)
            if not self._waiting:
                self._wake.clear()
            behind = len(self._waiting) > _AT_ONCE
            await asyncio.sleep(now() - began if behind else _PAUSE_S)

    async def _flush(self) -> None:
        batch = {key: self._waiting.pop(key) for key in list(islice(self._waiting, _AT_ONCE))}
        changes = {
            key: None if make is None else json.dumps(make(), separators=(",", ":"))
            for key, make in batch.items()
        }
        self._stored.update(changes)
        try:
            if changes:
                await self._writer.write_history(changes)
        except Unavailable:
            self._waiting = batch | self._waiting
            raise
        self._stored -= {key for key, value in changes.items() if value is None}
