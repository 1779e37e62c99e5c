"""Trials are seeded, survive an interruption, and fail one study at a time."""

import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from rich.console import Console

from experiments import runner
from experiments.journal import Journal
from experiments.study import Study, TrialFailed, grid


def draw(rng, size):
    return [{"value": rng.random() * size}]


def run(path, *studies, seed=0, threads=1):
    with ThreadPoolExecutor(threads) as pool:
        return runner.run("paper", studies, seed, Journal(path), pool, Console(file=io.StringIO()))


def study(measure=draw, repeats=3, **more):
    return Study("draws", measure, grid(size=[1, 2]), repeats, **more)


def test_rows_depend_on_the_seed_and_not_on_what_else_runs(tmp_path):
    first = run(tmp_path / "a", study())[0]["draws"]
    longer = run(tmp_path / "b", study(repeats=5), threads=4)[0]["draws"]
    assert longer.having(lambda row: row["repeat"] < 3) == first
    assert len(first.levels("value")) == 6
    other = run(tmp_path / "a", study(), seed=1)[0]["draws"]
    assert not set(other.values("value")) & set(first.values("value"))


def test_an_interrupted_run_goes_on_even_after_a_torn_write(tmp_path):
    calls, path = [], tmp_path / "journal"

    def interrupted(rng, size):
        calls.append(size)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return draw(rng, size)

    with pytest.raises(KeyboardInterrupt):
        run(path, study(interrupted, alone=True))
    path.write_bytes(path.read_bytes()[:-9])
    resumed = run(path, study(interrupted, alone=True))
    assert len(calls) == 5 + 3  # the torn trial, the interrupted one, and the last
    assert resumed == run(tmp_path / "fresh", study())
    assert len(Journal(path).done) == 6


def test_a_failed_study_is_reported_and_the_others_go_on(tmp_path):
    def broken(rng):
        raise TrialFailed("no switch connected")

    tables, failed = run(tmp_path / "journal", Study("lab", broken, [{}], 1, alone=True), study())
    assert (list(tables), failed) == (["draws"], {"lab": "no switch connected"})
