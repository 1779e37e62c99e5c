"""The controller's benchmark runs, and its checks can fail. No time is asserted."""

import json

import networkx as nx
import pytest

from benchmarks.__main__ import main
from benchmarks.suites.controller import inspection, trial
from benchmarks.suites.controller.inspection import Stream
from tests.fake import Network
from tests.fake.messages import Client, flow, out

GROUP = "239.1.1.1"


def test_a_small_run_has_every_figure_and_no_fault(capsys, monkeypatch):
    monkeypatch.setattr(trial, "_STILL_S", 0.3)
    assert main(["controller", "--json", "--switches=60", "--sessions=20", "--fake-only"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["switches"], document["sessions"]) == (60, 20)
    assert all(document[name] > 0 for name in ("discovery_s", "large_session_s", "peak_rss_mb"))
    faults = [target["measured"] for target in document["targets"] if target["at_most"] == 0]
    assert faults == [0] * 5


@pytest.mark.parametrize(
    ("ports", "delivers"), [([2], True), ([], False), ([2, 2], False), ([2, 3], False)]
)
def test_only_one_copy_to_each_destination_counts_as_delivery(ports, delivers):
    graph = nx.Graph()
    graph.add_node("switch", hosts=3)
    network = Network(graph)
    Client(network.switches[1]).install(flow(*map(out, ports)))
    assert inspection.delivers(network, Stream(GROUP, ["10.0.0.1"], ["10.0.0.2"])) is delivers


def test_a_flow_that_is_written_again_counts_as_touched():
    network = Network(nx.empty_graph(1))
    client, digests = Client(network.switches[1]), []
    for _ in range(2):
        client.install(flow(out(1), match={"eth_type": 0x800, "ipv4_dst": GROUP}))
        digests.append(inspection.flows_by_group(network, [1])[GROUP])
    assert digests[0] != digests[1]
