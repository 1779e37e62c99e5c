"""The errors that Treecast raises on purpose."""

from collections.abc import Hashable, Iterable
from difflib import get_close_matches


class TreecastError(Exception):
    """A failure whose message is fit to show to a user as it is."""


class InvalidInput(TreecastError, ValueError):
    """The input is malformed, or the chosen algorithm does not handle this kind of problem."""


class Infeasible(TreecastError):
    """No forest exists.

    Where one is to blame, ``destination`` and ``metric`` name it, ``bound`` is what was asked for
    and ``best`` is the least value that any route attains. Otherwise they are ``None``.
    """

    def __init__(
        self,
        message: str,
        *,
        destination: Hashable | None = None,
        metric: str | None = None,
        bound: float | None = None,
        best: float | None = None,
    ) -> None:
        super().__init__(message)
        self.destination = destination
        self.metric = metric
        self.bound = bound
        self.best = best


class NoRouteFound(TreecastError):
    """The search gave up. A forest may exist."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return ``"; did you mean 'x'?"`` if one of the choices is close to the word, else ``""``."""
    by_lower = {str(choice).lower(): choice for choice in choices}
    close = get_close_matches(str(word).lower(), by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""
