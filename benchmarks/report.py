"""What suites report: tables of figures, and whether each target holds."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, TextIO

Cell = str | int | float | None


class BenchmarkError(Exception):
    """A suite cannot go on, or has met a wrong result. The message says why."""


@dataclass(frozen=True)
class Table:
    suite: str
    title: str
    columns: list[str]
    rows: list[list[Cell]]

    def markdown(self) -> str:
        lines = [self.columns, *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
        return "\n".join([f"### {self.title}", "", *body, ""])


@dataclass(frozen=True)
class Target:
    suite: str
    name: str
    measured: float | None  # None if there was nothing to measure
    unit: str
    at_least: float | None
    at_most: float | None
    holds: bool

    def row(self) -> list[Cell]:
        limits = (("at least", self.at_least), ("at most", self.at_most))
        wanted = ", ".join(f"{word} {to:g}{self.unit}" for word, to in limits if to is not None)
        measured = None if self.measured is None else _text(self.measured) + self.unit
        return [self.name, wanted, measured, "holds" if self.holds else "MISSED"]


@dataclass
class Report:
    """Prints each table as it comes, in Markdown, and keeps everything for ``--json``."""

    out: TextIO
    suite: str = ""  # the one that is running
    tables: list[Table] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    headline: dict[str, Cell] = field(default_factory=dict)  # for the top level of ``--json``

    def progress(self, message: str) -> None:
        print(f"{self.suite}: {message}", file=sys.stderr, flush=True)

    def table(self, title: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
        cells = [[_finite(cell) for cell in row] for row in rows]
        self.tables.append(Table(self.suite, title, list(columns), cells))
        print(self.tables[-1].markdown(), file=self.out, flush=True)

    def target(
        self,
        name: str,
        measured: float,
        unit: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        """Record a figure and its inclusive limits. A unit is like ``"%"`` or ``" ms"``."""
        figure = float(measured) if math.isfinite(measured) else None
        holds = (
            figure is not None
            and (at_least is None or figure >= at_least)
            and (at_most is None or figure <= at_most)
        )
        self.targets.append(Target(self.suite, name, figure, unit, at_least, at_most, holds))

    def skip(self, reason: str) -> None:
        """Say what was not measured, and why."""
        self.skipped.append(f"{self.suite}: {reason}")

    def conclude(self) -> None:
        if self.targets:
            columns = ["Figure", "Target", "Measured", "Verdict"]
            rows = [target.row() for target in self.targets]
            print(Table("", "Targets", columns, rows).markdown(), file=self.out)
        for reason in self.skipped:
            print(f"Not measured, {reason}", file=self.out)

    def as_json(self) -> dict[str, Any]:
        return {
            **{name: _finite(figure) for name, figure in self.headline.items()},
            "tables": [asdict(table) for table in self.tables],
            "targets": [asdict(target) for target in self.targets],
            "skipped": self.skipped,
        }


def _finite(cell: Cell) -> Cell:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _text(cell: Cell) -> str:
    """Write a fraction with three or four significant digits, and nothing as a dash."""
    if cell is None:
        return "-"
    if isinstance(cell, str):
        return cell
    if cell == round(cell) or abs(cell) >= 1000:
        return f"{round(cell):,}"
    return f"{cell:.{1 if abs(cell) >= 100 else 2 if abs(cell) >= 0.1 else 3}f}"
