"""What comes before a solve: reading a large file, and the first run after an installation."""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median

import networkx as nx

import treecast
from benchmarks.report import BenchmarkError, Cell, Report
from benchmarks.suites.solver.trials import interleaved
from treecast.algorithms.kernels.first_run import LOCK_NAME
from treecast.topologies.limits import MAX_LINKS

_NODES, _LINKS, _RUNS = 50_000, 200_000, 3


def reading(report: Report) -> None:
    graph, draw = nx.gnm_random_graph(_NODES, _LINKS, seed=0), random.Random(0)
    for *_, link in graph.edges(data=True):
        link["weight"] = draw.random()
    formats: dict[str, tuple[Callable[..., None], Callable[..., object]]] = {
        "weighted edge list": (nx.write_weighted_edgelist, nx.read_weighted_edgelist),
        "plain edge list": (partial(nx.write_edgelist, data=False), nx.read_edgelist),
        "edge list with dictionaries": (nx.write_edgelist, nx.read_edgelist),
    }
    rows: list[list[Cell]] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "links.txt")
        for name, (write, read) in formats.items():
            write(graph, path)
            calls = {"ours": partial(treecast.read, path), "theirs": partial(read, path)}
            ours, theirs = interleaved(calls, _RUNS).values()
            rows.append([name, ours, theirs])
            report.target(f"{name}: time, of NetworkX's", ours / theirs, "×", at_most=1)
        path.write_text("".join(f"{n % 9999} {n % 7777} 1\n" for n in range(MAX_LINKS + 10)))
        [refusal] = interleaved({"": partial(_refuse, path)}, _RUNS).values()
    report.table(f"Reading {_LINKS:,} links", ["Format", "Treecast (s)", "NetworkX (s)"], rows)
    report.target("Refusing a file just past the limit", refusal, " s", at_most=2)


def _refuse(path: Path) -> None:
    with suppress(treecast.InvalidInput):
        treecast.read(path)
        raise BenchmarkError("a file past the limit was read")


def first_run(report: Report) -> None:
    rows: list[list[Cell]] = []
    for command in ("solve", "compare"):
        words = command, "testbed", "-s", "0", "-d", "5,9,12"
        cold, warm = map(median, zip(*(_cold_and_warm(words) for _ in range(_RUNS)), strict=True))
        rows.append([command, cold, warm])
        report.target(f"first {command}, over a later one", cold / warm, "×", at_most=3)
    report.table("A small problem, as a process", ["Command", "First (s)", "Later (s)"], rows)


def _cold_and_warm(words: tuple[str, ...]) -> tuple[float, float]:
    """A copy of the source has no compiled kernels beside it."""

    def seconds(**environment: str) -> float:
        began, command = time.perf_counter(), [sys.executable, "-P", "-m", "treecast", *words]
        subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder:
        copy_source(Path(folder))
        cold = seconds(PYTHONPATH=folder)
        stop_compiler(Path(folder))
    return cold, seconds()


def copy_source(folder: Path) -> None:
    """Install the package there as pip would, with bytecode and without machine code."""
    ignored = shutil.ignore_patterns("*.nbi", "*.nbc", LOCK_NAME)
    shutil.copytree(Path(treecast.__file__).parent, folder / "treecast", ignore=ignored)


def stop_compiler(folder: Path) -> None:
    for lock in folder.rglob(LOCK_NAME):
        with suppress(ProcessLookupError, ValueError):
            os.kill(int(lock.read_text()), signal.SIGKILL)
