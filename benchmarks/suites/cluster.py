"""How soon three controllers serve requests again after their leader fails. Needs root."""

import argparse
import time
from statistics import median

import treecast
from benchmarks.report import BenchmarkError, Cell, Report
from tests.e2e.cluster import FAILURES, PROGRAMS, Cluster, insist
from treecast.algorithms.errors import TreecastError
from treecast.testbed.client import Client
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError, require_lab, require_programs
from treecast.testbed.stream import Stream

_TARGET_S = 5
_SOURCE, _DESTINATIONS = "h1", ("h4", "h8", "h13")
_CREATIONS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--takeovers", type=int, default=3, metavar="N", help="cluster: how many of each kind"
    )


def run(options: argparse.Namespace, report: Report) -> None:
    if options.takeovers < 1:
        raise BenchmarkError("--takeovers must be 1 or more")
    try:
        require_lab()
        require_programs(PROGRAMS, "the cluster")
    except LabError as error:
        report.skip(str(error))
        return
    try:
        with Lab(treecast.read("testbed"), controller=False) as lab:
            cluster = Cluster(lab)
            _report_creations(cluster, report)
            _report_takeovers(cluster, report, options.takeovers)
    except TreecastError as error:
        raise BenchmarkError(str(error)) from None


def _create(lab: Lab, api: Client) -> float:
    """Create a session, as often as it takes, and return how many seconds that took."""
    started, hosts = time.monotonic(), {"sources": lab.ips("h2"), "destinations": lab.ips("h15")}
    insist(api.create_session, idempotency_key=str(started), **hosts)
    return time.monotonic() - started


def _report_creations(cluster: Cluster, report: Report) -> None:
    leader = cluster.settle()
    rows: list[list[Cell]] = []
    for name, controller in ("The leader", leader), ("A follower", cluster.others(leader)[0]):
        seconds = [_create(cluster.lab, controller.api) for _ in range(_CREATIONS)]
        rows.append([name, round(1000 * median(seconds), 1)])
    report.table(f"Creating a session, median of {_CREATIONS}", ["Asked", "ms"], rows)


def _report_takeovers(cluster: Cluster, report: Report, repeats: int) -> None:
    lab, rows = cluster.lab, []
    hosts = {"sources": lab.ips(_SOURCE), "destinations": lab.ips(*_DESTINATIONS)}
    group = insist(lab.api.create_session, **hosts)["group"]
    for name in FAILURES:
        report.progress(f"the leader is {name}")
        with Stream(lab, group, senders=[_SOURCE], receivers=_DESTINATIONS, pps=500) as stream:
            stream.wait_until_flowing()
            seconds = [_take_over(cluster, name) for _ in range(repeats)]
            stream.wait_until_flowing()
            got = [each.sources[_SOURCE] for each in stream.finish().values()]
        harmed = sum(each.first + each.lost + each.duplicated for each in got)
        rows.append([name, repeats, median(seconds), max(seconds), harmed])
        report.target(f"Leader {name}: served again", max(seconds), " s", at_most=_TARGET_S)
        report.target(f"Leader {name}: packets lost or repeated", harmed, at_most=0)
    columns = ["The leader is", "Runs", "Median (s)", "Longest (s)", "Packets lost or repeated"]
    report.table("From a failure to a session created through a follower", columns, rows)


def _take_over(cluster: Cluster, failure: str) -> float:
    leader = cluster.settle()
    others, started = cluster.others(leader), time.monotonic()
    with FAILURES[failure](cluster, leader):
        cluster.leader(among=others)
        _create(cluster.lab, others[0].api)
        seconds = time.monotonic() - started
    cluster.settle()
    return seconds
