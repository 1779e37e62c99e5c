"""The flags that describe a session, and the request body that they make."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.cli._flags import option
from treecast.cli._job import named_values
from treecast.cli._names import address_of, host_name, host_names, short
from treecast.cli._remote import completer

if TYPE_CHECKING:
    from treecast.testbed.client import Client

_HOSTS, _SERVICE = "Hosts", "Service"
_METRICS = {"delay": "delay_ms", "jitter": "jitter_ms"}  # as 'treecast solve' spells them
_FIELDS = {  # by flag
    "source": "sources",
    "dest": "destinations",
    "origin": "origin",
    "group": "group",
    "vlan": "vlan",
    "name": "name",
    "path_bound": "path_bounds",
    "tree_bound": "tree_bounds",
    "bandwidth": "bandwidth_mbps",
    "protection": "protection",
    "igmp": "igmp",
    "algorithm": "algorithm",
    "objective": "objective",
    "time_limit": "time_limit",
    "seed": "seed",
    "option": "options",
}
_RESETTABLE = [flag.replace("_", "-") for flag in _FIELDS if flag not in ("source", "group")]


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
        "none (the default), or link: a detour round each link.",
        autocompletion=lambda: ["none", "link"],
    ),
]
Reset = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FLAG",
        help="Return a flag, such as bandwidth, to its default. Repeatable.",
        show_default=False,
        autocompletion=lambda: _RESETTABLE,
    ),
]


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
    if flag in ("path_bound", "tree_bound", "option"):
        example = "epsilon=0.2" if flag == "option" else "delay_ms=20"
        pairs = named_values(value, f"--{flag.replace('_', '-')}", example)
        merged = old.get(_FIELDS[flag], {}) | {_METRICS.get(k, k): v for k, v in pairs.items()}
        return {name: each for name, each in merged.items() if each is not None}
    return value
