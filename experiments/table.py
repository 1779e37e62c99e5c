"""Rows of measurements, and estimates from them with 95% confidence intervals."""

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple

from scipy.special import ndtri, stdtrit

Row = dict[str, Any]

_UPPER_TAIL = 0.975


class Estimate(NamedTuple):
    """With too few values, the interval or the mean is NaN."""

    mean: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        if math.isnan(self.mean):
            return "no data"
        error = (self.high - self.low) / 2
        return f"{self.mean:{spec}}" + ("" if math.isnan(error) else f" ± {error:{spec}}")


def estimate(values: Sequence[float]) -> Estimate:
    """Return the mean with Student's interval."""
    count, mean = len(values), fmean(values) if values else math.nan
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    error = float(stdtrit(count - 1, _UPPER_TAIL)) * stdev(values) / math.sqrt(count)
    return Estimate(mean, mean - error, mean + error)


def share(values: Sequence[bool]) -> Estimate:
    """Return the share that is true with Wilson's interval, which stays sound at 0 and 1."""
    if not values:
        return estimate([])
    count, mean = len(values), fmean(values)
    pull = float(ndtri(_UPPER_TAIL)) ** 2 / count
    centre = (mean + pull / 2) / (1 + pull)
    error = math.sqrt(pull * mean * (1 - mean) + pull**2 / 4) / (1 + pull)
    return Estimate(mean, centre - error, centre + error)


@dataclass(frozen=True)
class Table:
    """Rows that have the same ``instance`` were measured on the same network and members."""

    rows: list[Row]

    def __add__(self, other: "Table") -> "Table":
        return Table(self.rows + other.rows)

    def where(self, **wanted: Any) -> "Table":
        return self.having(lambda row: all(row.get(k) == value for k, value in wanted.items()))

    def having(self, test: Callable[[Row], bool]) -> "Table":
        return Table([row for row in self.rows if test(row)])

    def values(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows if row.get(column) is not None]

    def levels(self, column: str) -> list[Any]:
        """Return the distinct values, in order of appearance."""
        return list(dict.fromkeys(self.values(column)))

    def mean(self, column: str, algorithm: str) -> Estimate:
        values = self.where(algorithm=algorithm).values(column)
        return share(values) if values and isinstance(values[0], bool) else estimate(values)

    def pairs(self, column: str, one: str, other: str) -> list[tuple[float, float]]:
        """Return two algorithms' values on each instance for which both have one."""
        mine, theirs = (
            {
                row["instance"]: row[column]
                for row in self.where(algorithm=name).rows
                if row.get(column) is not None
            }
            for name in (one, other)
        )
        return [(value, theirs[key]) for key, value in mine.items() if key in theirs]

    def saving(self, column: str, one: str, over: str) -> Estimate:
        """Return the share of the other's value that one algorithm saves, instance by instance."""
        return estimate([1 - a / b for a, b in self.pairs(column, one, over) if b])

    def ratio(self, column: str, one: str, to: str) -> Estimate:
        return estimate([a / b for a, b in self.pairs(column, one, to) if b])

    def difference(self, column: str, one: str, minus: str) -> Estimate:
        return estimate([float(a) - float(b) for a, b in self.pairs(column, one, minus)])

    def write(self, path: Path) -> None:
        columns = list(dict.fromkeys(column for row in self.rows for column in row))
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows(self.rows)
