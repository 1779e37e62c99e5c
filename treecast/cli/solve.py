"""``treecast solve``: one forest for a network in a file."""

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from treecast.cli import _flags as flags
from treecast.cli._job import Job, short_lived
from treecast.cli._results import (
    failures_as_json,
    is_optimal,
    outcome_document,
    path_sums,
    print_json,
    weight_of,
)
from treecast.cli._text import counted, number, print_table

if TYPE_CHECKING:
    from treecast.algorithms.forest import Forest

_NAMES = ", ".join(flags.algorithm_names())
_Algorithm = Annotated[str | None, flags.algorithm_flag(f"By default auto. One of {_NAMES}.")]
_MAX_ROWS = 100
_MAX_PATH = 16  # nodes shown
_EXAMPLES = """Examples:

treecast solve instance.json --json

treecast solve topozoo/Abilene -s Seattle -d Atlanta,Houston --path-bound delay=25

treecast solve links.csv -s a -d all --algorithm exact --plot forest.png

zcat b01.stp.gz | treecast solve - --time-limit 5

Exit codes: 0 done, 1 failed, 2 bad input, 3 no forest exists, 4 no forest found."""


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(solve)


@flags.with_problem_flags
def solve(ctx: typer.Context, algorithm: _Algorithm = None, as_json: flags.Json = False) -> None:
    """Find a cheap forest that feeds each destination from one source, within the bounds."""
    with short_lived():
        with failures_as_json(as_json):
            job = Job(ctx.params)
            from treecast._comparison import attempt  # a bad file need not wait for Numba
            from treecast.algorithms import registry, solving

            name = job.arguments.get("algorithm", "auto") if algorithm is None else algorithm
            arguments = job.arguments | job.options
            arguments["algorithm"] = registry.lookup(name).name
            outcome = attempt(name, lambda: solving.solve(job.graph, **arguments))
            if outcome.error:
                job.add_label(outcome.error)
                raise outcome.error
        assert outcome.forest is not None
        if as_json:
            print_json(outcome_document(job, outcome))
        else:
            _show(job, outcome.forest, outcome.seconds)
        job.draw([outcome.forest])


def _show(job: Job, forest: "Forest", seconds: float) -> None:
    sums = path_sums(job, forest)
    print(job.heading(), end="\n\n")
    if sums:
        metrics = [str(metric) for metric in next(iter(sums.values()))]
        rows = (
            [job.names[node], *map(number, along.values()), _path(job, forest.path(node))]
            for node, along in islice(sums.items(), _MAX_ROWS)
        )
        print_table(["destination", *metrics, "path"], rows, text=(0, len(metrics) + 1))
        if len(sums) > _MAX_ROWS:
            print(f"... and {len(sums) - _MAX_ROWS:,} more, which --json lists")
        print()
    if bounds := list(_bound_rows(job, forest, sums)):
        print_table(["bound", "limit", "used", "share"], bounds, text=(0,))
        print()
    print(_summary(job, forest, seconds))


def _path(job: Job, nodes: list[Hashable]) -> str:
    names = [job.names[node] for node in nodes]
    if len(names) > _MAX_PATH:
        kept = _MAX_PATH // 2 - 1
        names[kept:-kept] = [f"({len(names) - 2 * kept:,} more)"]
    return " > ".join(names)


def _bound_rows(
    job: Job, forest: "Forest", sums: dict[Hashable, dict[Hashable, float]]
) -> Iterator[list[str]]:
    rows = []
    for metric, limit in job.path_bounds.items():
        if isinstance(limit, dict):
            own = list(limit.items())[:_MAX_ROWS]
            rows += [(f"{metric} to {job.names[n]}", most, sums[n][metric]) for n, most in own]
        else:
            worst = max((along[metric] for along in sums.values()), default=0)
            rows.append((f"{metric} on each path", limit, worst))
    rows += [(f"{m} over the forest", n, forest.totals[m]) for m, n in job.tree_bounds.items()]
    for name, limit, used in rows:
        yield [name, number(limit), number(used), f"{used / limit:.0%}" if limit else "-"]


def _summary(job: Job, forest: "Forest", seconds: float) -> str:
    from treecast._comparison import value_of

    value, bound = value_of(forest, job.objective), forest.lower_bound
    unit = "" if weight_of(forest) == "cost" else f" by {weight_of(forest)!r}"
    parts = [counted(len(forest.edges), "link"), f"cost {number(forest.cost)}{unit}"]
    if forest.theta is not None:
        parts.append(f"theta {number(forest.theta)}")
    if is_optimal(value, bound):
        parts.append(f"the least {job.objective} possible")
    elif bound:
        parts.append(f"the least {job.objective} possible is {number(bound)} or more")
    return f"{forest.algorithm}: {', '.join(parts)} ({seconds * 1000:,.1f} ms)"
