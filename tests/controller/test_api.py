"""What the API refuses, who may use it, and what it reports."""

import json
import logging

import networkx as nx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.controller.rig import Rig, ip
from treecast.controller.api import answers, bodies
from treecast.controller.model.specs import MAX_DESTINATIONS

BODY = {"sources": [ip(1)], "destinations": [ip(3)]}


@pytest.fixture(scope="module")
def rig():
    shared = Rig(nx.cycle_graph(4))
    yield shared
    shared.close()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"destination": []}, "destination: unknown field; did you mean 'destinations'?"),
        ({"group": "10.1.1.1"}, "group: '10.1.1.1' is not a multicast"),
        ({"group": "224.0.0.5"}, "group: 224.0.0.5 is reserved"),
        ({"group": "239.1.1.1\n"}, "group:"),
        ({"sources": []}, "sources:"),
        ({"sources": ip(1)}, "sources:"),
        ({"sources": [ip(1), "1:1"]}, "are the same sender"),
        ({"destinations": [ip(2), "h7"]}, "destinations[1]: 'h7' is not"),
        ({"destinations": [ip(2)] * (MAX_DESTINATIONS + 1)}, f"at most {MAX_DESTINATIONS}"),
        ({"path_bounds": {"delay": 3}}, "path_bounds.delay: unknown metric"),
        ({"path_bounds": {"delay_ms": float("nan")}}, "path_bounds.delay_ms:"),
        ({"tree_bounds": {"loss": 1.5}}, "tree_bounds.loss:"),
        ({"bandwidth_mbps": float("inf")}, "bandwidth_mbps:"),
        ({"bandwidth_mbps": 10**400}, "bandwidth_mbps:"),
        ({"bandwidth_mbps": "8"}, "bandwidth_mbps:"),
        ({"igmp": 1}, "igmp:"),
        ({"name": "\ud800"}, "name:"),
        ({"\ud800": 1}, ""),
        ({"algorithm": "emcf"}, "did you mean 'e-mcf'?"),
        ({"algorithm": "smt", "path_bounds": {"hops": 3}}, "these handle the problem: auto"),
        ({"options": {"epsilon": 0.5}}, "no option 'epsilon'"),
        (
            {"algorithm": "app-omrmc", "tree_bounds": {"hops": 3}, "options": {"epsilon": "x"}},
            "epsilon",
        ),
        ({"objective": "theta"}, "needs tree_bounds"),
        ({"origin": ip(1)}, "origin:"),
    ],
)
def test_a_field_at_fault_is_named(rig, fields, words):
    response = rig.send("POST", "sessions", BODY | fields)
    assert (response.status_int, response.content_type) == (422, "application/problem+json")
    assert words in answers.Problem.model_validate(response.json).detail


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "not JSON"),
        (b'{"sources": [', 400, "line 1"),
        (b'{"name": "\xff"}', 400, "not JSON"),
        (b"[]", 422, "object"),
        (b'{"sources": [], "sources": []}', 422, "twice"),
        (b"[" * 100_000, 400, "nested"),
        (b" " * (bodies.MAX_BYTES + 1), 413, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_body_that_is_no_session_is_refused(rig, body, status, words):
    assert words in rig.call("POST", "sessions", body, status)["detail"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_saved_on_windows_is_read(rig, encoding):
    body = json.dumps(BODY | {"name": 'é [[[ \\" ' * 15}, ensure_ascii=False).encode(encoding)
    assert rig.call("POST", "plans", body)["name"].startswith("é")


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/nothing", 404),
        ("GET", "/dashboard/../settings.py", 404),
        ("GET", "sessions/%ff", 404),
        ("PUT", "sessions", 405),
        ("GET", "sessions?limit=0", 422),
        ("GET", "sessions?page=2", 422),
        ("GET", "sessions?cursor=%ff", 400),
        ("PUT", "sessions/1/destinations/h7", 422),
        ("PATCH", "links/1:7-2:7", 404),
        ("PATCH", "links/one", 404),
    ],
)
def test_a_request_for_what_is_not_there_gets_a_problem(rig, method, path, status):
    assert rig.call(method, path, {} if method == "PATCH" else None, status)["status"] == status


