"""How the commands that call a controller reach it, and how they fail."""

import re
import ssl
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli._flags import option, with_flags
from treecast.cli._names import joins, link_ends, short
from treecast.cli._results import print_json
from treecast.cli._text import say

if TYPE_CHECKING:
    from treecast.testbed.client import Client, Json

EXIT_CODES = """Exit codes: 0 done, 1 failed, 2 bad input, 3 no forest exists, 4 no forest found, \
5 controller unreachable or unavailable, 6 access refused, 7 not found, 8 conflict."""

_PANEL = "Controller"
_UNAVAILABLE = 5
_EXIT_BY_STATUS = {503: _UNAVAILABLE, 401: 6, 403: 6, 404: 7, 409: 8}
_TIMEOUT_S, _COMPLETION_TIMEOUT_S = 120, 2

_Api = Annotated[
    str | None,
    option(
        _PANEL,
        "--api",
        "ADDRESS",
        "HOST:PORT or a URL; by default 127.0.0.1:8080.",
        envvar="TREECAST_API",
    ),
]
_Token = Annotated[
    str | None,
    option(
        _PANEL,
        "--token",
        "TOKEN",
        "Other users can see a flag, so prefer the variable.",
        envvar="TREECAST_TOKEN",
    ),
]
_CaFile = Annotated[
    str | None,
    option(
        _PANEL,
        "--ca-file",
        "FILE",
        "Use TLS, and trust the certificates in this file.",
        envvar="TREECAST_CA_FILE",
    ),
]


def _flags(api: _Api = None, token: _Token = None, ca_file: _CaFile = None) -> None: ...


def command(own: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that ``controller`` reads."""
    return with_flags(own, order=(own, _flags))


def epilog(*examples: str) -> str:
    return "\n\n".join(["Examples:", *(f"treecast {line}" for line in examples), EXIT_CODES])


def _client(flags: Mapping[str, Any], timeout: float) -> "Client":
    from treecast.testbed.client import DEFAULT_ADDRESS, Client

    address, ca_file = flags.get("api") or DEFAULT_ADDRESS, flags.get("ca_file") or None
    if ca_file and "://" not in address:
        address = f"https://{address}"
    return Client(address, token=flags.get("token"), ca_file=ca_file, timeout=timeout)


@contextmanager
def controller(ctx: typer.Context) -> Iterator["Client"]:
    """Yield the client that the command's flags describe, and report what goes wrong with it."""
    try:
        yield _client(ctx.params, _TIMEOUT_S)
    except TreecastError as error:
        if ctx.params["as_json"]:
            print_json(problem_of(error))
        if (code := _exit_code(error)) is None:
            raise
        say(_advice(error, ctx.params))
        raise typer.Exit(code) from None


def problem_of(error: TreecastError) -> dict[str, Any]:
    """Return the controller's problem document, or at least its ``detail``."""
    return {**getattr(error, "problem", {}), "detail": str(error)}


class NotFound(TreecastError):
    """The controller lists nothing of that name."""

    status = 404


def _exit_code(error: TreecastError) -> int | None:
    """Return the code of a failure that only these commands have."""
    from treecast.testbed.client import ApiError, Unreachable

    if isinstance(error, Unreachable):
        return _UNAVAILABLE
    if type(error) is ApiError or isinstance(error, NotFound):
        return _EXIT_BY_STATUS.get(getattr(error, "status", 0))
    return None


def _advice(error: TreecastError, flags: Mapping[str, Any]) -> str:
    if getattr(error, "status", None) == 401:
        fault = "refused the token" if flags["token"] else "needs its token"
        return f"the controller {fault}: set TREECAST_TOKEN"
    if isinstance(error.__context__, ssl.SSLCertVerificationError):
        return f"{error}\nName the certificate of its authority with --ca-file."
    if isinstance(error.__context__, ConnectionRefusedError):
        return f"{error}\nStart one with 'treecast controller', or name another with --api."
    if isinstance(error.__context__, ConnectionResetError):
        return f"{error}\nIf it serves TLS, give --ca-file or an https address."
    return str(error)


def completer(
    candidates: Callable[["Client"], Iterable[tuple[str, str]]],
) -> Callable[[typer.Context, str], list[tuple[str, str]]]:
    """Complete from the controller's (word, note) pairs, which must not hold users' text."""

    def complete(ctx: typer.Context, incomplete: str) -> list[tuple[str, str]]:
        try:
            pairs = candidates(_client(ctx.params, _COMPLETION_TIMEOUT_S))
            return [pair for pair in pairs if pair[0].startswith(incomplete)]
        except TreecastError:
            return []

    return complete


def only_match(matches: Mapping[str, Any], kind: str, name: str, listing: str) -> Any:
    """Return the one thing that a name stands for. ``matches`` has each under its own name."""
    if not matches:
        raise NotFound(f"there is no {kind} {name!r}: 'treecast {listing}' lists them")
    if len(matches) > 1:
        raise InvalidInput(f"{name!r} fits more than one {kind}: name one of {', '.join(matches)}")
    return next(iter(matches.values()))


def find_session(client: "Client", name: str) -> "Json":
    from treecast.testbed.client import ApiError

    if re.fullmatch("[0-9a-f]{11,16}", name):
        try:
            return client.session(name)
        except ApiError as error:
            if error.status != 404:
                raise
    named = {
        each["id"]: each for each in client.sessions() if name in (each["name"], each["group"])
    }
    return only_match(named, "session", name, "session list")


def find_link(topology: "Json", name: str, kind: str = "link") -> "Json":
    ends = link_ends(name)
    named = {short(each["id"]): each for each in topology["links"] if joins(each, ends)}
    return only_match(named, kind, name, "topology links")
