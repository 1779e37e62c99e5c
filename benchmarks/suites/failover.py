"""How long a stream stops at a failure, beside a hand-installed fast-failover group. Needs root."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle, islice, pairwise
from statistics import median
from typing import Any, NamedTuple, TypeVar

import networkx as nx

import treecast
from benchmarks.report import BenchmarkError, Report
from treecast.testbed.cables import Cable
from treecast.testbed.client import Json
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError, require_lab
from treecast.testbed.stream import Stream
from treecast.testbed.waiting import wait_for

_GROUP = "239.1.1.1"
_SOURCES, _DESTINATIONS = ("h1", "h2"), ("h4", "h8", "h12", "h13", "h15")
_PPS = 1000
_SETTLING = 150  # packets that each destination must get before a failure, and after it
_REPAIR_MS, _PROTECTION_MS, _SILENT_MS = 150, 60, 500
_SOURCE_TIMEOUT_S = 1
_T = TypeVar("_T")


class _Gap(NamedTuple):
    """At the destination that was hit hardest."""

    ms: float
    duplicated: int
    lost: int


def _gap(stream: Stream, fail: Callable[[], object]) -> _Gap:
    stream.wait_until_flowing(more=_SETTLING)
    stream.reports(reset=True)
    stream.wait_until_flowing(more=10)
    fail()
    stream.wait_until_flowing(more=_SETTLING)
    reports = stream.reports().values()
    received = [got for report in reports for got in report.sources.values()]
    return _Gap(
        max(report.gap_ms for report in reports),
        max(got.duplicated for got in received),
        max(got.lost for got in received),
    )


@contextmanager
def _session(lab: Lab, sources: int = 1, **fields: Any) -> Iterator[tuple[Json, Stream]]:
    senders = _SOURCES[:sources]
    hosts: Json = {"sources": lab.ips(*senders), "destinations": lab.ips(*_DESTINATIONS)}
    session = lab.api.create_session(group=_GROUP, **hosts, **fields)
    with Stream(lab, _GROUP, senders=senders, receivers=_DESTINATIONS, pps=_PPS) as stream:
        yield session, stream
    lab.api.delete_session(session["id"])


def _cables(lab: Lab, session: Json) -> list[Cable]:
    links = (k for part in (session["forest"], session["backup"]) if part for k in part["links"])
    return list(dict.fromkeys(filter(None, map(lab.cable_of, links))))


def _in_turn(
    lab: Lab, session: Json, parts: Callable[[Lab, Json], list[_T]], repeats: int
) -> Iterator[_T]:
    """Yield one part of the route after another. After each, route afresh on the mended network."""
    for number in range(repeats):
        choices = parts(lab, session)
        yield choices[number % len(choices)]
        lab.wait_for_discovery()
        wait_for(lambda: all(h["up"] for h in lab.api.topology()["hosts"]), "the hosts' ports")
        session = lab.api.change_session(session["id"])


def _used_sources(lab: Lab, session: Json) -> list[str]:
    return sorted(set(map(lab.host_name, session["forest"]["source_of"].values())))


def _plug_in(lab: Lab, cable: Cable) -> None:
    cable.up()
    wait_for(lambda: lab.is_live(cable), f"{cable} to come up")


def _undisturbed(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab) as (_, stream):
        for _ in range(repeats):
            yield _gap(stream, lambda: None)


def _link_repair(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab) as (session, stream):
        for cable in _in_turn(lab, session, _cables, repeats):
            yield _gap(stream, cable.down)
            cable.up()


def _silent_link(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab) as (session, stream):
        for cable in _in_turn(lab, session, _cables, repeats):
            yield _gap(stream, cable.silence)
            cable.silence(False)


def _transit_switches(lab: Lab, session: Json) -> list[str]:
    crossed = {end.switch for cable in _cables(lab, session) for end in cable.ends}
    return sorted(crossed - {lab.hosts[host].switch for host in (*_SOURCES, *_DESTINATIONS)})


def _power_cut(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab) as (session, stream):
        for switch in _in_turn(lab, session, _transit_switches, repeats):
            yield _gap(stream, partial(lab.stop_switch, switch))
            lab.start_switch(switch)


def _crash(lab: Lab, repeats: int) -> Iterator[_Gap]:
    """The switch loses its rules and its controller at once, while its ports stay up."""
    with _session(lab) as (session, stream):
        for switch in _in_turn(lab, session, _transit_switches, repeats):
            yield _gap(stream, partial(lab.ovs.set_controllers, [switch], []))
            lab.ovs.set_controllers([switch], [lab.controller.target])


def _source_failover(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab, sources=2) as (session, stream):
        for source in _in_turn(lab, session, _used_sources, repeats):
            yield _gap(stream, partial(lab.set_host_port, source, up=False))
            lab.set_host_port(source, up=True)


def _protection(lab: Lab, repeats: int, kind: str = "link", silent: bool = False) -> Iterator[_Gap]:
    with _session(lab, protection=kind) as (session, stream):
        cables = _cables(lab, session)
        lab.controller.kill()
        for cable in islice(cycle(cables), max(repeats, len(cables))):
            yield _gap(stream, cable.silence if silent else cable.down)
            cable.silence(False)
            _plug_in(lab, cable)
        lab.controller.start()
        lab.wait_for_discovery()


def _switch_protection(lab: Lab, repeats: int, kind: str) -> Iterator[_Gap]:
    """The switch loses its rules with its power, so the controller comes back each time."""
    with _session(lab, protection=kind) as (session, stream):
        for switch in _in_turn(lab, session, _transit_switches, repeats):
            lab.controller.kill()
            yield _gap(stream, partial(lab.stop_switch, switch))
            lab.start_switch(switch)
            lab.controller.start()


def _hung_source(lab: Lab, repeats: int) -> Iterator[_Gap]:
    with _session(lab, sources=2, source_timeout_s=_SOURCE_TIMEOUT_S) as (session, stream):
        for source in _in_turn(lab, session, _used_sources, repeats):
            queue = "dev", lab.interface(source), "root"
            yield _gap(
                stream, partial(lab.run, "tc", "qdisc", "add", *queue, "blackhole", host=source)
            )
            lab.run("tc", "qdisc", "del", *queue, host=source)
            wait_for(lambda: not lab.api.session(session["id"])["silent_sources"], "the source")


def _by_hand(lab: Lab, repeats: int) -> Iterator[_Gap]:
    """One fast-failover group at the first cable, with the shortest way round as its backup."""
    cable = lab.cables[0]
    near, far = (next(h for h in lab.hosts.values() if h.switch == e.switch) for e in cable.ends)
    others = nx.Graph((c.src.switch, c.dst.switch) for c in lab.cables if c is not cable)
    exits = [
        next(end for end in lab.cable(here, there).ends if end.switch == here)
        for here, there in pairwise(nx.shortest_path(others, near.switch, far.switch))
    ]
    buckets = (f"bucket=watch_port:{p.number},output:{p.number}" for p in (cable.src, exits[0]))
    actions = {port.switch: f"output:{port.number}" for port in exits}
    actions |= {near.switch: "group:1", far.switch: f"output:{far.port}"}

    lab.controller.kill()
    lab.ofctl("add-group", near.switch, f"group_id=1,type=ff,{','.join(buckets)}")
    for switch, action in actions.items():
        lab.ofctl("add-flow", switch, f"priority=50000,udp,nw_dst={_GROUP},actions={action}")
    with Stream(lab, _GROUP, senders=[near.name], receivers=[far.name], pps=_PPS) as stream:
        for _ in range(repeats):
            yield _gap(stream, cable.down)
            _plug_in(lab, cable)


_FLOOR = "Hand-installed fast-failover group"
_CASES: dict[str, tuple[Callable[[Lab, int], Iterator[_Gap]], float | None]] = {
    "No failure": (_undisturbed, None),
    "Link repair": (_link_repair, _REPAIR_MS),
    "Switch repair, power cut": (_power_cut, _REPAIR_MS),
    "Switch repair, crash": (_crash, _REPAIR_MS),
    "Source failover": (_source_failover, _REPAIR_MS),
    "Silent link, found and repaired": (_silent_link, _SILENT_MS),
    "Hung source, with a timeout of 1 s": (_hung_source, 1000 * (_SOURCE_TIMEOUT_S + 1)),
    "Link protection, controller dead": (_protection, _PROTECTION_MS),
    "Node protection, power cut": (partial(_switch_protection, kind="node"), _PROTECTION_MS),
    "Dual, link down": (partial(_protection, kind="dual"), None),
    "Dual, silent link": (partial(_protection, kind="dual", silent=True), None),
    "Dual, power cut": (partial(_switch_protection, kind="dual"), None),
    "BFD, silent link repaired": (_silent_link, _SILENT_MS),
    "BFD, silent link protected": (partial(_protection, silent=True), _SILENT_MS),
    _FLOOR: (_by_hand, None),  # last, since it leaves the controller dead
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--failures", type=int, default=10, metavar="N", help="failover: how many of each kind"
    )


def run(options: argparse.Namespace, report: Report) -> None:
    if options.failures < 1:
        raise BenchmarkError("--failures must be 1 or more")
    try:
        require_lab()
    except LabError as error:
        report.skip(str(error))
        return
    gaps = {}
    try:
        for bfd in (False, True):
            with Lab(treecast.read("testbed"), bfd=bfd) as lab:
                for name, (measure, _) in _CASES.items():
                    if name.startswith("BFD") == bfd:
                        report.progress(name.lower())
                        gaps[name] = list(measure(lab, options.failures))
    except LabError as error:
        raise BenchmarkError(str(error)) from None

    floor = median(gap.ms for gap in gaps[_FLOOR])
    rows = []
    for name, (_, target) in _CASES.items():
        ms, duplicated, lost = zip(*gaps[name], strict=True)
        spread = [round(each, 1) for each in (min(ms), median(ms), max(ms))]
        dual = name.startswith("Dual")  # whose packets all come twice
        counts = sum(lost), None if dual else sum(duplicated)
        rows.append([name, len(ms), *spread, median(ms) / floor, *counts])
        if dual:
            report.target(f"{name}: packets lost", sum(lost), at_most=0)
        if target:
            report.target(f"{name}: longest gap", max(ms), " ms", at_most=target)
    columns = ["Case", "Runs", "Least", "Median", "Longest", "Median / by hand", "Lost", "Twice"]
    report.table("Gaps in a stream of 1,000 packets a second, in ms", columns, rows)
