"""Runs a paper's trials on all cores, and gathers them into tables."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from experiments.journal import Journal
from experiments.study import Study, Trial, TrialFailed
from experiments.table import Row, Table
from treecast.algorithms.warmup import warm_up


@contextmanager
def workers(count: int) -> Iterator[Executor]:
    """Yield a pool of processes, which start only when there is work for them."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warm_up()  # so that no trial's time includes loading a kernel


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def run(
    paper: str,
    studies: Sequence[Study],
    seed: int,
    journal: Journal,
    pool: Executor,
    console: Console,
) -> tuple[dict[str, Table], dict[str, str]]:
    """Run what the journal lacks. Return the tables, and why any study failed."""
    tables, failed = {}, {}
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    for study in studies:
        trials, title = study.trials(seed), f"{paper} {study.name}"
        waiting = [trial for trial in trials if trial.key not in journal.done]
        try:
            with Progress(*columns, console=console) as progress:
                done = len(trials) - len(waiting)
                bar = progress.add_task(f"{title:26}", total=len(trials), completed=done)
                for trial, rows in _finish(waiting, None if study.alone else pool):
                    journal.add(trial.key, rows)
                    progress.advance(bar)
        except TrialFailed as reason:
            failed[study.name] = str(reason)
            console.print(f"{title} failed: {reason}")
        else:
            tables[study.name] = Table([row for t in trials for row in journal.done[t.key]])
    return tables, failed


def _finish(trials: list[Trial], pool: Executor | None) -> Iterator[tuple[Trial, list[Row]]]:
    if pool is None:
        return ((trial, trial.run()) for trial in trials)
    running = {pool.submit(trial.run): trial for trial in trials}
    return ((running[future], future.result()) for future in as_completed(running))
