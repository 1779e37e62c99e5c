"""``treecast topology``: the network as a running controller sees it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Annotated, Any

import typer

from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli._names import short
from treecast.cli._results import print_json
from treecast.cli._text import number, print_table, say

_ABILITIES = {"groups": "groups", "failover_groups": "failover", "meters": "meters"}
_LAST_PHYSICAL_PORT = 0xFFFFFF00

_Json = Mapping[str, Any]


class _Part(StrEnum):
    SWITCHES = "switches"
    LINKS = "links"
    HOSTS = "hosts"


def register(app: typer.Typer) -> None:
    examples = "topology", "topology links", "topology hosts --json --api 10.1.0.1:8080"
    app.command(epilog=remote.epilog(*examples))(topology)


@remote.command
def topology(
    ctx: typer.Context,
    part: Annotated[_Part | None, typer.Argument(help="Only this.", show_default=False)] = None,
    as_json: flags.Json = False,
) -> None:
    """List a running controller's switches, live links and known hosts."""
    with remote.controller(ctx) as client:
        network = client.topology()
    if as_json:
        print_json({part: network[part]} if part else network)
        return
    parts = [part] if part else list(_Part)
    gap = ""
    for each in parts if network["switches"] else [_Part.SWITCHES]:
        header, rows, text, absence = _TABLES[each]
        if network[each]:
            print(end=gap)
            print_table(header, rows(network), text)
            gap = "\n"
        else:
            say(absence)


def _switch_rows(network: _Json) -> Iterator[list[str]]:
    ends = [(link[end], link[f"{end}_port"]) for link in network["links"] for end in ("src", "dst")]
    taken = {*ends, *((host["dpid"], host["port"]) for host in network["hosts"])}
    links = Counter(dpid for dpid, _ in ends)
    hosts = Counter(host["dpid"] for host in network["hosts"])
    for switch in network["switches"]:
        dpid = switch["dpid"]
        ports = [port for port in switch["ports"] if port["number"] <= _LAST_PHYSICAL_PORT]
        unused = [p["number"] for p in ports if p["up"] and (dpid, p["number"]) not in taken]
        down = [port["number"] for port in ports if not port["up"]]
        abilities = [word for field, word in _ABILITIES.items() if switch[field]]
        blocked = [port["number"] for port in ports if port.get("role") == "blocked"]
        lists = (",".join(map(str, each)) or "-" for each in (unused, down, abilities, blocked))
        yield [short(dpid), dpid, str(links[dpid]), str(hosts[dpid]), *lists]


def _link_rows(network: _Json) -> Iterator[list[str]]:
    for link in network["links"]:
        load, reserved = (max(link[field].values()) for field in ("load_mbps", "reserved_mbps"))
        capacity = link["capacity_mbps"]
        yield [
            short(link["id"]),
            "drained" if link["drained"] else "up",
            number(link["cost"]),
            f"{link['delay_ms']:.2f}",
            f"{load:.2f}",
            number(reserved),
            "-" if capacity is None else number(capacity),
            str(link["sessions"]),
        ]


def _host_rows(network: _Json) -> Iterator[list[str]]:
    for host in network["hosts"]:
        port = f"{short(host['dpid'])}:{host['port']}"
        more = str(host.get("vlan") or "-"), ",".join(host.get("ipv6", ())) or "-"
        yield [host["ip"] or "-", host["mac"], port, "up" if host["up"] else "down", *more]


_TABLES = {  # the header, the rows, the columns of text, and what to say if there is no row
    _Part.SWITCHES: (
        ["switch", "dpid", "links", "hosts", "unused", "down", "supports", "blocked"],
        _switch_rows,
        (0, 1, 4, 5, 6, 7),
        "no switch has connected",
    ),
    _Part.LINKS: (
        ["link", "state", "cost", "delay_ms", "load_mbps", "reserved", "capacity", "sessions"],
        _link_rows,
        (0, 1),
        "no link has been found",
    ),
    _Part.HOSTS: (
        ["host", "mac", "port", "state", "vlan", "ipv6"],
        _host_rows,
        (0, 1, 2, 3, 5),
        "no host has spoken yet; a session may still name one by its address or its port",
    ),
}
