"""``treecast demo`` and the experiments of ``treecast fct``."""

import json

import networkx as nx
import pytest

from tests.e2e.support import run_treecast, running_lab
from treecast.testbed.fct import Experiment, Method, Runner
from treecast.testbed.members import MemberChooser

HEADERS = 1.045  # bytes on a link for each byte of data


def test_the_demo(tmp_path):
    run = run_treecast("demo", "--json", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    *multicast, unicast, striped = results = json.loads(run.stdout)["results"]
    assert [each["algorithm"] for each in results] == [
        "smt",
        "p-mcf",
        "e-mcf",
        "unicast",
        "auto:stripes=3",
    ]
    assert striped["failed"] == 0 and striped["shortest_fct_s"] > 1.6 / 3
    for each in (*multicast, unicast):
        assert len(each["flows"]) == 7 and each["failed"] == 0
        assert 1.6 < each["shortest_fct_s"] <= each["mean_fct_s"] <= each["longest_fct_s"]
    for each in multicast:
        assert each["links"] == each["cost"]
        assert each["link_bytes"] == pytest.approx(each["links"] * 1e7 * HEADERS, rel=0.02)
    assert unicast["link_bytes"] > multicast[-1]["link_bytes"] and unicast["longest_fct_s"] > 3.2
    assert list(tmp_path.iterdir()) == []


def test_a_destination_out_of_reach_is_reported_as_failed(tmp_path):
    (file := tmp_path / "islands.txt").write_text("a b\nc d\n")
    run = run_treecast("fct", file, "-s", "a", "-d", "b,d", "-a", "auto", "--size", "50kB")
    assert run.returncode == 1, run.stderr
    assert "failed: auto, h4: " in run.stdout and "Traceback" not in run.stderr


@pytest.fixture(scope="module")
def lab():
    """A source behind one link of 10 Mbit/s, and two destinations beyond it."""
    with running_lab(nx.star_graph(3), rate_mbps=10) as lab:
        yield lab


def results(lab, algorithms, **settings):
    chooser = MemberChooser(lab.graph, ["h2"], ["h3", "h4"])
    methods = [Method(name, name) for name in algorithms]
    experiment = Experiment(lab.graph, chooser, methods, [1], [2], rate_mbps=10, **settings)
    runner = Runner(lab, experiment)
    found = [runner.run(trial) for trial in experiment.trials()]
    assert list(lab.api.sessions()) == []
    return found


def test_sessions_compete_for_a_link(lab):
    alone, crowded = results(lab, ["auto"], session_counts=[1, 3], size_bytes=500_000)
    assert (alone["failed"], crowded["failed"], len(crowded["flows"])) == (0, 0, 6)
    assert alone["longest_fct_s"] > 0.4 and crowded["longest_fct_s"] > 1.2
    assert crowded["link_bytes"] == pytest.approx(3 * alone["link_bytes"], rel=0.02)


def test_multicast_is_admitted_twice_as_often_as_two_copies(lab):
    multicast, unicast = results(lab, ["e-mcf", "unicast"], session_counts=[7], admit_mbps=2)
    assert (multicast["admitted"], multicast["cost"], unicast["admitted"]) == (5, 15, 2)
    assert [refusal["session"] for refusal in multicast["refusals"]] == [5, 6]


def test_a_bound_that_cannot_be_kept_fails_every_destination(lab):
    (result,) = results(lab, ["auto"], bounds={"path_bounds": {"hops": 1}})
    assert (result["failed"], result["mean_fct_s"], result["links"]) == (2, None, 0)
    assert all("hops" in flow["failure"] for flow in result["flows"])
