"""How near the optimum the solver comes, with the papers' algorithms beside it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from benchmarks.report import BenchmarkError, Cell, Report
from benchmarks.suites.solver import cases
from benchmarks.suites.solver.cases import Case
from benchmarks.suites.solver.trials import NETWORKX, RUSTWORKX, measure, prepare
from treecast.algorithms.problem import make_problem
from treecast.algorithms.registry import algorithms

_GENERATED = 12  # cases of each kind
_TIMED = {"auto, 1 s": 1.0, "auto, 10 s": 10.0}
_MOST_GAP = {"forest": 1, "delay": 1, "multi": 0.2, "theta": 2}  # per cent
_ROUNDING = 1e-6  # optima.csv gives six decimals


class Result(NamedTuple):
    ratio: float  # of the value to the best known, else to auto's; infinite if none was found
    seconds: float
    beats_auto: bool


Results = dict[str, list[Result]]  # by solver, for the cases that have an answer


def generated(report: Report) -> None:
    groups = {kind: _run(cases.generate(kind, _GENERATED)) for kind in cases.KINDS}
    _tabulate(report, "Generated cases", "auto", groups)


def steinlib(report: Report, folder: Path, every: int) -> None:
    results = _run(cases.read(folder, every=every), ["auto, 1 s", NETWORKX, RUSTWORKX])
    _tabulate(report, "SteinLib", "the optimum", {"steinlib": results})
    report.target("steinlib: mean gap", _gap(results["auto"]), "%", at_most=0.5)
    missed = sum(result.ratio > 1 + _ROUNDING for result in results["auto, 1 s"])
    report.target("steinlib: cases not optimal in 1 s", missed, at_most=0)


def optimal(report: Report, folder: Path, every: int) -> None:
    groups = {kind: _run(cases.read(folder, f"{kind}-", every)) for kind in _MOST_GAP}
    _tabulate(report, "Solved cases", "the optimum", groups)
    for kind, results in groups.items():
        report.target(f"{kind}: mean gap", _gap(results["auto"]), "%", at_most=_MOST_GAP[kind])
    missed = sum(r.ratio == math.inf for results in groups.values() for r in results["auto"])
    report.target("optimal: feasible cases without a forest", missed, at_most=0)


def rcsp(report: Report, folder: Path, every: int) -> None:
    results = _run(cases.read(folder, every=every))
    _tabulate(report, "Constrained shortest paths", "the optimum", {"rcsp": results})
    missed = sum(result.ratio > 1 + _ROUNDING for result in results["auto"])
    report.target("rcsp: feasible cases not solved optimally", missed, at_most=0)


def pace(report: Report, folder: Path, every: int) -> None:
    results = _run(cases.read(folder, every=every), ["auto, 10 s"], papers=False)
    scores = {name: 100 * _mean(1 / r.ratio for r in found) for name, found in results.items()}
    rows: list[list[Cell]] = [
        [name, len(found), scores[name], 1e3 * _mean(r.seconds for r in found)]
        for name, found in results.items()
    ]
    report.table("PACE 2018", ["Solver", "Cases", "Best known / found, %", "Mean ms"], rows)
    report.target("pace: best known / found in 10 s", scores["auto, 10 s"], "%", at_least=99.9)
    longest = max(result.seconds for result in results["auto, 10 s"])
    report.target("pace: longest run under time_limit=10", longest, " s", at_most=11)


def pace_exact(report: Report, folder: Path, every: int) -> None:
    proved = []
    for case in cases.read(folder, every=every):
        trial = prepare("exact", case, 10.0)
        value, bound = trial.score(forest := trial.solve()), forest.lower_bound
        if case.best_known is not None and bound > case.best_known * (1 + _ROUNDING):
            raise BenchmarkError(f"{case.name}: the lower bound {bound} is above the optimum")
        proved.append(value <= bound * (1 + 1e-9))
    report.table("PACE 2018, exact track", ["Cases", "Proved"], [[len(proved), sum(proved)]])
    report.target("pace-exact: proved in 10 s", 100 * _mean(proved), "%", at_least=85)


def _run(group: Iterable[Case], others: Sequence[str] = (), papers: bool = True) -> Results:
    results: Results = defaultdict(list)
    for case in group:
        solvers = ["auto", *others, *(_able(case) if papers else ["fast"])]
        outcomes = measure(
            {s: prepare("auto" if s in _TIMED else s, case, _TIMED.get(s)) for s in solvers}
        )
        default = outcomes["auto"].value
        reference = default if case.best_known is None else case.best_known
        for solver, (value, seconds) in outcomes.items():
            if case.feasible:
                beats_auto = solver not in _TIMED and value < default * (1 - _ROUNDING)
                results[solver].append(Result(_ratio(value, reference), seconds, beats_auto))
            elif value < math.inf:
                raise BenchmarkError(f"{case.name} is listed as infeasible, but has a valid forest")
    if not results:
        raise BenchmarkError("an optima.csv lists no feasible case of a kind that is needed")
    return dict(results)


def _able(case: Case) -> list[str]:
    features = make_problem(case.network, **case.request).features
    able = (algorithm.name for algorithm in algorithms() if algorithm.accepts(features))
    return [name for name in able if name not in ("auto", "exact")]


def _ratio(value: float, reference: float) -> float:
    if value == math.inf or not reference:
        return math.inf if value else 1.0
    return value / reference


def _tabulate(report: Report, title: str, reference: str, groups: dict[str, Results]) -> None:
    rows: list[list[Cell]] = []
    beaten = 0
    for kind, results in groups.items():
        for solver, found in results.items():
            solved = sum(result.ratio < math.inf for result in found)
            milliseconds = 1e3 * _mean(result.seconds for result in found)
            rows.append([kind, solver, f"{solved} of {len(found)}", _gap(found), milliseconds])
            beaten += sum(result.beats_auto for result in found)
    columns = ["Cases", "Solver", "Solved", f"Mean gap to {reference}, %", "Mean ms"]
    report.table(title, columns, rows)
    report.target(f"{title}: results cheaper than auto's", beaten, at_most=0)


def _gap(results: list[Result]) -> float:
    """Return the mean gap in per cent, over the cases that were solved."""
    return round(100 * _mean(r.ratio - 1 for r in results if r.ratio < math.inf), 3) + 0.0


def _mean(values: Iterable[float]) -> float:
    return fmean(list(values) or [math.nan])
