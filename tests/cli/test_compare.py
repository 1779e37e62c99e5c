import io

import pytest

import treecast
from tests.cli.running import INSTANCE, document, run


def test_every_algorithm_that_applies_is_run():
    results = {each["algorithm"]: each for each in document("compare")["results"]}
    assert {"auto", "fast", "exact", "pa", "ca", "mamcra"} <= results.keys()
    assert not {"smt", "famous"} & results.keys()
    assert (results["exact"]["cost"], results["exact"]["status"]) == (5, "optimal")


def test_the_table_has_a_row_for_each_named_algorithm():
    rows = [line.split()[:3] for line in run("compare", "-a", "pa,fast").stdout.splitlines()[3:]]
    assert rows == [["algorithm", "cost", "gap"], ["pa", "5", "0.0%"], ["fast", "5", "0.0%"]]


def test_no_forest_is_an_error_after_the_table():
    result = run("compare", "-a", "exact", "--tree-bound", "cost=4")
    assert "infeasible" in result.stdout
    assert isinstance(result.exception, treecast.Infeasible)


def test_an_option_goes_to_those_that_take_it():
    arguments = {"algorithms": ["fast", "app-omrmc"], "tree_bounds": {"cost": 9}}
    outcomes = treecast.compare(io.StringIO(INSTANCE), epsilon=0.5, **arguments)
    assert [outcome.forest.cost for outcome in outcomes] == [5, 5]
    with pytest.raises(treecast.InvalidInput, match="did you mean 'epsilon'"):
        treecast.compare(io.StringIO(INSTANCE), epsilom=0.5, **arguments)
