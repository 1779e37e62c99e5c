"""Server-sent events. They are asked for a page at a time, so a stream outlasts a leader."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress

from treecast.controller.api.answers import Json
from treecast.controller.api.queries import LONGEST_PAGE
from treecast.controller.model.errors import Unavailable

MEDIA_TYPE = "text/event-stream"
_MOST_STREAMS = 256
_WAIT_S = 10  # after which a comment shows the client, and us, that the other is still there

Fetch = Callable[[dict[str, object]], list[Json]]  # by these further query parameters


class EventStreams:
    def __init__(self) -> None:
        self._open = 0

    def start(self, fetch: Fetch, after: object | None) -> Iterator[bytes]:
        """Whatever is wrong with the request is raised here, before anything is sent."""
        if self._open >= _MOST_STREAMS:
            raise Unavailable(f"{_MOST_STREAMS} clients follow the events already")
        if after is None:
            after = max((event["id"] for event in fetch({"limit": 1})), default=0)
        return self._follow(fetch, after, fetch({"after": after, "limit": LONGEST_PAGE}))

    def _follow(self, fetch: Fetch, after: object, events: list[Json]) -> Iterator[bytes]:
        self._open += 1
        try:
            with suppress(Unavailable):  # the client calls again, with the last id that it got
                while True:
                    parts = (
                        f"id: {event['id']}\ndata: {json.dumps(event)}\n\n" for event in events
                    )
                    yield ("".join(parts) or ":\n\n").encode()
                    after = events[-1]["id"] if events else after
                    events = fetch({"after": after, "limit": LONGEST_PAGE, "wait": _WAIT_S})
        finally:
            self._open -= 1
