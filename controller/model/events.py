"""Something that has happened."""

from contextvars import ContextVar
from typing import Literal, NamedTuple

Kind = Literal[
    "session-created",
    "session-changed",
    "session-moved",
    "session-deleted",
    "session-degraded",
    "session-restored",
    "link-up",
    "link-down",
    "link-changed",
    "switch-up",
    "switch-down",
    "port-up",
    "port-down",
    "host-found",
    "controller-started",
    "network-found",
]
requester: ContextVar[str | None] = ContextVar("requester", default=None)  # of the present request


class Event(NamedTuple):
    id: int  # microseconds since 1970, or one more than the last
    at: str
    kind: Kind
    detail: str
    session: str | None = None
    name: str | None = None  # the session's, or else its group
    link: str | None = None
    switch: str | None = None
    by: str | None = None
