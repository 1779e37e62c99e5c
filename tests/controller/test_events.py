"""The history of events, what is down, and the token that may only look."""

import json

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ip, ips
from treecast.controller.inspection import events as event_log


def events(rig, query=""):
    return rig.call("GET", f"events?limit=1000&{query}")["events"][::-1]


def kinds(rig, query=""):
    return [event["kind"] for event in events(rig, query)]


def down(rig):
    topology = rig.call("GET", "topology?down=true")
    items = [*topology["switches"], *topology["links"]]
    return {each.get("id") or each["dpid"] for each in items if each["state"] == "down"}


def test_a_sessions_life_is_told_with_causes_and_who_asked(ring):
    body = {"sources": ips(1), "destinations": ips(2), "name": "feed"}
    session, link = ring.call("POST", "sessions", body, From="ada"), ring.link_id(1, 2)
    for step in (
        lambda: ring.cut(1, 2),
        lambda: ring.cut(2, 3),
        lambda: ring.net.restore(ring.net.cable(1, 2)),
    ):
        step()
        ring.wait(1)
    ring.member("PUT", session, 6)
    ring.call("DELETE", f"sessions/{session['id']}")
    told = events(ring, f"session={session['id']}")
    assert [event["kind"].removeprefix("session-") for event in told] == [
        *("created", "moved", "moved", "degraded", "moved", "restored", "changed", "deleted")
    ]
    assert told[0]["by"].startswith("ada (") and told[0]["name"] == "feed" and told[-1]["by"]
    assert told[1]["by"] is None and told[1]["detail"].startswith(
        f"link {link} went down: rerouted"
    )
    backwards = "-".join(link.split("-")[::-1])
    assert kinds(ring, f"link={backwards}&kind=link-up,link-down") == [
        "link-up",
        "link-down",
        "link-up",
    ]


def test_pages_hold_every_event_once_in_both_directions(ring):
    everything = [event["id"] for event in events(ring)]
    for name, start, order in (("cursor", "", everything[::-1]), ("after", "after=0", everything)):
        found, query = [], start
        while query is not None:
            page = ring.call("GET", f"events?limit=5&{query}")
            found += [event["id"] for event in page["events"]]
            query = page["next"] and f"{name}={page['next']}"
        assert found == order and len(found) > 10


@pytest.mark.parametrize(
    "query", ["kind=link-dwon", "limit=0", "link=x", "after=1&cursor=2", "kinds=a"]
)
def test_a_faulty_query_is_named(ring, query):
    assert (
        query.rpartition("&")[2].split("=")[0]
        in ring.call("GET", f"events?{query}", status=422)["detail"]
    )


def test_events_and_what_is_down_outlast_a_restart(ring):
    ring.create([1], [3])
    ring.cut(1, 2)
    ring.net.fail(5)
    ring.wait(2)
    before = events(ring)
    gone = {ring.link_id(1, 2), ring.link_id(4, 5), ring.link_id(5, 6), f"{5:016x}"}
    assert down(ring) == gone and len(ring.call("GET", "topology")["links"]) == 3
    ring.store.history["history/events/1"] = '{"id": "damaged"}'
    ring.kill()
    ring.cut(2, 3)
    ring.start()
    ring.wait(15)
    after = events(ring)
    assert after[: len(before)] == before and down(ring) == gone | {ring.link_id(2, 3)}
    assert [e["kind"] for e in after[len(before) :] if e["kind"][:4] in ("link", "swit")] == [
        "link-down"
    ]
    ring.call("DELETE", "topology/down")
    ring.wait(1)
    ring.restart()
    ring.wait(2)
    assert down(ring) == set()


def test_a_flapping_link_pushes_out_only_its_own_events(make_rig, monkeypatch):
    monkeypatch.setattr(event_log, "_ROOM", dict.fromkeys(event_log._ROOM, 40))
    rig = make_rig(nx.cycle_graph(4))
    for number in range(5):
        rig.create([1], [2], group=f"239.2.2.{number}")
    rig.cut(3, 4)
    rig.wait(1)
    rig.net.restore(rig.net.cable(3, 4))
    for _ in range(60):
        rig.cut(1, 2)
        rig.wait(0.3)
        rig.net.restore(rig.net.cable(1, 2))
        rig.wait(4)
    assert kinds(rig).count("session-created") == 5
    assert "link-down" in kinds(rig, f"link={rig.link_id(3, 4)}")
    assert len(events(rig)) == sum("/events/" in key for key in rig.store.history) <= 160


