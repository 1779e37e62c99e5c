"""A seeded hour of cuts, joins, drains and controller kills on real switches. Needs root."""

import argparse
import random
import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import treecast
from benchmarks.report import BenchmarkError, Cell, Report
from treecast.testbed.cables import Cable
from treecast.testbed.client import Json
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError, require_lab
from treecast.testbed.stream import Stream
from treecast.testbed.waiting import wait_for

_PPS, _SETTLING = 100, 40  # packets that each destination must get after each step
_MEMBERS = ("h1", "h3", "h6", "h8", "h11", "h14")  # whose switches never lose power
_KINDS: dict[str, Json] = {
    "plain": {},
    "reserved": {"bandwidth_mbps": 5, "objective": "congestion"},
    "bounded": {"path_bounds": {"hops": 8}},
    "IGMP": {"igmp": True},
    "IPv6": {"group": "ff15::1"},
    "striped": {"stripes": 2, "objective": "congestion"},
    "link": {"protection": "link", "bandwidth_mbps": 5},
    "node": {"protection": "node"},
    "dual": {"protection": "dual"},
    "standby source": {"source_timeout_s": 3},
    "chain": {},
}
_SESSION_RULE = re.compile("cookie=0x7c5700000000000[12]|type=ff|kbps")


@dataclass
class _Subject:
    """A session, its streams, and what they have suffered."""

    kind: str
    id: str
    outsiders: list[str]
    streams: list[Stream] = field(default_factory=list)
    lost: Counter[tuple[int, str]] = field(default_factory=Counter)  # by stream and destination
    hits: int = 0  # failures on its route, at which it may lose packets unless it is dual
    longest: int = 0  # packets lost at one failure
    wrongly_lost: int = 0

    def new_losses(self) -> int:
        """Return the most that one destination has lost since the last call."""
        most = 0
        for number, stream in enumerate(self.streams):
            for host, report in stream.reports().items():
                lost = sum(got.lost for got in report.sources.values())
                most, self.lost[number, host] = max(most, lost - self.lost[number, host]), lost
        return most

    def totals(self) -> tuple[int, int]:
        """Return the packets received, and those that came more often than promised."""
        reports = [report for stream in self.streams for report in stream.reports().values()]
        received = [got for report in reports for got in report.sources.values()]
        allowed = self.kind == "dual"
        extra = sum(max(0, got.duplicated - allowed * got.received) for got in received)
        return sum(got.received for got in received), extra


