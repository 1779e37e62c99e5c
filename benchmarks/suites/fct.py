"""The demo's flow completion times, against size / link rate. Needs root."""

import argparse
import json
import subprocess
from statistics import median

from benchmarks.report import BenchmarkError, Report
from treecast.testbed.fct import UNICAST
from treecast.testbed.machine import LabError, require_lab
from treecast.testbed.sandbox import python_module

_RUNS = 3


def _demo() -> dict:
    command = [*python_module("treecast"), "demo", "--json"]
    demo = subprocess.run(command, capture_output=True, text=True, check=False)
    if demo.returncode:
        raise BenchmarkError(f"the demo failed: {demo.stderr.strip()[-500:]}")
    return json.loads(demo.stdout)


def run(options: argparse.Namespace, report: Report) -> None:
    try:
        require_lab()
    except LabError as error:
        report.skip(str(error))
        return
    demos = []
    for number in range(_RUNS):
        report.progress(f"demo {number + 1} of {_RUNS}")
        demos.append(_demo())
    ideal_s = demos[0]["size_bytes"] * 8e-6 / demos[0]["rate_mbps"]
    rows, multicast_s = [], []
    for runs in zip(*(demo["results"] for demo in demos), strict=True):
        name, longest_s = runs[0]["algorithm"], median(each["longest_fct_s"] for each in runs)
        traffic = runs[0]["links"], runs[0]["link_bytes"] / 1e6
        rows.append([name, *traffic, longest_s, sum(each["cpu_bound"] for each in runs)])
        if name != UNICAST and "stripes" not in name:
            multicast_s.append(longest_s)
    columns = ["Method", "Links", "MB on links", "Longest FCT (s)", "CPU-bound runs"]
    report.table(f"The demo, median of {_RUNS} runs", columns, rows)
    excess = 100 * (max(multicast_s) / ideal_s - 1)
    report.target("Multicast FCT over size / link rate", excess, "%", at_most=10)
