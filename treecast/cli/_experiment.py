"""Runs the experiment of ``fct`` or ``demo``, showing progress and keeping every result."""

import csv
import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import typer

from treecast import __version__
from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli._experiment_report import print_report
from treecast.cli._lab_flags import STARTING, exit_on_signals
from treecast.cli._progress import Bar
from treecast.cli._text import say
from treecast.testbed import machine
from treecast.testbed.client import Json
from treecast.testbed.fct import Experiment, Runner, Trial

_SETTINGS = ("size_bytes", "rate_mbps", "admit_mbps", "repeats", "seed", "delay", "bounds")


@contextmanager
def _csv_rows(path: Path) -> Iterator[Callable[[Json], None]]:
    """Yield what writes a result's single values as a row, at once. The first empties the file."""
    try:
        file = open(path, "a", newline="", encoding="utf-8")  # noqa: SIM115
    except OSError as error:
        raise InvalidInput(f"--csv {path} cannot be written: {error.strerror}") from None
    columns: list[str] = []

    def write(result: Json) -> None:
        try:
            if not columns:
                columns.extend(name for name, v in result.items() if not isinstance(v, list))
                if path.is_file():
                    file.truncate(0)
                csv.writer(file).writerow(columns)
            csv.writer(file).writerow(result[name] for name in columns)
            file.flush()
        except OSError as error:
            raise TreecastError(f"--csv {path} cannot be written: {error.strerror}") from None

    try:
        yield write
    finally:
        with suppress(OSError):  # a full disk has been reported by then
            file.close()


def _measure(experiment: Experiment, trials: Sequence[Trial]) -> Generator[Json, None, None]:
    lab = experiment.lab()
    with Bar(len(trials)) as bar:

        def show(done: float, step: str) -> None:
            bar.show(done, step)
            if not bar.is_shown:
                say(step)

        show(0, STARTING)
        with lab:
            runner = Runner(lab, experiment)
            for done, trial in enumerate(trials):
                show(done, f"{trial.method.label} ({done + 1} of {len(trials)})")
                yield runner.run(trial, partial(_advance, bar, done))


def _advance(bar: Bar, done: int, share: float) -> None:
    bar.show(done + share)


def _document(experiment: Experiment, name: str, results: list[Json], complete: bool) -> Json:
    return {
        "experiment": "admission" if experiment.admit_mbps else "fct",
        "topology": name,
        **{setting: getattr(experiment, setting) for setting in _SETTINGS},
        "treecast": __version__,
        "datapath": "kernel" if machine.has_kernel_datapath() else "userspace",
        "cpus": os.cpu_count(),
        "complete": complete,
        "results": results,
    }


def run(experiment: Experiment, name: str, as_json: bool, csv_file: Path | None = None) -> None:
    """Print the results, even those of an experiment that is cut short. Exit 1 if a flow failed."""
    trials, results = list(experiment.trials()), []
    machine.require_lab()
    exit_on_signals()
    try:
        with ExitStack() as cleanup:
            write = cleanup.enter_context(_csv_rows(csv_file)) if csv_file else None
            for result in cleanup.enter_context(closing(_measure(experiment, trials))):
                results.append(result)
                if write:
                    write(result)
    finally:
        complete = len(results) == len(trials)
        if results and not complete:
            say(f"stopped after {len(results)} of {len(trials)} runs")
        if results and as_json:
            print(json.dumps(_document(experiment, name, results, complete)))
        elif results:
            print_report(experiment, name, results)
    if any(result.get("failed") for result in results):
        raise typer.Exit(1)