class _Soak:
    def __init__(self, lab: Lab, seed: int, report: Report, streams: ExitStack) -> None:
        self._lab, self._random, self._report = lab, random.Random(seed), report
        self.subjects = [self._start(kind, streams) for kind in _KINDS]
        self.events: Counter[str] = Counter()
        self.memory_mb: list[float] = []
        self._settle("the start")

    def _start(self, kind: str, streams: ExitStack) -> _Subject:
        lab, fields = self._lab, dict(_KINDS[kind])
        source, other, *hosts = self._random.sample(_MEMBERS, 4)
        name = lab.ipv6 if kind == "IPv6" else lab.ip
        senders = [source, other] if kind == "standby source" else [source]
        fields |= {"origin": name(other)} if kind == "chain" else {}
        listed = [] if kind == "IGMP" else list(map(name, hosts))
        session = lab.api.create_session(
            sources=list(map(name, senders)), destinations=listed, **fields
        )
        outsiders = [name(host) for host in lab.hosts if host not in _MEMBERS]
        subject = _Subject(kind, session["id"], outsiders)
        groups = [(stripe["group"], senders, hosts) for stripe in session["stripes"]]
        for group, sending, receiving in groups:
            stream = Stream(lab, group, senders=sending, receivers=receiving, pps=_PPS)
            subject.streams.append(streams.enter_context(stream))
        return subject

    def step(self) -> None:
        steps: dict[Callable[[], None], int] = {
            self.cut: 5,
            self.silence: 3,
            self.power_cut: 2,
            self.join: 5,
            self.drain: 3,
            self.rebalance: 1,
            self.kill: 1,
        }
        [step] = self._random.choices(list(steps), list(steps.values()))
        self.events[step.__name__.replace("_", " ")] += 1
        step()
        status = Path(f"/proc/{self._lab.controller.process.pid}/status").read_text()
        self.memory_mb.append(int(status.partition("VmRSS:")[2].split()[0]) / 1024)

    def cut(self) -> None:
        cable = self._random.choice(self._lab.cables)
        self._fail(f"cutting {cable}", [cable], cable.down, cable.up)

    def silence(self) -> None:
        cable = self._random.choice(self._lab.cables)
        self._fail(f"silencing {cable}", [cable], cable.silence, lambda: cable.silence(False))

    def power_cut(self) -> None:
        lab = self._lab
        name = self._random.choice([h.switch for h in lab.hosts.values() if h.name not in _MEMBERS])
        cables = [c for c in lab.cables if name in (c.src.switch, c.dst.switch)]
        self._fail(
            f"stopping {name}",
            cables,
            lambda: lab.stop_switch(name),
            lambda: lab.start_switch(name),
        )

    def join(self) -> None:
        subject = self._random.choice(self.subjects)
        host = self._random.choice(subject.outsiders)
        for change in (self._lab.api.join, self._lab.api.leave):
            change(subject.id, host)
            self._settle(f"a {change.__name__} of {host} in {subject.kind}")

    def drain(self) -> None:
        link = self._lab.discovered()[self._random.choice(self._lab.cables)]["id"]
        for drained in (True, None):
            self._lab.api.change_link(link, drained=drained)
            self._settle(f"setting {link} to drained={drained}")

    def rebalance(self) -> None:
        self._lab.api.rebalance()
        self._settle("a rebalance")

    def kill(self) -> None:
        self._lab.controller.kill()
        self._lab.controller.start()
        self._settle("a restart")

    def _fail(
        self, what: str, cables: list[Cable], fail: Callable[[], None], mend: Callable[[], None]
    ) -> None:
        """A session is hit if it was on the cables, or moved onto one before that was noticed."""
        api, links = self._lab.api, {self._lab.discovered()[cable]["id"] for cable in cables}
        since, crossing = api.events(limit=1)[0]["id"], self._crossing(cables)
        fail()

        def hit() -> set[str]:
            moves = api.events(after=since, kind="session-moved", limit=1000)
            return crossing | {move["session"] for move in moves if move["link"] in links}

        self._count(what, hit)
        mend()
        self._settle(f"the end of {what}")

    def _crossing(self, cables: list[Cable]) -> set[str]:
        return {
            session["id"]
            for session in self._lab.api.sessions()
            for stripe in session["stripes"]
            if not set(cables).isdisjoint(map(self._lab.cable_of, stripe["forest"]["links"]))
        }

    def _settle(self, what: str) -> None:
        def is_whole(session: Json) -> bool:
            redundancy = session["redundancy"]
            return session["state"] == "active" and (not redundancy or redundancy["disjoint"])

        self._lab.wait_for_discovery()
        wait_for(
            lambda: all(map(is_whole, self._lab.api.sessions())), f"rest after {what}", 60, 0.2
        )
        self._count(what, set)

    def _count(self, what: str, find_hit: Callable[[], set[str]]) -> None:
        time.sleep(_SETTLING / _PPS)
        for _ in range(2):  # the second time, whatever was still on its way has come
            receivers = [r for s in self.subjects for f in s.streams for r in f.receivers.values()]
            for receiver, before in [(each, each.received()) for each in receivers]:
                receiver.wait_for(before + _SETTLING // 2 - receiver.received())
        hit = find_hit()
        for subject in self.subjects:
            lost = subject.new_losses()
            subject.hits += subject.id in hit
            if subject.id in hit and subject.kind != "dual":
                subject.longest = max(subject.longest, lost)
            elif lost > 0:
                subject.wrongly_lost += lost
                self._report.progress(f"{time.strftime('%X')} {subject.kind} lost {lost} at {what}")


def _session_rules(lab: Lab) -> int:
    rules = (r for s in lab.switches for ask in (lab.flows, lab.groups, lab.meters) for r in ask(s))
    return sum(bool(_SESSION_RULE.search(rule)) for rule in rules)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("soak")
    group.add_argument("--minutes", type=float, default=60, help="how long; 60 by default")
    group.add_argument("--soak-seed", type=int, default=0, metavar="N", help="of its events")


def _soak(lab: Lab, options: argparse.Namespace, report: Report) -> None:
    with ExitStack() as streams:
        soak = _Soak(lab, options.soak_seed, report, streams)
        end = time.monotonic() + 60 * options.minutes
        while time.monotonic() < end or not soak.events:
            soak.step()
        totals = [subject.totals() for subject in soak.subjects]
    for subject in soak.subjects:
        lab.api.delete_session(subject.id)

    report.table("Events", list(soak.events), [list(soak.events.values())])
    rows: list[list[Cell]] = [
        [s.kind, received, s.hits, s.longest * 1000 / _PPS, s.wrongly_lost, extra]
        for s, (received, extra) in zip(soak.subjects, totals, strict=True)
    ]
    columns = ["Session", "Received", "Hit", "Longest gap (ms)", "Lost otherwise", "Repeated"]
    report.table(f"{options.minutes:g} minutes, at {_PPS} packets a second", columns, rows)
    report.target("Lost against a promise", sum(s.wrongly_lost for s in soak.subjects), at_most=0)
    report.target("Repeated", sum(extra for _, extra in totals), at_most=0)
    report.target("Rules left over", _session_rules(lab), at_most=0)
    report.target("Tracebacks in the log", lab.controller.log().count("Traceback"), at_most=0)
    spread = max(soak.memory_mb) - min(soak.memory_mb)
    report.table(
        "The controller's memory",
        ["Least MB", "Most MB"],
        [[min(soak.memory_mb), max(soak.memory_mb)]],
    )
    report.target("Growth of the controller's memory", spread, " MB", at_most=30)


def run(options: argparse.Namespace, report: Report) -> None:
    if options.suite is None:
        report.skip("it takes an hour, so it runs only when it is named")
        return
    try:
        require_lab()
        with Lab(treecast.read("testbed"), ipv6=True) as lab:
            try:
                _soak(lab, options, report)
            finally:
                Path("soak.log").write_text(lab.controller.log())
                report.progress("the controller's log is in soak.log")
    except LabError as error:
        raise BenchmarkError(str(error)) from None
