"""From request to confirmed session, on the testbed's 16 Open vSwitch bridges. Needs root."""

import time
from random import Random
from statistics import median, quantiles

from benchmarks.report import Report
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError, require_lab
from treecast.topologies.generators import testbed

_SESSIONS = 200
_SOURCES, _DESTINATIONS = 2, 7


def measure(report: Report) -> None:
    try:
        require_lab()
    except LabError as error:
        report.skip(f"real switches: {error}")
        return
    report.progress("16 real switches")
    with Lab(testbed()) as lab:
        lab.introduce()
        random, hosts = Random(0), lab.ips(*lab.hosts)
        members = [random.sample(hosts, _SOURCES + _DESTINATIONS) for _ in range(_SESSIONS)]
        times_ms = [_create_ms(lab, each) for each in members]
    percentile_ms = quantiles(times_ms, n=20)[-1]
    report.headline["real_session_p95_ms"] = round(percentile_ms, 1)
    report.table(
        f"Sessions of {_SOURCES} sources and {_DESTINATIONS} destinations on 16 real switches",
        ["Sessions", "Median (ms)", "95th percentile (ms)", "Slowest (ms)"],
        [[_SESSIONS, median(times_ms), percentile_ms, max(times_ms)]],
    )
    report.target("Session on 16 real switches, 95th percentile", percentile_ms, " ms", at_most=50)


def _create_ms(lab: Lab, hosts: list[str]) -> float:
    started = time.perf_counter()
    lab.api.create_session(sources=hosts[:_SOURCES], destinations=hosts[_SOURCES:])
    return 1000 * (time.perf_counter() - started)
