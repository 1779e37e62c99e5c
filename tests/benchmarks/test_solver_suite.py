"""The benchmark must catch a wrong result, and must not call a missed target met."""

import json

import networkx as nx
import pytest

from benchmarks.__main__ import main
from benchmarks.report import BenchmarkError
from benchmarks.suites.solver.cases import Case
from benchmarks.suites.solver.referee import score_forest

REQUEST = {"sources": [0], "destinations": [2], "weight": "cost"}


@pytest.fixture
def ring():
    graph = nx.cycle_graph(5)
    nx.set_edge_attributes(graph, 3, "cost")
    return graph


@pytest.mark.parametrize(
    ("edges", "bounds", "fault"),
    [
        ([(0, 2)], {}, "not a link"),
        ([(1, 2)], {}, "has no source"),
        ([(0, 1), (1, 2), (3, 2)], {}, "two parents"),
        ([(0, 1), (1, 2)], {"path_bounds": {"cost": 5}}, "a path has too much cost"),
        ([(0, 1), (1, 2)], {"tree_bounds": {"cost": 5}}, "it has too much cost"),
    ],
)
def test_the_referee_names_the_fault(ring, edges, bounds, fault):
    with pytest.raises(BenchmarkError, match=fault):
        score_forest(Case("ring", ring, REQUEST | bounds), edges, None)


@pytest.mark.parametrize(
    ("row", "verdicts", "status"),
    [("optimal,6", [True, True], 0), ("optimal,5", [True, False], 1), ("infeasible,", [], 1)],
)
def test_outside_cases_are_judged_by_their_listed_optima(
    ring, row, verdicts, status, tmp_path, capsys
):
    (folder := tmp_path / "rcsp").mkdir()
    document = nx.node_link_data(ring, edges="edges") | {"graph": REQUEST}
    (folder / "ring.json").write_text(json.dumps(document))
    (folder / "optima.csv").write_text(f"file,status,value\nring.json,{row}\n")
    options = ["--part", "rcsp", "--part", "pace", "--cases", str(tmp_path), "--json", "--check"]
    assert main(["solver", *options]) == status
    report = json.loads(capsys.readouterr().out)
    assert [target["holds"] for target in report["targets"]] == verdicts
    assert len(report["skipped"]) == 1
