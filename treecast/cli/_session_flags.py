"""The flags that describe a session, and the request body that they make."""

from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.cli import _flags
from treecast.cli._flags import option
from treecast.cli._job import named_values
from treecast.cli._names import address_of, host_name, host_names, short
from treecast.cli._remote import completer

if TYPE_CHECKING:
    from treecast.testbed.client import Client

_HOSTS, _SERVICE = "Hosts", "Service"
_METRICS = {"delay": "delay_ms", "jitter": "jitter_ms"}  # as 'treecast solve' spells them


def _sessions(client: "Client") -> Iterator[tuple[str, str]]:
    return ((session["id"], session["group"]) for session in client.sessions())


def _hosts(client: "Client") -> Iterator[tuple[str, str]]:
    return ((address_of(h), short(h["dpid"])) for h in client.topology()["hosts"])


def _host_flag(names: str, help: str) -> Any:
    return option(_HOSTS, names, "HOST", help, autocompletion=completer(_hosts))


def _argument(metavar: str, help: str, candidates: Any) -> Any:
    return typer.Argument(
        metavar=metavar, help=help, show_default=False, autocompletion=completer(candidates)
    )


_HOST_HELP = "An IP address, a MAC address, or a port such as s3:1. Repeat it, or use commas."

Session = Annotated[str, _argument("SESSION", "Its id, name or group.", _sessions)]
Sessions = Annotated[list[str], _argument("SESSION...", "Ids, names or groups.", _sessions)]
Hosts = Annotated[list[str], _argument("HOST...", _HOST_HELP, _hosts)]
AsSource = Annotated[bool, typer.Option("--source", "-s", help="The hosts are sources.")]
Sources = Annotated[list[str] | None, _host_flag("--source -s", _HOST_HELP)]
Destinations = Annotated[list[str] | None, _host_flag("--dest -d", "Named like a source.")]
Origin = Annotated[
    str | None, _host_flag("--origin", "Feeds the sources, which process its stream.")
]
_FromOrigin = Annotated[
    bool | None,
    option(_HOSTS, "--from-origin/--from-servers", None, "Where a chain's bounds and costs start."),
]
Igmp = Annotated[
    bool | None,
    option(_HOSTS, "--igmp/--no-igmp", None, "Also serve hosts that join by IGMP or MLD."),
]
Group = Annotated[
    str | None, option(_SERVICE, "--group -g", "ADDRESS", "IPv4 or IPv6. By default, a free one.")
]
Vlan = Annotated[int | None, option(_HOSTS, "--vlan", "ID", "The hosts' tag, if they have one.")]
Name = Annotated[str | None, option(_SERVICE, "--name -n", "TEXT", "For people to know it by.")]
PathBounds = Annotated[
    list[str] | None,
    option(
        _SERVICE,
        "--path-bound",
        "METRIC=N",
        "A limit on each path's delay_ms, jitter_ms, loss or hops. Repeatable; 'none' lifts one.",
    ),
]
TreeBounds = Annotated[
    list[str] | None, option(_SERVICE, "--tree-bound", "METRIC=N", "The same for the whole forest.")
]
Bandwidth = Annotated[
    float | None,
    option(_SERVICE, "--bandwidth", "MBPS", "Reserved on each link, and enforced at each source."),
]
Protection = Annotated[
    str | None,
    option(
        _SERVICE,
        "--protection",
        "KIND",
        "none (the default); link or node, for detours round each; dual, for two disjoint copies.",
        autocompletion=lambda: ["none", "link", "node", "dual"],
    ),
]
_Objective = Annotated[
    str | None,
    option(
        _SERVICE,
        "--objective",
        "NAME",
        "cost (the default); congestion, to avoid load; theta, the largest share of a tree bound.",
        autocompletion=lambda: ["cost", "congestion", "theta"],
    ),
]
_Stripes = Annotated[
    int | None, option(_SERVICE, "--stripes", "N", "The most forests to divide the data among.")
]
_BackupGroup = Annotated[
    str | None, option(_SERVICE, "--backup-group", "ADDRESS", "With dual: the second copy's.")
]
_SourceTimeout = Annotated[
    float | None,
    option(_SERVICE, "--source-timeout", "SECONDS", "Replace a source that is silent so long."),
]
_DestinationBounds = Annotated[
    list[str] | None,
    option(
        _SERVICE, "--dest-bound", "HOST,METRIC=N", "One host's own, in place of the path bounds."
    ),
]
_FLAGS: dict[str, tuple[str, Any]] = {  # each with its field in the body
    "source": ("sources", Sources),
    "dest": ("destinations", Destinations),
    "origin": ("origin", Origin),
    "from_origin": ("from_origin", _FromOrigin),
    "igmp": ("igmp", Igmp),
    "group": ("group", Group),
    "vlan": ("vlan", Vlan),
    "name": ("name", Name),
    "path_bound": ("path_bounds", PathBounds),
    "dest_bound": ("destination_bounds", _DestinationBounds),
    "tree_bound": ("tree_bounds", TreeBounds),
    "bandwidth": ("bandwidth_mbps", Bandwidth),
    "protection": ("protection", Protection),
    "backup_group": ("backup_group", _BackupGroup),
    "source_timeout": ("source_timeout_s", _SourceTimeout),
    "objective": ("objective", _Objective),
    "stripes": ("stripes", _Stripes),
    "time_limit": ("time_limit", _flags.TimeLimit),
    "seed": ("seed", _flags.Seed),
    "option": ("options", _flags.Options),
}
_FIELDS = {flag: field for flag, (field, _) in _FLAGS.items()} | {"algorithm": "algorithm"}
_RESETTABLE = [flag.replace("_", "-") for flag in _FIELDS if flag not in ("source", "group")]
Reset = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FLAG",
        help="Return a flag, such as bandwidth, to its default. Repeatable.",
        show_default=False,
        autocompletion=lambda: _RESETTABLE,
    ),
]


