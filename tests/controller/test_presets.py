import json

import networkx as nx
import pytest

from treecast.controller.model.errors import StartupError
from treecast.controller.network.presets import read_presets


def presets(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_presets(tmp_path / name)


def test_a_spreadsheet_names_switches_and_may_list_hosts(tmp_path):
    text = "source;target;delay;cost\ns12;s3;2,5;4\nh1;s3;0;1\n"
    assert presets(tmp_path, "links.csv", text) == {(3, 12): {"cost": 4, "delay_ms": 2.5}}


def test_nodes_that_name_no_switch_are_counted_as_in_a_lab(tmp_path):
    graph = nx.Graph([(0, 1, {"weight": 3}), (1, 2, {"loss": 0.1})])
    text = json.dumps(nx.node_link_data(graph, edges="edges"))
    assert presets(tmp_path, "net.json", text) == {(1, 2): {"cost": 3}, (2, 3): {"loss": 0.1}}


def test_a_saved_topology_restores_what_was_set_and_the_api_wins(tmp_path, make_rig):
    graph = nx.MultiGraph([(0, 1), (0, 1)])
    first = make_rig(graph)
    first.call("PATCH", f"links/{first.link_id(1, 2, 1)}", {"delay_ms": 7, "cost": 2})
    saved = presets(tmp_path, "saved.json", json.dumps(first.call("GET", "topology")))

    second = make_rig(graph, presets=saved)
    second.call("PATCH", f"links/{second.link_id(1, 2, 1)}", {"cost": 9})
    plain, slow = second.call("GET", "topology")["links"]
    assert (slow["delay_ms"], slow["cost"], "delay_ms" in plain["set"]) == (7, 9, False)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"src": "s1", "dst": "s2", "loss": 2}, "link 1: loss"),
        ({"src": "s1", "dst": "router"}, "'router' is not a datapath id"),
        ({"src": 1, "dst": 2, "src_port": 1}, "both be port numbers"),
    ],
)
def test_a_fault_is_named(tmp_path, link, cause):
    with pytest.raises(StartupError, match=cause):
        presets(tmp_path, "saved.json", json.dumps({"links": [link]}))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(StartupError, match=r"nowhere\.gml"):
        read_presets(tmp_path / "nowhere.gml")
