"""``treecast trace``, ``groups`` and ``events``: what a controller sees, and what it has seen."""

import json
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli._names import host_name, short
from treecast.cli._results import print_json
from treecast.cli._text import number, print_table, printable, say

if TYPE_CHECKING:
    from treecast.testbed.client import Client, Json

_PANEL = "Which"
_MOST_NAMED, _WAIT_S, _PAGE = 4, 20, 1000


def register(app: typer.Typer) -> None:
    app.command(epilog=remote.epilog("trace 239.1.1.1 10.0.0.7"))(trace)
    app.command(epilog=remote.epilog("groups"))(groups)
    app.command(epilog=remote.epilog("events --follow", "events --session feed -n 20"))(events)


@remote.command
def trace(
    ctx: typer.Context,
    group: Annotated[str, typer.Argument(metavar="GROUP", show_default=False)],
    host: Annotated[str, typer.Argument(metavar="HOST", show_default=False)],
    source: Annotated[
        str | None, flags.option(_PANEL, "--source -s", "HOST", "Only this source's stream.")
    ] = None,
    vlan: Annotated[int | None, flags.option(_PANEL, "--vlan", "ID", "By default, any.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Say why a host does not get a group's stream. It exits with 1 if something is wrong."""
    with remote.controller(ctx) as client:
        answer = client.trace(
            group, host_name(host), vlan=vlan, source=source and host_name(source)
        )
    if as_json:
        print_json(answer)
    else:
        if hops := answer["hops"]:
            columns = "in_port", "out_port", "packets", "packets_per_s", "meter_dropped"
            rows = ([short(hop["dpid"]), *(_cell(hop[name]) for name in columns)] for hop in hops)
            print_table(["switch", "in", "out", "packets", "a second", "dropped"], rows, text=(0,))
            print()
        print(printable(short(answer["reason"] or f"{host} gets {group} from {answer['source']}")))
    if not answer["delivered"]:
        raise typer.Exit(1)


def _cell(value: float | None) -> str:
    return "-" if value is None else number(value)


@remote.command
def groups(
    ctx: typer.Context,
    as_json: flags.Json = False,
) -> None:
    """List every group that has a sender or a member, with or without a session."""
    with remote.controller(ctx) as client:
        found = client.groups()
    if as_json:
        print_json({"groups": found})
    elif found:
        lists = "senders", "members", "sessions"
        rows = ([it["group"], _cell(it["vlan"]), *(_some(it[n]) for n in lists)] for it in found)
        print_table(["group", "VLAN", *lists], rows, text=(0, 2, 3, 4))
    else:
        say("no host sends to a group, or has joined one")


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return short(", ".join(names[:_MOST_NAMED]) or "-") + f" and {more:,} more" * (more > 0)


@remote.command
def events(
    ctx: typer.Context,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on with new ones.")] = False,
    limit: Annotated[
        int, flags.option(_PANEL, "--limit -n", "N", "The last so many; 50 by default.", min=1)
    ] = 50,
    session: Annotated[
        str | None, flags.option(_PANEL, "--session", "SESSION", "Its id, name or group.")
    ] = None,
    link: Annotated[str | None, flags.option(_PANEL, "--link", "LINK", "Such as s1-s2.")] = None,
    kind: Annotated[
        str | None, flags.option(_PANEL, "--kind", "KINDS", "Such as link-down,link-up.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Show what has happened, oldest first. With --follow and --json, each event is a line."""
    with remote.controller(ctx) as client:
        if session and not re.fullmatch("[0-9a-f]{11,16}", session):  # one that is gone has its id
            session = remote.find_session(client, session)["id"]
        if link:
            link = remote.find_link(client.topology(down=True), link)["id"]
        filters = {"session": session, "link": link, "kind": kind}
        found = _last(client, limit, filters)
        if as_json and not follow:
            print_json({"events": found})
            return
        last = 0
        while found or follow:
            for event in found:
                print(json.dumps(event) if as_json else _line(event), flush=True)
                last = event["id"]
            found = (
                client.events(after=last, wait=_WAIT_S, limit=_PAGE, **filters) if follow else []
            )


def _last(client: "Client", count: int, filters: dict[str, Any]) -> "list[Json]":
    found: list[Json] = []
    while len(found) < count:
        cursor, limit = found[-1]["id"] if found else None, min(_PAGE, count - len(found))
        found += (page := client.events(limit=limit, cursor=cursor, **filters))
        if len(page) < limit:
            break
    return found[::-1]


def _line(event: "Json") -> str:
    about = f"{event['name']} ({event['session']}): " if event["session"] else ""
    by = f", by {event['by']}" if event["by"] else ""
    return printable(f"{event['at']}  {event['kind']:<18}  {about}{short(event['detail'])}{by}")