def test_a_change_is_checked_with_the_rest_of_the_session(rig):
    session = rig.call("POST", "sessions", BODY | {"algorithm": "smt"})
    for fields in {"sources": None}, {"group": None}, {"id": "1"}, {"path_bounds": {"hops": 2}}:
        rig.change(session, 422, **fields)
    assert rig.session(session)["path_bounds"] == {}


def test_answers_have_the_documented_shapes(rig):
    body = BODY | {"protection": "link", "origin": ip(2), "bandwidth_mbps": 1, "igmp": True}
    created = rig.send("POST", "sessions", body)
    assert body.items() <= created.json.items()
    answers.Session.model_validate(rig.call("GET", created.headers["Location"]))
    answers.SessionPage.model_validate(rig.call("GET", "sessions"))
    answers.TimedPlan.model_validate(rig.call("POST", "plans", body))
    answers.Topology.model_validate(rig.call("GET", "topology"))
    answers.Link.model_validate(rig.set_link(1, 2, loss=0.5, capacity_mbps=None))
    answers.Algorithms.model_validate(rig.call("GET", "algorithms"))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),
        ({"Host": "[::1]:8080"}, 200),
        ({"Host": "rebound.example:8080"}, 403),
        ({"Host": "localhost.example"}, 403),
        ({"Host": "localhost:8080", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Mode": "no-cors"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_a_page_of_another_origin_is_refused(rig, headers, status):
    response = rig.send("POST", "plans", BODY, **headers)
    assert response.status_int == status
    assert not any(name.lower().startswith("access-control") for name in response.headers)


def test_the_token_guards_all_that_tells_of_the_network(make_rig):
    guarded = make_rig(nx.path_graph(2), token="s3cret")
    for path in "topology", "sessions", "/metrics":
        for given in "", "Bearer", "Bearer wrong", "Basic s3cret", "Bearer é":
            assert guarded.send("GET", path, Authorization=given).status_int == 401
        allowed = guarded.send(
            "GET", path, Authorization="Bearer s3cret", Host="controller.example"
        )
        assert allowed.status_int == 200
    assert [
        guarded.send("GET", path).status_int for path in ("/", "/healthz", "/openapi.json")
    ] == [200] * 3


def test_metrics_and_logs_report_events_and_keep_names_as_text(ring, caplog):
    name = 'a"} 1\n\x1b[2Jtreecast_fake 1'
    with caplog.at_level(logging.INFO):
        ring.create([1], [3], name=name)
    [line] = [record.getMessage() for record in caplog.records if "created" in record.getMessage()]
    assert line.isprintable()
    ring.net.switches[5].limits.refuse_flow_mods = 1
    ring.create([4], [5], status=502)
    ring.cut(2, 3)
    ring.wait(0.1)

    families = text_string_to_metric_families(ring.send("GET", "/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["treecast_sessions", "active"] == values["treecast_repair_seconds_count",] == 1
    assert values["treecast_solve_seconds_count",] == values["treecast_install_seconds_count",] == 3
    assert values["treecast_openflow_errors_total", "OFPET_FLOW_MOD_FAILED"] == 1
    assert sum(sample.name == "treecast_link_load_mbps" for sample in samples) == 10
    assert {sample.labels["name"] for sample in samples if "name" in sample.labels} == {name}


def test_a_merge_patch_merges_and_plain_json_replaces(ring):
    session = ring.create([1], [3], path_bounds={"delay_ms": 9, "loss": 0.5}, name="news")
    merge = {"Content_Type": "application/merge-patch+json; charset=utf-8"}
    path = f"sessions/{session['id']}"
    merged = ring.call("PATCH", path, {"path_bounds": {"hops": 4, "loss": None}}, **merge)
    assert (merged["path_bounds"], merged["name"]) == ({"delay_ms": 9, "hops": 4}, "news")
    ring.call("PATCH", path, {"path_bounds": {"hopz": None}}, 422, **merge)
    assert ring.call("PATCH", path, {"options": {"x": None}, "name": None}, **merge)["name"] is None
    assert ring.change(session, path_bounds={"hops": 3})["path_bounds"] == {"hops": 3}
    assert ring.call("PATCH", path, {"path_bounds": None}, **merge)["path_bounds"] == {}


def test_allow_lists_head_where_there_is_get(rig):
    allowed = [rig.send("TRACE", path).headers["Allow"] for path in ("sessions", "plans")]
    assert allowed == ["POST, GET, HEAD", "POST"]
