"""The statistics, against SciPy's, and the rules that give a verdict."""

import csv

import pytest
from scipy import stats

from experiments.claims import Claim, near, positive, tally
from experiments.table import Estimate, Table, estimate, share


def costs(**by_algorithm):
    return Table(
        [
            {"instance": number, "algorithm": name, "cost": cost}
            for name, values in by_algorithm.items()
            for number, cost in enumerate(values)
        ]
    )


def test_a_mean_has_students_interval():
    values = [3, 1, 4, 1, 5, 9]
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert estimate(values) == pytest.approx((23 / 6, *interval))


@pytest.mark.parametrize("true", [0, 3, 10])
def test_a_share_has_wilsons_interval(true):
    interval = stats.binomtest(true, 10).proportion_ci(method="wilson")
    assert share([n < true for n in range(10)]) == pytest.approx((true / 10, *interval), abs=1e-12)


def test_too_few_values_give_no_interval():
    shown = [f"{estimate(values):.1f}" for values in ([], [2], [1, 2, 3])]
    assert shown == ["no data", "2.0", "2.0 ± 2.5"]


def test_algorithms_are_compared_only_where_both_have_a_value():
    table = costs(new=[5, None, 90, 7], old=[10, 1000, 100, 7])
    assert table.saving("cost", "new", "old").mean == pytest.approx(0.2)
    assert tally(table, "cost", "new", "old") == (2, 1, 0)


def test_the_csv_has_every_column_of_any_row(tmp_path):
    Table([{"a": 1}, {"b": "x, y"}]).write(tmp_path / "rows.csv")
    rows = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert list(rows) == [{"a": "1", "b": ""}, {"a": "", "b": "x, y"}]


@pytest.mark.parametrize(
    ("advantages", "verdict"),
    [
        ([Estimate(2, 1, 3), Estimate(5, 4, 6)], "holds"),
        ([Estimate(2, 1, 3), Estimate(-2, -3, -1)], "does not hold"),
        ([Estimate(2, 1, 3), Estimate(1, -1, 3)], "cannot be tested"),
        ([estimate([])], "cannot be tested"),
    ],
)
def test_an_advantage_needs_its_whole_interval(advantages, verdict):
    assert Claim("", "", positive(*advantages)).verdict == verdict


def test_a_printed_share_holds_within_five_points():
    assert [near(estimate([value]), 0.39) for value in (0.35, 0.33, 0.45)] == [True, False, False]
