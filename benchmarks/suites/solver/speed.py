"""How long the solver takes: beside its peers, on sessions, at scale, and as a process."""

import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, median

import networkx as nx

from benchmarks.report import BenchmarkError, Cell, Report
from benchmarks.suites.solver.cases import FAMILIES, Case, generate, session
from benchmarks.suites.solver.referee import score_forest
from benchmarks.suites.solver.trials import NETWORKX, RUSTWORKX, Outcome, measure, prepare
from treecast.topologies import generators

_SWITCHES, _DESTINATIONS, _DEGREE = 2800, 300, 4
_SEEDS = range(3)
_SOLVERS, _ROUNDS = ("fast", "auto", RUSTWORKX, NETWORKX), 9


def peers(report: Report) -> None:
    rows: list[list[Cell]] = []
    for family, generator in FAMILIES.items():
        graphs = [generator(_SWITCHES, _DEGREE, seed) for seed in _SEEDS]
        cases = [session(graph, 1, _DESTINATIONS, seed) for seed, graph in enumerate(graphs)]
        runs = [measure({s: prepare(s, case) for s in _SOLVERS}, _ROUNDS) for case in cases]
        mean = {solver: _mean([run[solver] for run in runs]) for solver in _SOLVERS}
        rows += [[family, solver, links, 1e3 * took] for solver, (links, took) in mean.items()]
        for ours, peer, speed, saving in (("fast", RUSTWORKX, 5, 3), ("auto", NETWORKX, 1, 7)):
            name = f"{family}: {ours} against {peer}"
            ratio, share = (
                mean[peer].seconds / mean[ours].seconds,
                mean[ours].value / mean[peer].value,
            )
            report.target(f"{name}, speed", ratio, "×", at_least=speed)
            report.target(f"{name}, fewer links", 100 * (1 - share), "%", at_least=saving)
    report.table("2,800 switches, 301 members", ["Network", "Solver", "Links", "ms"], rows)


def sessions(report: Report) -> None:
    """What a controller pays for a route, in processor time."""
    small, large = generators.testbed(), generators.regular(_SWITCHES, _DEGREE)
    rows: list[list[Cell]] = []
    for graph, sources, destinations, most in (
        (small, 2, 8, 2),
        (large, 1, 10, 8),
        (large, 10, _DESTINATIONS, 300),
    ):
        trials = {s: prepare("auto", session(graph, sources, destinations, s)) for s in range(10)}
        links, seconds = _mean(list(measure(trials, 3, time.process_time).values()))
        rows.append([len(graph), sources, destinations, links, 1e3 * seconds])
        name = f"auto on {len(graph):,} switches, {destinations} destinations, processor time"
        report.target(name, 1e3 * seconds, " ms", at_most=most)
    columns = ["Switches", "Sources", "Destinations", "Links", "Processor ms"]
    report.table("Sessions routed by auto", columns, rows)


def punctuality(report: Report) -> None:
    graph = generators.regular(_SWITCHES, _DEGREE)
    cases = [session(graph, 1, _DESTINATIONS, 0), *generate("multi", 2), *generate("theta", 2)]
    trials = {
        (n, s): prepare(s, case, 0.1) for n, case in enumerate(cases) for s in ("auto", "exact")
    }
    longest = max(outcome.seconds for outcome in measure(trials, 5).values())
    report.target("time_limit=0.1: the longest median", longest, " s", at_most=0.12)


def scale(report: Report) -> None:
    """Runs in a process of its own, so that the peak of memory is this part's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        times, megabytes = pool.submit(_tenfold).result()
    rows: list[list[Cell]] = []
    for (family, solver), (small, large) in times.items():
        rows.append([family, solver, 1e3 * small, 1e3 * large, large / small])
        if solver != RUSTWORKX:  # it only shows what this machine's caches do to any solver
            name = f"{family}: {solver} at 28,000 switches over 2,800, time"
            report.target(name, large / small, "×", at_most=15)
    report.target("28,000 switches, peak memory", megabytes, " MB", at_most=1000)
    columns = ["Network", "Solver", "ms at 2,800", "ms at 28,000", "Ratio"]
    report.table("Ten times the switches and destinations", columns, rows)


def process(report: Report) -> None:
    case = next(generate("delay", 1))
    document = nx.node_link_data(case.graph, edges="edges") | {"graph": case.request}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(document), encoding="utf-8")
        seconds = median(_solve_file(case, path) for _ in range(5))
    report.target("treecast solve on a small file, whole process", seconds, " s", at_most=1.5)


def _tenfold() -> tuple[dict[tuple[str, str], list[float]], float]:
    times: dict[tuple[str, str], list[float]] = {}
    for family, generator in FAMILIES.items():
        graphs = {k: generator(k * _SWITCHES, _DEGREE) for k in (1, 10)}
        cases = [session(graph, 1, k * _DESTINATIONS, 0) for k, graph in graphs.items()]
        solvers = "fast", "auto", RUSTWORKX
        trials = {(s, size): prepare(s, case) for size, case in enumerate(cases) for s in solvers}
        found = measure(trials, 5)
        times |= {(family, s): [found[s, size].seconds for size in (0, 1)] for s in solvers}
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return times, int(kibibytes) * 1024 / 1e6


def _solve_file(case: Case, path: Path) -> float:
    command = [sys.executable, "-m", "treecast", "solve", str(path), "--json"]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise BenchmarkError(f"treecast solve failed: {done.stderr.strip()}")
    score_forest(case, json.loads(done.stdout)["edges"], None)
    return seconds


def _mean(outcomes: list[Outcome]) -> Outcome:
    return Outcome(*map(fmean, zip(*outcomes, strict=True)))
