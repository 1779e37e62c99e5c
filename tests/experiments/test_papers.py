"""Each paper's measurements and report, on the fewest trials that exercise them."""

import random
from dataclasses import replace
from importlib import import_module

import networkx as nx
import pytest

from experiments import plots
from experiments.instance import BOUND
from experiments.papers import ren, teng_testbed, tsai
from experiments.study import Results
from experiments.table import Table


def shrunk(study):
    """Return the study once at each of the fewest points that its report needs."""
    points = study.points[:1]
    points += [p for p in study.points[1:2] if p.get("slack") != points[0].get("slack")]
    return replace(study, repeats=1, points=points)


@pytest.fixture
def figures(monkeypatch):
    """Build each figure, but spare the time of rendering it."""
    names = []
    monkeypatch.setattr(plots.Figure, "savefig", lambda _, path, **__: names.append(path))
    return names


@pytest.mark.parametrize("paper", ["teng", "ren", "tsai", "huang"])
def test_a_paper_is_measured_and_judged(paper, figures, tmp_path, monkeypatch):
    monkeypatch.setattr(tsai, "_EXACT_S", 0.05)
    module = import_module(f"experiments.papers.{paper}")
    studies = module.studies(quick=True)
    tables = {
        study.name: Table([row for trial in shrunk(study).trials(0) for row in trial.run()])
        for study in studies
        if not study.alone
    }
    skipped = {study.name: "no root" for study in studies if study.alone}
    claims = module.report(Results(tables, skipped, tmp_path, 0))
    assert len(claims) >= 4 and len(figures) >= 2
    assert not [claim for claim in claims if "nan" in claim.measured]
    everything, value = sum(tables.values(), Table([])), "theta" if paper == "huang" else "cost"
    bounded = everything.pairs(value, BOUND, "auto")
    assert bounded and all(0 < bound <= found + 1e-9 for bound, found in bounded)


def test_rens_links_have_the_papers_values():
    graph = ren.draw_network(random.Random(0), 150, 6)
    assert nx.is_connected(graph) and graph.size() == 450
    assert {delay for *_, delay in graph.edges(data="delay")} == {1, 2, 3}
    assert all(1 <= cost <= 70 for *_, cost in graph.edges(data="cost"))


@pytest.mark.parametrize(("degree", "strictness", "feasible"), [(4, 1.7, False), (9, 5, True)])
def test_the_feasible_share_is_decided_by_proof(degree, strictness, feasible):
    table = Table(tsai.success(random.Random(0), strictness, 50, degree))
    assert table.where(algorithm="feasible").values("found") == [feasible]
    assert table.where(algorithm="auto").values("status") == ["found" if feasible else "infeasible"]


def lab_output(sessions, seconds, slow_repeats=(), methods=teng_testbed._METHODS):
    """Return what ``treecast fct --json`` prints, with the first taking 2 s, the rest as told."""
    runs = [
        {
            "algorithm": name,
            "source_count": 1,
            "destination_count": 2,
            "sessions": sessions,
            "repeat": repeat,
            "members": [{"sources": ["h1"], "destinations": ["h3", "h2"]}],
            "links": 3,
            "admitted": 9,
            "failed": 0,
            "cpu_bound": repeat in slow_repeats and name == "smt",
        }
        | dict.fromkeys(teng_testbed._FCTS, 2 if name == next(iter(methods)) else seconds[repeat])
        for repeat in range(len(seconds))
        for name in methods
    ]
    platform = {"seed": 0, "size_bytes": 10**7, "rate_mbps": 50, "datapath": "userspace"}
    return Table(teng_testbed.rows_of(platform | {"results": runs}))


def test_the_testbed_gets_its_bounds_and_cpu_bound_runs_do_not_count(figures, tmp_path):
    idle, busy = lab_output(1, [2, 2, 0.1], slow_repeats=[2]), lab_output(4, [1, 1, 1])
    bound = idle.where(algorithm=BOUND).rows[0]
    assert (bound["links"], bound["mean_fct_s"]) == (2, pytest.approx(1.6))
    tables = dict(zip(teng_testbed._STUDIES, (idle, Table([]), busy, busy), strict=True))
    tables[teng_testbed._PACKING_STUDY] = lab_output(4, [1, 1], methods=teng_testbed._PACKING)
    _, when_idle, under_load, _, packed, _ = teng_testbed.report(Results(tables, {}, tmp_path, 0))
    assert packed.verdict == "holds" and "saves 50%" in packed.measured
    assert (when_idle.verdict, under_load.verdict) == ("does not hold", "holds")
    assert "Of 12 runs, 1 were CPU-bound" in when_idle.measured
