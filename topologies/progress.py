"""How far a read has got, for whoever asked to be told."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

STEP = 20_000  # links between two reports
_listener: ContextVar[Callable[[int], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reporting(report: Callable[[float], None] | None, links: int) -> Iterator[None]:
    """Each of about so many links is met twice: as it is parsed, and as it joins the graph."""
    done = 0

    def listen(more: int) -> None:
        nonlocal done
        done += more
        if report:
            report(min(1.0, done / (2 * links or 1)))

    token = _listener.set(listen)
    try:
        yield
    finally:
        _listener.reset(token)


def advance(links: int) -> None:
    if listener := _listener.get():
        listener(links)
