"""``treecast session``: the multicast sessions of a running controller."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError
from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli import _session_flags as spec
from treecast.cli import _session_report as report
from treecast.cli._names import host_names, short
from treecast.cli._results import print_json
from treecast.cli._text import say

if TYPE_CHECKING:
    from treecast.testbed.client import Client, Json

_STATES = ["active", "degraded", "pending"]
_EXACT_TIME_LIMIT_S = 10  # in a comparison, as in 'treecast compare'
_CREATE = "session create -s 10.0.0.1 -d 10.0.0.7,10.0.0.9 --name feed"

_Algorithm = Annotated[str | None, flags.algorithm_flag("By default, auto.")]

_app = typer.Typer(
    help="Create, inspect and change the sessions of a running controller.",
    epilog=remote.epilog(_CREATE, "session join feed 10.0.0.12", "session show feed"),
    no_args_is_help=True,
)


def register(app: typer.Typer) -> None:
    app.add_typer(_app, name="session")


def _command(name: str, *examples: str) -> Any:
    return lambda own: _app.command(name, epilog=remote.epilog(*examples))(remote.command(own))


def _show(client: "Client", session: "Json", as_json: bool) -> None:
    if as_json:
        print_json(session)
    else:
        report.print_session(session, client.topology())


def _confirm(session: "Json", as_json: bool) -> None:
    if as_json:
        print_json(session)
    else:
        print(report.summary(session))


@_command(
    "create",
    _CREATE,
    "session create -s 10.0.0.1,10.0.0.2 -g 239.1.1.1 --igmp --protection link",
    "session create -s 10.0.0.1 -d 10.0.0.7,10.0.0.9 --stripes 3 --json",
    "session create -s s1:1 -d s7:1 --path-bound delay_ms=20 --bandwidth 8 --json",
)
@spec.takes_a_body
def create(
    ctx: typer.Context,
    algorithm: _Algorithm = None,
    idempotency_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="Repeated with one key, it makes one session.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Create a session. It is forwarding by the time that this returns."""
    with remote.controller(ctx) as client:
        body = spec.session_body(ctx.params)
        _show(client, client.create_session(idempotency_key=idempotency_key, **body), as_json)


