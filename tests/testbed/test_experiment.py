"""What ``treecast fct`` makes of its flags and of its results, without a lab."""

import networkx as nx
import pytest

import treecast
from treecast.cli._experiment_flags import counts, experiment_from, size_in_bytes
from treecast.cli._experiment_report import print_report
from treecast.testbed.fct import completion
from treecast.testbed.members import Members
from treecast.testbed.transfer import Flow


def experiment(graph="testbed", **flags):
    graph = treecast.read(graph) if isinstance(graph, str) else graph
    return experiment_from(graph, {"size": "10MB", "rate": 50, "seed": 0} | flags)


def members(graph="testbed", **flags):
    return next(experiment(graph, **flags).trials()).sessions[0]


def test_sizes_and_counts():
    assert list(map(size_in_bytes, ["10MB", "1.5 M", "1MiB", "20000"])) == [1e7, 1.5e6, 2**20, 2e4]
    assert counts("1,3-5, 4", "--sources") == [1, 3, 4, 5]


def test_algorithms_meet_the_same_members_and_repeats_draw_anew():
    trials = list(experiment(algorithm=["smt,e-mcf:threshold=2"], repeats=2).trials())
    assert [trial.method.options for trial in trials[:2]] == [{}, {"threshold": 2}]
    assert trials[0].sessions == trials[1].sessions != trials[2].sessions == trials[3].sessions


def test_a_sweep_keeps_the_other_members_fixed():
    sweep = experiment(sources="2-6", algorithm=["smt"])
    drawn = [trial.sessions[0] for trial in sweep.trials()]
    assert [len(each.sources) for each in drawn] == [2, 3, 4, 5, 6]
    for each in drawn:
        assert each.destinations == drawn[0].destinations and each.sources[:2] == drawn[0].sources
        assert len({*each.sources, *each.destinations}) == len(each.sources) + 7


def test_members_by_label_id_host_and_address():
    named = members("topozoo/Abilene", source=["chicago"], dest=["0,h5", "10.0.0.7", "h2"])
    assert named == Members(["h2"], ["h1", "h5", "h7"])
    assert members(nx.path_graph(3), source=["h2"], dest=["all"]) == Members(["h2"], ["h1", "h3"])


def test_a_file_gives_members_and_bounds_unless_flags_do():
    graph = nx.path_graph(5)
    graph.graph.update(sources=[4], destinations=[0, 4], path_bounds={"delay": 9, "price": 1})
    plan = experiment(graph, path_bound=["price=none"], tree_bound=["hops=7"])
    assert plan.bounds == {"path_bounds": {"delay_ms": 9}, "tree_bounds": {"hops": 7}}
    assert [(t.method.label, t.sessions) for t in plan.trials()] == [
        ("auto", [Members(["h5"], ["h1"])])
    ]
    assert len(members(graph, destinations="3", path_bound=["price=none"]).destinations) == 3
    with pytest.raises(treecast.InvalidInput, match="--path-bound price=none lifts it"):
        experiment(graph)


@pytest.mark.parametrize("hosts", [2, 3, 5, 9])
def test_the_usual_members_fit_a_small_network(hosts):
    drawn = members(nx.path_graph(hosts))
    assert drawn.sources and drawn.destinations
    assert len({*drawn.sources, *drawn.destinations}) == hosts


def test_the_rate_caps_a_links_own_capacity():
    graph = nx.Graph([(0, 1, {"capacity_mbps": 10_000}), (1, 2, {"capacity_mbps": 2})])
    capped = experiment(graph).lab().graph
    assert [mbps for *_, mbps in capped.edges(data="capacity_mbps")] == [50, 2]
    assert graph.edges[0, 1]["capacity_mbps"] == 10_000


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"size": "ten"}, "--size takes bytes"),
        ({"size": "10"}, "from 10kB to 1GB"),
        ({"size": "1GB", "sessions": "1000"}, "lower --size or --sessions"),
        ({"rate": float("nan")}, "--rate must be"),
        ({"admit": 0}, "--admit must be"),
        ({"sources": "6-2"}, "--sources takes"),
        ({"sources": "10"}, r"too few hosts \(16\)"),
        ({"repeats": 10**6}, "limit is 100,000"),
        ({"source": ["h1"], "sources": "2"}, "give one of the two"),
        ({"source": ["h17"]}, "the hosts are h1 to h16"),
        ({"source": ["h1"], "dest": ["h1"]}, "nothing to send"),
        ({"dest": ["all"]}, "name the sources"),
        ({"algorithm": ["emcf"]}, "did you mean 'e-mcf'"),
        ({"algorithm": ["e-mcf:treshold=2"]}, "did you mean 'threshold'"),
        ({"algorithm": ["unicast"], "path_bound": ["hops=3"]}, "unicast cannot keep a bound"),
        ({"algorithm": ["smt"], "path_bound": ["hops=3"]}, "smt does not handle a path bound"),
        ({"path_bound": ["loss=2"]}, "path_bounds.loss"),
        ({"path_bound": ["dealy=3"]}, "did you mean 'delay'"),
        ({"path_bound": ["delay=-1"]}, "0 or more"),
        ({"tree_bound": ["delay"]}, "--tree-bound takes NAME=VALUE"),
    ],
)
def test_bad_flags_are_named(flags, message):
    with pytest.raises(treecast.InvalidInput, match=message):
        list(experiment(**flags).trials())


def test_a_failed_destination_is_never_averaged_away(capsys):
    def result(*flows):
        sizes = {"source_count": 1, "destination_count": 2, "sessions": 1}
        traffic = {"links": 3, "link_bytes": 3e7, "cpu_bound": len(flows) == 2}
        listed = {"flows": [vars(flow) for flow in flows]}
        return {"algorithm": "smt", **sizes, **traffic, **completion(flows), **listed}

    quick, slow = Flow(0, "h1", "h2", 1.0), Flow(0, "h1", "h3", 2.0)
    whole = result(quick, slow)
    assert (whole["shortest_fct_s"], whole["mean_fct_s"], whole["longest_fct_s"]) == (1, 1.5, 2)
    broken = result(quick, slow, Flow(0, "h1", "h4", None, "wrong checksum"))
    print_report(experiment(repeats=2), "[red]net\x1b", [whole, broken])
    report = " ".join(capsys.readouterr().out.split())
    assert "smt 3.0 30.0 1.000 - - 1 failed, CPU-bound in 1 of 2" in report
    assert "failed: smt, h4: wrong checksum" in report and report.startswith(r"[red]net\x1b:")
