"""Packing, beside the limit, the optimum and online rules, and on 2,800 switches."""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean, median

import treecast
from benchmarks.report import BenchmarkError, Cell, Report
from benchmarks.suites.packing import cases, referee

_CASES, _RUNS = 30, 3
_TOLERANCE = 1 + 1e-6  # of the referee's solver


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("packing").add_argument(
        "--packing-part",
        action="append",
        choices=list(_PARTS),
        help="run only this part; may be repeated",
    )


def run(options: argparse.Namespace, report: Report) -> None:
    _warm_up()
    for part in options.packing_part or _PARTS:
        report.progress(part)
        _PARTS[part](report)


def _warm_up() -> None:
    treecast.pack("testbed", [treecast.Demand([0], [5, 9])], stripes=2)


def _pack(case: cases.Case, stripes: int) -> tuple[float, float, float]:
    """Return the congestion as the referee finds it, the lower bound and the seconds taken."""
    began = time.perf_counter()
    packing = treecast.pack(case.graph, case.demands, stripes=stripes)
    seconds = time.perf_counter() - began
    if max(map(len, packing.stripes)) > stripes:
        raise BenchmarkError(f"{case.name}: a demand has too many stripes")
    return referee.of_packing(case, packing), packing.lower_bound, seconds


def _table(report: Report, title: str, columns: list[str], rows: dict[str, list[float]]) -> None:
    means: list[Cell] = ["Mean", *map(fmean, zip(*rows.values(), strict=True))]
    listed: list[list[Cell]] = [[name, *row] for name, row in rows.items()]
    report.table(title, ["Case", *columns], [*listed, means])


def _striped(report: Report) -> None:
    rows = {}
    for number, case in enumerate(cases.for_striping(_CASES)):
        limit = referee.optimum(case, whole=False)
        congestion, bound, seconds = _pack(case, 8)
        if bound > limit * _TOLERANCE:
            raise BenchmarkError(f"{case.name}: the lower bound is above the limit")
        values = referee.one_by_one(case), referee.dccast(case), congestion, bound
        rows[f"{number}: {case.name}"] = [*(value / limit for value in values), seconds]
    columns = ["One by one", "DCCast", "8 stripes", "Lower bound", "Seconds"]
    _table(report, "Congestion over the limit", columns, rows)
    gaps = [100 * (row[2] - 1) for row in rows.values()]
    report.target("8 stripes: mean gap to the limit", fmean(gaps), "%", at_most=3)


def _whole(report: Report) -> None:
    rows = {}
    for number, case in enumerate(cases.for_whole_forests(_CASES)):
        optimum = referee.optimum(case, whole=True)
        congestion, _, seconds = _pack(case, 1)
        values = referee.one_by_one(case), referee.dccast(case), congestion
        rows[f"{number}: {case.name}"] = [*(value / optimum for value in values), seconds]
    columns = ["One by one", "DCCast", "1 stripe", "Seconds"]
    _table(report, "Congestion over the integer optimum", columns, rows)
    gaps = [100 * (row[2] - 1) for row in rows.values()]
    report.target("1 stripe: mean gap to the optimum", fmean(gaps), "%", at_most=5)
    report.target("1 stripe: largest gap to the optimum", max(gaps), "%", at_most=5)
    worse = sum(row[2] > min(row[:2]) * _TOLERANCE for row in rows.values())
    report.target("1 stripe: cases worse than one by one or DCCast", worse, at_most=0)


def _pack_large(stripes: int) -> tuple[float, ...]:
    """Runs in a process of its own, whose peak memory it adds."""
    _warm_up()
    return *_pack(cases.large(), stripes), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _large(report: Report) -> None:
    runs: dict[int, list[tuple[float, ...]]] = {1: [], 8: []}
    for stripes in [*runs] * _RUNS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            runs[stripes].append(process.submit(_pack_large, stripes).result())
    case = cases.large()
    rows: list[list[Cell]] = [
        [name, rule(case), None, None, None, None]
        for name, rule in (("One by one", referee.one_by_one), ("DCCast", referee.dccast))
    ]
    for stripes, results in runs.items():
        congestion, bound, seconds, megabytes = map(median, zip(*results, strict=True))
        name = f"{stripes} stripe{'s' * (stripes > 1)}"
        rows.append([name, congestion, bound, 100 * (congestion / bound - 1), seconds, megabytes])
        report.target(f"200 sessions, {name}: time", seconds, " s", at_most=10)
        report.target(f"200 sessions, {name}: memory", megabytes, " MB", at_most=1000)
    columns = ["Method", "Congestion", "Lower bound", "Gap (%)", "Seconds", "MB"]
    report.table(f"200 sessions on 2,800 switches, median of {_RUNS} runs", columns, rows)


_PARTS = {"striped": _striped, "whole": _whole, "large": _large}
