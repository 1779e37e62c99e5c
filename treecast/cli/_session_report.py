"""Sessions and plans, for people to read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from treecast.cli._names import short
from treecast.cli._text import counted, number, print_table, printable

Json = Mapping[str, Any]


def title(session: Json) -> str:
    name = f" {session['name']!r}" if session["name"] else ""
    return printable(f"session {session['id']}{name} on {_group(session)}")


def _group(session: Json) -> str:
    return str(session["group"]) + (f" in VLAN {vlan}" if (vlan := session.get("vlan")) else "")


def _served(plan: Json) -> str:
    served = len(plan["forest"]["source_of"])
    return f"{served}/{served + len(plan['unreachable'])}"


def _size(forest: Json) -> str:
    return f"{counted(len(forest['links']), 'link')}, cost {number(forest['cost'])}"


def summary(session: Json) -> str:
    reach = f"{_served(session)} destinations served"
    return f"{title(session)}: {session['state']}, {reach}, {_size(session['forest'])}"


def print_sessions(sessions: Iterable[Json]) -> None:
    header = "id", "state", "group", "sources", "served", "links", "cost", "packets", "name"
    rows = [
        [
            *(session["id"], session["state"], _group(session)),
            str(len(session["sources"])),
            _served(session),
            str(len(session["forest"]["links"])),
            number(session["forest"]["cost"]),
            f"{session['counters']['packets']:,}",
            session["name"] or "-",
        ]
        for session in sessions
    ]
    print_table(header, rows, text=(0, 1, 2, 8))


def print_session(session: Json, topology: Json) -> None:
    counters, change = session["counters"], session["last_change"]
    print(f"{title(session)}: {session['state']}")
    traffic = f"{counted(counters['packets'], 'packet')}, {counted(counters['bytes'], 'byte')}"
    facts = {
        "traffic": traffic,
        "created": session["created_at"] + ", by its sender" * session["automatic"],
        "last change": change
        and f"{change['at']}, in {number(change['took_ms'])} ms: {short(change['cause'])}",
    }
    _print_route(session, topology, facts)


def print_plan(plan: Json, topology: Json) -> None:
    print(f"planned in {number(plan['took_ms'])} ms, and not installed")
    _print_route(plan, topology, {})


def print_facts(facts: Json) -> None:
    for name, value in facts.items():
        if value:
            print(f"  {name:<12} {printable(value)}")


def _print_route(plan: Json, topology: Json, more: Json) -> None:
    failover, feed = plan["failover"], plan["feed"]
    redundancy, stripes = plan.get("redundancy"), plan.get("stripes", ())
    options = [f"{name}={value}" for name, value in plan["options"].items()]
    facts = {
        "origin": feed and f"{short(plan['origin'])}, by a feed of {_size(feed)}",
        "sources": short(", ".join(plan["sources"])),
        "algorithm": " ".join([plan["algorithm"], *options]),
        "forest": _size(plan["forest"]),
        "reserved": plan["bandwidth_mbps"] and f"{number(plan['bandwidth_mbps'])} Mbit/s",
        "protection": failover and _protection(failover),
        "second copy": redundancy and _second_copy(plan, redundancy),
        "silent": short(", ".join(plan.get("silent_sources", ()))),
        "IGMP": plan["igmp"] and "hosts may join",
    }
    print_facts({**facts, **more})
    if len(stripes) > 1:
        _print_part(["stripe", "share", "Mbit/s", "forest"], map(_stripe_row, stripes), (0, 3))
    _print_part(["destination", "source", "path"], _destination_rows(plan, topology), (0, 1, 2))
    _print_part(["bound", "limit", "used"], _bound_rows(plan), (0,))
    _print_part(["link", "detour"], _detour_rows(failover) if failover else (), (0, 1))
    _print_part(["destination", "both copies cross"], _shared_rows(redundancy), (0, 1))


def _print_part(header: list[str], rows: Iterable[list[str]], text: Sequence[int]) -> None:
    if listed := list(rows):
        print()
        print_table(header, listed, text)


def _protection(failover: Json) -> str:
    protected = len(failover["detours"])
    return f"{protected} of {counted(protected + len(failover['unprotected']), 'link')}"


def _second_copy(plan: Json, redundancy: Json) -> str:
    paths = "disjoint" if redundancy["disjoint"] else "not all disjoint"
    to = f" to {plan['backup_group']}" if plan["backup_group"] else ""
    return f"{_size(plan['backup'])}{to}; {paths}, skew up to {number(redundancy['skew_ms'])} ms"


def _shared_rows(redundancy: Json | None) -> Iterator[list[str]]:
    for host, copies in redundancy["destinations"].items() if redundancy else ():
        if shared := [*copies["shared_switches"], *copies["shared_links"]]:
            yield [short(host), short(", ".join(shared)) if copies["copies"] > 1 else "one copy"]


def _stripe_row(stripe: Json) -> list[str]:
    rate = "-" if stripe["rate_mbps"] is None else number(stripe["rate_mbps"])
    return [stripe["group"], f"{stripe['share']:.1%}", rate, _size(stripe["forest"])]


def _path(dpids: Iterable[str]) -> str:
    return short(" > ".join(dpids))


def _destination_rows(plan: Json, topology: Json) -> Iterator[list[str]]:
    switch_of = {
        name: host["dpid"]
        for host in topology["hosts"]
        for name in (host["ip"], host["mac"], *host.get("ipv6", ()))
        if host.get("vlan") == plan.get("vlan")
    }
    parents = {(link["source"], link["dst"]): link["src"] for link in plan["forest"]["links"]}
    by_igmp = set(plan.get("members", ()))

    def label(host: str) -> str:
        return short(host) + " (IGMP)" * (host in by_igmp)

    for host, source in plan["forest"]["source_of"].items():
        path = [switch_of.get(host, host.partition(":")[0])]  # else a port names it
        while (source, path[-1]) in parents:
            path.append(parents[source, path[-1]])
        yield [label(host), short(source), _path(reversed(path))]
    for host, reason in plan["unreachable"].items():
        yield [label(host), "-", f"unreachable: {short(reason)}"]


def _bound_rows(plan: Json) -> Iterator[list[str]]:
    for where, bounds, used in (
        ("on each path", plan["path_bounds"], plan["forest"]["worst_path"]),
        ("over the forest", plan["tree_bounds"], plan["forest"]["totals"]),
    ):
        for metric, limit in bounds.items():
            yield [f"{metric} {where}", number(limit), number(used[metric])]


def _detour_rows(failover: Json) -> Iterator[list[str]]:
    for detour in failover["detours"]:
        link, hops = detour["link"], detour["path"]
        branches: list[list[str]] = []
        for hop in hops:
            if not branches or branches[-1][-1] != hop["src"]:
                branches.append([hop["src"]])
            branches[-1].append(hop["dst"])
        path = ", ".join(map(_path, branches))
        note = "" if detour["keeps_bounds"] else " (breaks a bound)"
        note += "" if detour.get("fits", True) else " (lacks bandwidth)"
        yield [_path([link["src"], link["dst"]]), path + note]
    for link in failover["unprotected"]:
        yield [_path([link["src"], link["dst"]]), "none"]


def print_comparison(plans: Sequence[Json], refusals: Mapping[str, Exception]) -> None:
    header = ["algorithm", "cost", "links", "max delay_ms", "max hops", "ms"]
    rows = (
        [
            plan["algorithm"],
            number(plan["forest"]["cost"]),
            str(len(plan["forest"]["links"])),
            *(number(plan["forest"]["worst_path"][metric]) for metric in ("delay_ms", "hops")),
            f"{plan['took_ms']:,.1f}",
        ]
        for plan in plans
    )
    print_table(header, rows, text=(0,))
    if refusals:
        print("", *(printable(f"{name}: {error}") for name, error in refusals.items()), sep="\n")