@_command(
    "plan",
    "session plan -s 10.0.0.1 -d 10.0.0.7,10.0.0.9 --path-bound hops=4",
    "session plan -s 10.0.0.1,10.0.0.2 -d 10.0.0.7,10.0.0.9 -a all",
)
@spec.takes_a_body
def plan(
    ctx: typer.Context,
    algorithm: Annotated[
        list[str] | None, flags.algorithm_flag("Name several, or 'all', to compare them.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Show the route that a session would get, or compare algorithms. Nothing is installed."""
    names = [each.strip() for word in algorithm or ["auto"] for each in word.split(",")]
    with remote.controller(ctx) as client:
        body = spec.session_body(ctx.params)
        if len(names) > 1 or names == ["all"]:
            _compare(client, body, names, as_json)
        elif as_json:
            print_json(client.plan(**body | {"algorithm": names[0]}))
        else:
            report.print_plan(client.plan(**body | {"algorithm": names[0]}), client.topology())


def _compare(client: "Client", body: "Json", names: list[str], as_json: bool) -> None:
    offered = client.request("GET", "/api/v1/algorithms")["algorithms"]
    options = {each["name"]: each["options"] for each in offered}
    if unknown := body.get("options", {}).keys() - set().union(*options.values()):
        raise InvalidInput(f"--option: no algorithm takes {min(unknown)!r}")
    everything = names == ["all"]
    plans: list[Json] = []
    refusals: dict[str, TreecastError] = {}
    for name in options if everything else dict.fromkeys(names):
        own = {k: v for k, v in body.get("options", {}).items() if k in options.get(name, ())}
        limit = {"time_limit": _EXACT_TIME_LIMIT_S} if name == "exact" else {}
        try:
            plans.append(client.plan(**limit | body | {"algorithm": name, "options": own}))
        except (Infeasible, NoRouteFound) as error:
            refusals[name] = error
        except InvalidInput as error:
            if not (everything and str(error).startswith("algorithm:")):  # it does not apply
                raise
    if not plans:
        raise min(refusals.values(), key=lambda error: not isinstance(error, Infeasible))
    plans.sort(key=lambda each: each["forest"]["cost"])
    if as_json:
        refused = {name: remote.problem_of(error) for name, error in refusals.items()}
        print_json({"plans": plans, "refused": refused})
    else:
        report.print_comparison(plans, refusals)


@_command("list", "session list", "session list --state degraded --json")
def list_sessions(
    ctx: typer.Context,
    state: Annotated[
        str | None,
        typer.Option(
            "--state",
            metavar="STATE",
            help="Only those that are active, degraded or pending.",
            autocompletion=lambda: _STATES,
        ),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the sessions, oldest first."""
    with remote.controller(ctx) as client:
        if state not in (None, *_STATES):
            raise InvalidInput(f"--state takes one of {', '.join(_STATES)}, not {state!r}")
        sessions = [each for each in client.sessions() if state in (None, each["state"])]
    if as_json:
        print_json({"sessions": sessions})
    elif sessions:
        report.print_sessions(sessions)
    else:
        say(f"no session is {state}" if state else "there are no sessions")


@_command("show", "session show feed", "session show 239.1.1.1 --json")
def show(
    ctx: typer.Context,
    session: spec.Session,
    as_json: flags.Json = False,
) -> None:
    """Show a session: each destination's path, the bounds, detours and counters."""
    with remote.controller(ctx) as client:
        _show(client, remote.find_session(client, session), as_json)


@_command(
    "change",
    "session change feed --protection link --path-bound delay_ms=15",
    "session change feed --path-bound hops=none --reset bandwidth",
)
@spec.takes_a_body
def change(
    ctx: typer.Context,
    session: spec.Session,
    algorithm: _Algorithm = None,
    reset: spec.Reset = None,
    as_json: flags.Json = False,
) -> None:
    """Change what the flags name. --source and --dest replace the whole list."""
    with remote.controller(ctx) as client:
        old = remote.find_session(client, session)
        if not (changes := spec.session_body(ctx.params, old)):
            raise InvalidInput("give a flag to change; 'treecast session reroute' needs none")
        _show(client, client.change_session(old["id"], **changes), as_json)


@_command("reroute", "session reroute feed")
def reroute(
    ctx: typer.Context,
    session: spec.Session,
    as_json: flags.Json = False,
) -> None:
    """Move a session to the best forest for the network as it is now."""
    with remote.controller(ctx) as client:
        _confirm(client.change_session(remote.find_session(client, session)["id"]), as_json)


def _membership(verb: str) -> Any:
    def command(
        ctx: typer.Context,
        session: spec.Session,
        hosts: spec.Hosts,
        as_source: spec.AsSource = False,
        as_json: flags.Json = False,
    ) -> None:
        with remote.controller(ctx) as client:
            found, names = remote.find_session(client, session), host_names(hosts)
            role = "sources" if as_source else "destinations"
            for done, host in enumerate(names):
                try:
                    found = getattr(client, verb)(found["id"], host, role)
                except TreecastError:
                    if done:
                        say(f"only {short(', '.join(names[:done]))} could {verb}")
                    raise
            _confirm(found, as_json)

    command.__doc__ = {
        "join": "Add destinations, or sources. The others keep their paths, if the bounds allow.",
        "leave": "Remove destinations, or sources.",
    }[verb]
    return command


for _verb in ("join", "leave"):
    _examples = f"session {_verb} feed 10.0.0.12 s4:1", f"session {_verb} feed 10.0.0.2 --source"
    _command(_verb, *_examples)(_membership(_verb))


@_command("delete", "session delete feed", "session delete 239.1.1.1 239.1.1.2")
def delete(
    ctx: typer.Context,
    sessions: spec.Sessions,
    as_json: flags.Json = False,
) -> None:
    """Delete sessions, and their rules. If one name is wrong, none is deleted."""
    with remote.controller(ctx) as client:
        found = {
            each["id"]: each for each in (remote.find_session(client, name) for name in sessions)
        }
        for session_id, session in found.items():
            client.delete_session(session_id)
            (say if as_json else print)(f"deleted {report.title(session)}")
    if as_json:
        print_json({"deleted": list(found)})
