"""Errors and warnings that name their place in a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from treecast.algorithms.errors import InvalidInput

Place = int | str  # a line number, or words such as "edges[3]"


class GuessWarning(UserWarning):
    """The file left something open, and the likeliest reading was taken."""


def error_at(place: Place, cause: object) -> InvalidInput:
    return InvalidInput(f"line {place}: {cause}" if isinstance(place, int) else f"{place}: {cause}")


@contextmanager
def at(place: Place) -> Iterator[None]:
    """Put the place before the message of any ``InvalidInput`` raised inside."""
    try:
        yield
    except InvalidInput as error:
        raise error_at(place, error) from None


def quoted(value: object) -> str:
    """Return a value from a file in a form that is short and safe to print."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def line_of(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def guess(taken: str, other: str, flag: str) -> None:
    """Say that a file has two readings, which one was taken, and how to get the other."""
    message = f"this was read as {taken}. If it is {other}, give {flag}"
    warnings.warn(message, GuessWarning, stacklevel=1)