def takes_a_body(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of a session's body. It finds them in its context."""

    @wraps(command)
    def call(**given: Any) -> None:
        command(**{name: value for name, value in given.items() if name not in _FLAGS})

    own = list(signature(command).parameters.values())
    at = sum(each.default is Parameter.empty for each in own)
    more = (
        Parameter(flag, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=kind)
        for flag, (_, kind) in _FLAGS.items()
    )
    call.__signature__ = Signature([*own[:at], *more, *own[at:]])  # type: ignore[attr-defined]
    return call


def session_body(flags: Mapping[str, Any], old: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the fields that the flags give. Bounds and options are added to the ``old`` ones."""
    given = {flag: flags[flag] for flag in _FIELDS if flags.get(flag) not in (None, (), [])}
    if old is None and "source" not in given:
        raise InvalidInput("a session needs a --source; 'treecast topology hosts' lists hosts")
    body = {_FIELDS[flag]: _value(flag, value, old or {}) for flag, value in given.items()}
    if old and body.get("algorithm", old["algorithm"]) != old["algorithm"] and old["options"]:
        body["options"] = _value("option", flags["option"], {})  # the old ones were another's
    for word in flags.get("reset") or ():
        if word not in _RESETTABLE:
            known = ", ".join(_RESETTABLE)
            raise InvalidInput(f"--reset takes one of {known}{suggestion(word, _RESETTABLE)}")
        if word.replace("-", "_") in given:
            raise InvalidInput(f"--{word} and --reset {word} contradict each other")
        body[_FIELDS[word.replace("-", "_")]] = None
    return body


def _value(flag: str, value: Any, old: Mapping[str, Any]) -> Any:
    if flag in ("source", "dest"):
        return host_names(value)
    if flag == "origin":
        return host_name(value)
    if flag == "dest_bound":
        bounds = dict(old.get("destination_bounds", {}))
        for host, comma, bound in (word.partition(",") for word in value):
            if not comma:
                raise InvalidInput("--dest-bound takes HOST,METRIC=N, such as 10.0.0.7,delay_ms=5")
            own = {"path_bounds": bounds.get(name := host_name(host), {})}
            bounds[name] = _value("path_bound", [bound], own)
        return {name: own for name, own in bounds.items() if own}
    if flag in ("path_bound", "tree_bound", "option"):
        example = "epsilon=0.2" if flag == "option" else "delay_ms=20"
        pairs = named_values(value, f"--{flag.replace('_', '-')}", example)
        merged = old.get(_FIELDS[flag], {}) | {_METRICS.get(k, k): v for k, v in pairs.items()}
        return {name: each for name, each in merged.items() if each is not None}
    return value
