"""``treecast rebalance``: pack a running controller's sessions together."""

from typing import Annotated

import typer

from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli._results import print_json
from treecast.cli._text import counted, number, say


def register(app: typer.Typer) -> None:
    app.command(epilog=remote.epilog("rebalance --dry-run", "rebalance"))(rebalance)


@remote.command
def rebalance(
    ctx: typer.Context,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would move.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Pack together the sessions whose objective is congestion, and move them without loss."""
    with remote.controller(ctx) as client:
        answer = client.rebalance(dry_run=dry_run)
    if as_json:
        print_json(answer)
    elif not answer["sessions"]:
        say("no session has the objective congestion: set it with 'session change --objective'")
    else:
        before, after = (number(answer[f"congestion_{when}"]) for when in ("before", "after"))
        moved = f"{len(answer['moved'])} of {counted(len(answer['sessions']), 'session')}"
        print(f"{'would move' if dry_run else 'moved'} {moved}: congestion {before} to {after}")
    if not answer["complete"]:
        say("a change meanwhile stopped the moves halfway: run it again")
        raise typer.Exit(1)
