"""The last events. Each kind of cause has its own room, so that none can push out the others."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any, get_args

from treecast.controller.inspection.history import History
from treecast.controller.metrics import Metrics
from treecast.controller.model.events import Event, Kind
from treecast.controller.model.session import timestamp

_ROOM = {"requests": 3000, "repairs": 3000, "network": 3000, "hosts": 1000}
_SUBJECTS_SHARE = 4  # one link, switch or session takes at most a quarter of a room
_LONGEST_DETAIL = 500


def _place(event: Event) -> tuple[str, str]:
    """Return the event's room, and its subject."""
    if event.by or event.kind == "controller-started":
        return "requests", event.session or event.link or ""
    if event.session:
        return "repairs", event.link or event.session
    return "hosts" if event.kind[:4] in (
        "host",
        "port",
    ) else "network", event.link or event.switch or ""


def _read(fields: dict[str, Any]) -> Event:
    event = Event(**fields)
    texts = all(isinstance(value, str) for name, value in fields.items() if name != "id")
    if not (
        texts and type(event.id) is int and 0 < event.id < 2**53 and event.kind in get_args(Kind)
    ):
        raise ValueError(fields)
    return event


class EventLog:
    def __init__(self, history: History, metrics: Metrics) -> None:
        self._history, self._metrics = history, metrics
        self._events: dict[int, Event] = {}  # oldest first
        self._rooms: dict[str, dict[int, None]] = {room: {} for room in _ROOM}
        self._subjects: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
        self._news = asyncio.Event()
        for event in sorted({each.id: each for each in history.take("events", _read)}.values()):
            self._keep(event)
        self.last_id = next(reversed(self._events), 0)

    def add(self, kind: Kind, detail: str, **about: str | None) -> None:
        self.last_id = max(self.last_id + 1, time.time_ns() // 1000)
        event = Event(self.last_id, timestamp(), kind, detail[:_LONGEST_DETAIL], **about)
        self._history.put(
            f"events/{event.id}",
            lambda: {k: v for k, v in event._asdict().items() if v is not None},
        )
        self._keep(event)
        self._metrics.events.labels(kind).inc()
        self._news.set()

    def before(self, cursor: float, wanted: Callable[[Event], bool], most: int) -> list[Event]:
        """Return earlier events, the newest first."""
        return list(islice((e for e in self._backwards() if e.id < cursor and wanted(e)), most))

    async def after(
        self, cursor: int, wanted: Callable[[Event], bool], most: int, wait_s: float
    ) -> list[Event]:
        """Return later events, the oldest first. If there are none, wait so long for one."""
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while True:
                    if found := list(filter(wanted, self._back_to(cursor))):
                        return found[::-1][:most]
                    cursor = max(cursor, self.last_id)
                    self._news.clear()
                    await self._news.wait()
        return []

    def _backwards(self) -> Iterator[Event]:
        return reversed(self._events.values())

    def _back_to(self, cursor: int) -> Iterator[Event]:
        return takewhile(lambda event: event.id > cursor, self._backwards())

    def _keep(self, event: Event) -> None:
        room, _ = place = _place(event)
        self._events[event.id], self._rooms[room][event.id] = event, None
        self._subjects[place].append(event.id)
        if len(self._subjects[place]) > _ROOM[room] // _SUBJECTS_SHARE:
            self._drop_oldest(place)
        elif len(self._rooms[room]) > _ROOM[room]:
            self._drop_oldest(_place(self._events[next(iter(self._rooms[room]))]))

    def _drop_oldest(self, place: tuple[str, str]) -> None:
        number = self._subjects[place].popleft()
        del self._events[number], self._rooms[place[0]][number]
        if not self._subjects[place]:
            del self._subjects[place]
        self._history.put(f"events/{number}", None)
