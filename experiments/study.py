"""An experiment as data: what to measure, at which points, and how often."""

import json
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from experiments.table import Row, Table


class TrialFailed(Exception):
    """A trial could not be carried out. Its study is left out, and the others go on."""


@dataclass(frozen=True)
class Study:
    """``measure(rng, **point)`` returns the rows of one trial, and draws only from ``rng``.

    A study that is ``alone`` has the machine to itself, one trial at a time.
    """

    name: str
    measure: Callable[..., list[Row]]
    points: Sequence[Row]
    repeats: int
    alone: bool = False

    def trials(self, seed: int) -> list["Trial"]:
        cases = product(self.points, range(self.repeats))
        return [Trial(self.name, self.measure, point, repeat, seed) for point, repeat in cases]


@dataclass(frozen=True)
class Trial:
    study: str
    measure: Callable[..., list[Row]]
    point: Row
    repeat: int
    seed: int

    @property
    def key(self) -> str:
        """Names the trial in the journal, and seeds it: no trial depends on which others run."""
        return json.dumps([self.study, self.point, self.repeat, self.seed], sort_keys=True)

    def run(self) -> list[Row]:
        rows = self.measure(random.Random(self.key), **self.point)
        return [{**self.point, "repeat": self.repeat, **row} for row in rows]


@dataclass(frozen=True)
class Results:
    """A paper's tables by study, and the reason for each study that has none."""

    tables: dict[str, Table]
    skipped: dict[str, str]
    folder: Path
    seed: int


def grid(**axes: Iterable[Any]) -> list[Row]:
    """Return every combination of the values."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