def test_a_full_disk_delays_only_the_history(ring):
    ring.create([1], [2])
    ring.store.full = True
    ring.cut(1, 2)
    ring.wait(0.1)
    assert ring.reached(1) == {2}
    ring.wait(1)
    ring.store.full = False
    ring.wait(12)
    ring.restart()
    assert "link-down" in kinds(ring)


def test_the_stream_goes_on_from_the_last_id(ring):
    def stream(**headers):
        response = ring.send("GET", "events?kind=link-down", Accept="text/event-stream", **headers)
        assert response.content_type == "text/event-stream"
        return response.app_iter

    chunks = stream()
    assert next(chunks) == b":\n\n"
    ring.loop.call_later(3, ring.cut, 1, 2)
    head, data, *_ = next(chunks).decode().split("\n")
    event = json.loads(data.removeprefix("data: "))
    assert head == f"id: {event['id']}" and event["link"] == ring.link_id(1, 2)
    assert next(chunks) == b":\n\n"
    ring.cut(3, 4)
    ring.wait(1)
    assert next(stream(Last_Event_ID=str(event["id"]))).count(b"data: ") == 1


def test_groups_without_a_session_are_listed(ring):
    session = ring.create([1], [2])
    ring.do(ring.host(3).send_udp, "239.5.5.5")
    ring.do(ring.host(4).join, "239.5.5.5")
    ring.wait(1)
    carried, stray = ring.call("GET", "groups")["groups"]
    assert (carried["group"], carried["members"], carried["sessions"]) == (
        GROUP,
        ips(2),
        [session["id"]],
    )
    assert (stray["uncarried"], stray["members"], stray["sessions"]) == (ips(3), ips(4), [])
    assert (
        f"-s {ip(3)} -d {ip(4)}"
        in ring.call("GET", f"trace?group=239.5.5.5&host={ip(4)}")["reason"]
    )


@pytest.mark.parametrize(
    "fields", [{"protection": "dual", "backup_group": "239.9.9.9"}, {"stripes": 2}]
)
def test_a_trace_follows_the_forest_that_has_the_address(ring, fields):
    session = ring.create([1], [3], **fields)
    groups = GROUP, session["backup_group"] or session["stripes"][1]["group"]
    for group in groups:
        ring.do(ring.host(1).send_udp, group)
    ring.wait(1.5)
    traces = [ring.call("GET", f"trace?group={group}&host={ip(3)}") for group in groups]
    assert sorted((each["delivered"], len(each["hops"])) for each in traces) == [
        (True, 3),
        (True, 5),
    ]


def test_the_read_token_may_look_and_plan_and_change_nothing(make_rig):
    rig = make_rig(nx.cycle_graph(3), token="full", read_token="look")
    full, look = ({"Authorization": f"Bearer {token}"} for token in ("full", "look"))
    body = {"sources": ips(1), "destinations": ips(2)}
    one = f"sessions/{rig.call('POST', 'sessions', body, **full)['id']}"
    for path in ("sessions", one, "topology", "events", "groups", "loads", "/metrics"):
        assert rig.send("GET", path, **look).status_int == 200
    rig.call("POST", "plans", body, **look)
    rig.call("POST", "rebalance?dry_run=true", **look)
    for method, path, sent in [
        ("POST", "sessions", body),
        ("POST", "rebalance", None),
        ("PATCH", one, {}),
        ("PUT", f"{one}/destinations/{ip(3)}", None),
        ("PATCH", f"links/{rig.link_id(1, 2)}", {}),
        ("DELETE", one, None),
        ("DELETE", "topology/down", None),
    ]:
        rig.call(method, path, sent, 403, **look)
    rig.call("GET", "sessions", None, 401, Authorization="Bearer other")
