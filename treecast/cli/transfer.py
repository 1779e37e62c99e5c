"""``treecast send`` and ``treecast receive``: one file to all of a session's destinations."""

import math
import os
import re
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from treecast.algorithms.errors import InvalidInput
from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli._lab_flags import exit_on_signals
from treecast.cli._progress import Bar
from treecast.cli._results import print_json
from treecast.cli._text import counted, printable, say

if TYPE_CHECKING:
    from treecast.filetransfer.session import Session
    from treecast.filetransfer.sockets import Interface

_PANEL = "Transfer"
_TIMEOUT_S = 20.0
_GRACE_S = 1.0  # for the other receivers, once one has answered

_Session = Annotated[
    str,
    flags.option(_PANEL, "--session", "SESSION", "A file from 'session show --json'; or an id."),
]
_Timeout = Annotated[
    float | None,
    flags.option(
        _PANEL, "--timeout", "SECONDS", "Give up if nothing moves so long; 20 by default."
    ),
]
_Port = Annotated[
    int, flags.option(_PANEL, "--port", "N", "The receivers' UDP port: 6000.", min=1, max=65535)
]
_Interface = Annotated[
    str | None,
    flags.option(_PANEL, "--interface", "NAME", "By default, the one with the member's address."),
]


def register(app: typer.Typer) -> None:
    examples = "receive inbox --session session.json", "send disk.img --session session.json"
    for command in (send, receive):
        app.command(epilog=remote.epilog(*examples))(command)


@remote.command
def send(
    ctx: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)],
    session: _Session,
    rate: Annotated[
        float | None,
        flags.option(_PANEL, "--rate", "MBPS", "The most for all stripes; by default, their own."),
    ] = None,
    timeout: _Timeout = None,
    port: _Port = 6000,
    interface: _Interface = None,
    as_json: flags.Json = False,
) -> None:
    """Send a file to a session's destinations. Run it on each source that has the file."""
    from treecast.filetransfer.files import SourceFile
    from treecast.filetransfer.sender import Sender

    _require_positive(rate=rate, timeout=timeout)
    known, patience_s = _find(ctx, session), timeout or _TIMEOUT_S
    own = _own(known.sources)
    if not own and all(map(known.is_address, known.sources)):
        sources = ", ".join(known.sources[:5])
        raise InvalidInput(f"this machine is none of the session's sources ({sources})")
    served = {d for s in known.stripes for d, by in s.source_of.items() if by in (own or [by])}
    with closing(SourceFile(file)) as source, Bar(source.size or 1) as bar:
        if own and not served and any(stripe.source_of for stripe in known.stripes):
            say("no stripe starts at this source, so it has nothing to send")
            return
        exit_on_signals()
        total = sum(stripe.share for stripe in known.stripes)
        identified = bool(own) or len(known.sources) == 1
        sender = Sender(
            source,
            {
                s.address: rate * s.share / total if rate else s.rate_mbps or math.inf
                for s in known.stripes
            },
            _interface(known, own, interface),
            expected=list(filter(known.is_address, served)) if identified else (),
            least=max(len(served), 1) if identified else 1,
            port=port,
            hashed=lambda done: bar.show(done, "hashing"),
        )
        with closing(sender):
            bar.show(0, "waiting for receivers")
            sender.gather(patience_s, _GRACE_S)
            began = time.monotonic()
            sender.run(patience_s, lambda held: bar.show(held, "sending"))
    seconds, failures = time.monotonic() - began, sender.failures()
    if as_json:
        facts = {"bytes": source.size, "seconds": round(seconds, 3), "repairs": sender.repairs}
        print_json(facts | {"received_by": sender.finished, "failures": failures})
    elif sender.finished:
        to = counted(sender.finished, "receiver")
        print(printable(f"sent {file} to {to}: {counted(source.size, 'byte')} in {seconds:.2f} s"))
    for receiver, failure in failures.items():
        say(f"{receiver} {failure}")
    if failures:
        raise typer.Exit(1)


@remote.command
def receive(
    ctx: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", show_default=False)],
    session: _Session,
    force: Annotated[
        bool, flags.option(_PANEL, "--force", None, "Replace a file of the same name.")
    ] = False,
    timeout: _Timeout = None,
    port: _Port = 6000,
    interface: _Interface = None,
    as_json: flags.Json = False,
) -> None:
    """Receive one file from a session's sources. Without --timeout, it waits for them for ever."""
    from treecast.filetransfer.files import Folder
    from treecast.filetransfer.receiver import Receiver

    _require_positive(timeout=timeout)
    known = _find(ctx, session)
    via = _interface(known, _own(known.destinations), interface)
    sources = known.sources if all(map(known.is_address, known.sources)) else ()
    exit_on_signals()
    with closing(Folder(folder)) as place, Bar(1) as bar:
        receiver = Receiver(place, known.stripes, via, sources=sources, port=port, replace=force)

        def show() -> None:
            if bar.is_shown and (offer := receiver.offer):
                bar.show(receiver.received / (offer.size or 1), os.fsdecode(offer.name))

        with closing(receiver):
            say(f"waiting for a file on {counted(len(known.stripes), 'stripe')}")
            path = receiver.run(timeout or math.inf, timeout or _TIMEOUT_S, show)
    assert receiver.offer
    if as_json:
        print_json(
            {"file": path, "bytes": receiver.received, "sha256": receiver.offer.sha256.hex()}
        )
    else:
        print(printable(f"received {path}: {counted(receiver.received, 'byte')}"))


def _require_positive(**amounts: float | None) -> None:
    for flag, amount in amounts.items():
        if amount is not None and not 0 < amount < math.inf:
            raise InvalidInput(f"--{flag} must be a positive number, not {amount:g}")


def _find(ctx: typer.Context, name: str) -> "Session":
    from treecast.filetransfer.session import Session, read_session

    if os.path.exists(name) or re.search(r"/|\.json$", name):
        return read_session(name)
    with remote.controller(ctx) as client:
        return Session.of(remote.find_session(client, name))


def _own(members: list[str]) -> list[str]:
    from treecast.filetransfer.sockets import is_own

    return list(filter(is_own, members))


def _interface(session: "Session", own: list[str], name: str | None) -> "Interface":
    from treecast.filetransfer.sockets import Interface

    return Interface.find(next(filter(session.is_address, own), ""), name)
