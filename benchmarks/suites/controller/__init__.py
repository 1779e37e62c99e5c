"""The controller against 280 and 2,800 fake switches, and against 16 real ones."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.report import BenchmarkError, Report
from benchmarks.suites.controller import real, takeover
from benchmarks.suites.controller.trial import (
    DESTINATIONS,
    LARGE_SESSION,
    Figures,
    measure,
    measure_sessions,
)
from treecast.algorithms.errors import TreecastError

_FACTOR = 10  # between the two sizes
_MOST_GROWTH = 15
_HUGE = 11_200  # switches
_ROWS = {
    "switches": "Switches",
    "links": "Links",
    "discovery_s": "Connect and discover every link (s)",
    "discovered_rss_mb": "Memory after discovery (MB)",
    "flooding_s": "From then until a broadcast reaches every host (s)",
    "fixed_flows": "Fixed flows for each switch",
    "search_s": f"Find {LARGE_SESSION[1]} silent hosts (s)",
    "silent_s": "With one session, from a link's silence to its repair (s)",
    "large_session_s": "Session of {} sources and {} destinations (s)".format(*LARGE_SESSION),
    "sessions": f"Sessions of {DESTINATIONS} destinations",
    "sessions_per_s": "Created a second",
    "controller_ms": "CPU for each: controller (ms)",
    "workers_ms": "CPU for each: routing workers (ms)",
    "fake_ms": "CPU for each: fake switches (ms)",
    "rules": "Flows on all switches",
    "idle_cpu_percent": "Controller's CPU at rest (% of a core)",
    "sessions_on_link": "Sessions on the busiest link",
    "repair_s": "From its failure to the last repair (s)",
    "flood_rewrites": "Switches rewritten when a flooding link fails",
    "unicast_pairs": "Pairs of hosts in unicast",
    "unicast_rules": "Flows that they add",
    "peak_rss_mb": "Peak memory, with the routing workers (MB)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("controller")
    group.add_argument(
        "--switches",
        type=_at_least(6 * _FACTOR),
        default=2800,
        metavar="N",
        help="in the larger network (2800); the smaller has a tenth of them",
    )
    group.add_argument(
        "--sessions",
        type=_at_least(2 * _FACTOR),
        default=2000,
        metavar="N",
        help="in the larger network (2000); the smaller has a tenth of them",
    )
    group.add_argument(
        "--silent-hosts",
        action="store_true",
        help="hosts do not announce themselves, so the controller has to search by ARP",
    )
    group.add_argument(
        "--beside",
        type=Path,
        metavar="FOLDER",
        help="instead, compare in alternating runs with another checkout; the targets suit 0.1.0",
    )
    group.add_argument(
        "--rounds", type=_at_least(1), default=3, metavar="N", help="of --beside (3)"
    )
    group.add_argument(
        "--cluster", action="store_true", help="instead, run three controllers and kill the leader"
    )
    group.add_argument("--fake-only", action="store_true", help="leave the real switches out")


def run(options: argparse.Namespace, report: Report) -> None:
    try:
        if options.cluster:
            takeover.measure(options.switches, options.sessions, report)
            return
        if options.beside:
            _compare(options, report)
            return
        small, large = (
            measure(
                options.switches // part,
                options.sessions // part,
                options.silent_hosts,
                report.progress,
            )
            for part in (_FACTOR, 1)
        )
        _report_sizes(report, small, large)
        _report_targets(report, small, large)
        _report_growth(report, small, large)
        if options.fake_only:
            report.skip("real switches: --fake-only")
        else:
            real.measure(report)
    except TreecastError as error:
        raise BenchmarkError(str(error)) from None


def _compare(options: argparse.Namespace, report: Report) -> None:
    if not (options.beside / "treecast" / "controller").is_dir():
        raise BenchmarkError(f"--beside: {options.beside} is no checkout of Treecast")
    runs: dict[Path | None, list[Figures]] = {options.beside: [], None: []}
    for checkout in [*runs] * options.rounds:
        figures = measure_sessions(options.switches, options.sessions, checkout, report.progress)
        runs[checkout].append(figures)
    theirs, ours = ({n: median(run[n] for run in each) for n in each[0]} for each in runs.values())
    rows = [(title, theirs[name], ours[name]) for name, title in _ROWS.items() if name in ours]
    report.table(f"Medians of {options.rounds} runs", ["Figure", "The other", "This one"], rows)

    def share(name: str) -> float:
        return 100 * ours[name] / theirs[name]

    report.target("Sessions a second, of the other's", share("sessions_per_s"), "%", at_least=200)
    report.target("CPU at rest, of the other's", share("idle_cpu_percent"), "%", at_most=100 / 3)
    if options.switches >= _HUGE:
        report.target("Time to repair, of the other's", share("repair_s"), "%", at_most=100 / 3)


def _report_sizes(report: Report, small: Figures, large: Figures) -> None:
    report.headline |= {name: round(large[name], 3) for name in _ROWS}
    rows = [(title, small[name], large[name]) for name, title in _ROWS.items()]
    report.table("The controller against fake switches", ["Figure", "Smaller", "Larger"], rows)


def _report_targets(report: Report, small: Figures, large: Figures) -> None:
    def none(title: str, name: str) -> None:
        report.target(title, small[name] + large[name], at_most=0)

    report.target(_ROWS["discovery_s"][:-4], large["discovery_s"], " s", at_most=60)
    none("Links falsely lost", "links_lost")
    report.target("From discovery to flooding", large["flooding_s"], " s", at_most=5)
    growth = large["fixed_flows"] / small["fixed_flows"]
    report.target("Ten times the switches: fixed flows for each", growth, " times", at_most=1)
    none("Switches rewritten though their flooding is the same", "needless_rewrites")
    report.target(_ROWS["search_s"][:-4], large["search_s"], " s", at_most=2)
    report.target(_ROWS["silent_s"][:-4], large["silent_s"], " s", at_most=0.5)
    report.target(_ROWS["large_session_s"][:-4], large["large_session_s"], " s", at_most=1)
    report.target("Sessions created a second", large["sessions_per_s"], at_least=50)
    none("Sessions that do not deliver exactly once", "undelivered")
    report.target("Peak memory", large["peak_rss_mb"], " MB", at_most=2000)
    report.target("Repair of all sessions on a failed link", large["repair_s"], " s", at_most=1)
    none("Other sessions touched by the failure", "bystanders")
    none("Unicast pairs that the switches do not carry", "unicast_failures")
    share = 100 * large["other_rules"] / (large["hosts"] * large["switches"])
    report.target("Flows outside sessions, of hosts times switches", share, "%", at_most=1)


def _report_growth(report: Report, small: Figures, large: Figures) -> None:
    """The smaller network has as many sessions as the first tenth of the larger one's."""
    growth = {
        "switches: time to discover": (small["discovery_s"], large["discovery_s"]),
        "switches: time for a large session": (small["large_session_s"], large["large_session_s"]),
        "switches: time for as many sessions": (small["sessions_s"], large["first_tenth_s"]),
        "switches: memory": (small["sessions_rss_mb"], large["first_tenth_rss_mb"]),
        "sessions: time": (large["first_tenth_s"], large["sessions_s"]),
        "sessions: memory": (large["first_tenth_rss_mb"], large["sessions_rss_mb"]),
    }
    for title, (before, after) in growth.items():
        ratio = after / before if before else math.inf
        report.target(f"Ten times the {title}", ratio, " times", at_most=_MOST_GROWTH)


def _at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is not a whole number of {least} or more")
        return int(text)

    return read
