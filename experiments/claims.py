"""A paper's claim beside what was measured, and the rules that turn one into a verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from experiments.table import Estimate, Table

POINTS = 0.05  # how far a measured share may be from a printed one

_VERDICTS = {True: "holds", False: "does not hold", None: "cannot be tested"}


@dataclass(frozen=True)
class Claim:
    text: str
    measured: str
    holds: bool | None
    degrees: Sequence[float] = ()  # at which it holds, where the paper gives no density

    @property
    def verdict(self) -> str:
        if self.holds and self.degrees:
            listed = ", ".join(f"{degree:g}" for degree in self.degrees)
            return f"holds at mean degree{'s' * (len(self.degrees) > 1)} {listed}"
        return _VERDICTS[self.holds]


def near(measured: Estimate, printed: float) -> bool:
    return abs(measured.mean - printed) <= POINTS


def positive(*advantages: Estimate, beyond: float = 0) -> bool | None:
    """Say whether all the advantages are real, or ``None`` if their intervals leave that open."""
    if any(advantage.high <= beyond for advantage in advantages):
        return False
    return all(advantage.low > beyond for advantage in advantages) or None


def tally(table: Table, column: str, one: str, other: str) -> tuple[int, int, int]:
    """Count the instances on which one algorithm's value is less, the same, and more."""
    pairs = table.pairs(column, one, other)
    less, more = sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
    return less, len(pairs) - less - more, more


def as_markdown(claims: Iterable[Claim]) -> str:
    rows = (f"| {claim.text} | {claim.measured} | {claim.verdict} |\n" for claim in claims)
    return "".join(["| Claim | Measured | Verdict |\n", "|---|---|---|\n", *rows])
