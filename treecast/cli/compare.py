"""``treecast compare``: every algorithm that applies, in one table."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.cli import _flags as flags
from treecast.cli._job import Job, short_lived
from treecast.cli._results import (
    failures_as_json,
    is_optimal,
    outcome_document,
    print_json,
)
from treecast.cli._text import number, print_table, printable

if TYPE_CHECKING:
    from treecast._comparison import Outcome

_Algorithms = Annotated[flags.Words, flags.algorithm_flag("Only this one. Repeat, or use commas.")]
_EXAMPLES = """Examples:

treecast compare instance.json

treecast compare sndlib/polska -s Warsaw -d Gdansk,Krakow,Poznan --path-bound delay=3

treecast compare random:100 -s 0,1 -d 20,40,60,80 -a smt,p-mcf,e-mcf --plot all.png

Without --time-limit, exact alone is stopped, after ten seconds.

Exit codes: 0 some algorithm found a forest, 1 failed, 2 bad input, 3 none exists, 4 none found."""


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(compare)


@flags.with_problem_flags
def compare(ctx: typer.Context, algorithm: _Algorithms = None, as_json: flags.Json = False) -> None:
    """Run every algorithm that applies to a problem, and list them from best to worst."""
    names = [name.strip() for word in algorithm or () for name in word.split(",")]
    with short_lived():
        with failures_as_json(as_json):
            job = Job(ctx.params)
            outcomes = _outcomes(job, names or None)
        forests = [outcome.forest for outcome in outcomes if outcome.forest]
        bound = max((f.lower_bound for f in forests if f.lower_bound is not None), default=None)
        results = [_result(job, outcome, outcomes[0], bound) for outcome in outcomes]
        if as_json:
            print_json({"objective": job.objective, "lower_bound": bound, "results": results})
        else:
            _show(job, results, bound)
        job.draw(forests)
    if not forests:
        proofs = (outcome.error for outcome in outcomes if isinstance(outcome.error, Infeasible))
        raise next(proofs, NoRouteFound("no algorithm found a forest, though one may exist"))


def _outcomes(job: Job, names: list[str] | None) -> list["Outcome"]:
    from treecast._comparison import run_all

    try:
        with _progress() as on_start:
            outcomes = run_all(job.graph, names, job.arguments | job.options, on_start)
    except Infeasible as error:
        job.add_label(error)
        raise
    for outcome in outcomes:
        if outcome.error:
            job.add_label(outcome.error)
    return outcomes


@contextmanager
def _progress() -> Iterator[Callable[[str], object]]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda name: None
        return
    try:  # one line written over: a spinner would leave the cursor hidden after Ctrl-C
        yield lambda name: print(f"\x1b[Krunning {name} ", end="\r", file=sys.stderr, flush=True)
    finally:
        print("\x1b[K", end="", file=sys.stderr, flush=True)


def _result(job: Job, outcome: "Outcome", best: "Outcome", bound: float | None) -> dict[str, Any]:
    """Return an outcome's document, judged by what all the algorithms found and proved."""
    from treecast._comparison import value_of

    document = outcome_document(job, outcome)
    if outcome.forest:
        value, least = (value_of(each.forest, job.objective) for each in (outcome, best))
        document["gap"] = value / least - 1 if least else None if value else 0.0
        if is_optimal(value, bound):
            document["status"] = "optimal"
    return document


def _show(job: Job, results: list[dict[str, Any]], bound: float | None) -> None:
    header = ["algorithm", "cost", *(["theta"] if job.tree_bounds else []), "gap", "links"]
    header += [f"max {metric}" for metric in job.path_bounds]
    rows = [
        [
            result["algorithm"],
            *(_figures(job, result) if "edges" in result else ["-"] * (len(header) - 1)),
            f"{result['seconds'] * 1000:,.1f}",
            result["status"].replace("-", " "),
        ]
        for result in results
    ]
    print(job.heading(), end="\n\n")
    print_table([*header, "ms", "result"], rows, text=(0, len(header) + 1))
    notes = [f"{each['algorithm']}: {each['error']}" for each in results if "error" in each]
    if bound and results[0]["status"] != "optimal":
        notes.append(f"The least {job.objective} possible is {number(bound)} or more.")
    if notes:
        print("", *map(printable, notes), sep="\n")


def _figures(job: Job, result: dict[str, Any]) -> Iterator[str]:
    yield number(result["cost"])
    if job.tree_bounds:
        yield f"{result['theta']:.4f}"
    yield "-" if result["gap"] is None else f"{result['gap']:.1%}"
    yield str(len(result["edges"]))
    for metric in job.path_bounds:
        yield number(max((each["totals"][metric] for each in result["destinations"]), default=0))
