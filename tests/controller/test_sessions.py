"""Creating, changing and deleting sessions."""

import networkx as nx
import pytest

from tests.controller.rig import GROUP, Witness, hops, ip, ips
from treecast.algorithms.errors import Infeasible
from treecast.algorithms.registry import algorithms
from treecast.controller.model.errors import Conflict
from treecast.controller.model.specs import SessionSpec


def test_each_destination_gets_one_copy_from_its_own_source(ring):
    session = ring.create([1, 4, 6], [2, 3])
    source_of = session["forest"]["source_of"]
    assert (session["state"], session["forest"]["cost"]) == ("active", 2)
    for source in 1, 4, 6:
        assert ips(*sorted(ring.reached(source))) == [
            d for d in source_of if source_of[d] == ip(source)
        ]
        assert not ring.net.trace(ip(source), GROUP).to_controller
    assert ring.net.trace(ip(6), GROUP).cables == []
    assert ring.reached(5) == set()


def test_deleting_restores_the_tables(grid):
    before = grid.net.snapshot()
    session = grid.create([1], [3, 7, 9], protection="link", bandwidth_mbps=5)
    grid.set_link(*next(iter(hops(session))), drained=True)  # leaves a version draining
    assert grid.net.snapshot() != before
    grid.call("DELETE", f"sessions/{session['id']}", status=204)
    assert grid.net.snapshot() == before
    assert [key for key in grid.store.records if key.startswith("session")] == []
    grid.call("GET", f"sessions/{session['id']}", status=404)


def test_members_may_share_a_switch_or_be_the_source(make_rig):
    graph = nx.path_graph(2)
    graph.nodes[0]["hosts"] = 3
    rig = make_rig(graph)
    session = rig.create([1, 2], [2, 3, 4])
    assert session["forest"]["source_of"] == {ip(2): ip(2), ip(3): ip(1), ip(4): ip(1)}
    assert (rig.reached(1), rig.reached(2)) == ({3, 4}, set())


def test_hosts_are_named_by_address_mac_or_port(ring):
    ring.host(2).announce()
    names = [ring.host(2).mac.upper(), "3:1", ip(4)]
    session = ring.call(
        "POST", "sessions", {"group": GROUP, "sources": ["1:1"], "destinations": names}
    )
    assert session["destinations"] == [ring.host(2).mac, "0000000000000003:1", ip(4)]
    assert ring.reached(1) == {2, 3, 4}


@pytest.mark.parametrize(
    ("host", "cause"),
    [
        ("10.0.0.99", "cannot find"),
        ("63:1", "no connected switch"),
        ("2:9", "no port"),
        ("2:2", "between"),
    ],
)
def test_a_host_that_is_not_there_is_named(ring, host, cause):
    problem = ring.call("POST", "sessions", {"sources": [ip(1)], "destinations": [host]}, 422)
    assert host in problem["detail"]
    assert cause in problem["detail"]


@pytest.mark.parametrize("algorithm", algorithms(), ids=lambda algorithm: algorithm.name)
def test_every_algorithm_serves_or_names_those_that_can(grid, algorithm):
    served = 0
    for bounds in {}, {"path_bounds": {"hops": 4}}, {"tree_bounds": {"hops": 6, "loss": 0.1}}:
        body = {"sources": [ip(1)], "destinations": ips(3, 7, 9), "algorithm": algorithm.name}
        response = grid.send("POST", "sessions", body | bounds)
        if response.status_int == 201:
            served += 1
            assert grid.reached(1, response.json["group"]) == {3, 7, 9}
        else:
            assert (response.status_int, "auto" in response.json["detail"]) == (422, True)
    assert served


def test_loss_is_multiplicative_and_bounds_are_inclusive(ring):
    for a, b in (1, 2), (2, 3):
        ring.set_link(a, b, loss=0.1)
    body = {"sources": [ip(1)], "destinations": [ip(3)]}
    near = ring.call("POST", "plans", body | {"path_bounds": {"loss": 0.19}})["forest"]
    far = ring.call("POST", "plans", body | {"path_bounds": {"loss": 0.189}})["forest"]
    assert (near["cost"], near["worst_path"]["loss"], far["cost"]) == (2, 0.19, 4)

    ring.set_link(4, 5, loss=0.5)
    problem = ring.call("POST", "plans", body | {"path_bounds": {"loss": 0.1}}, 409)
    assert [problem[key] for key in ("destination", "metric", "bound", "best")] == [
        ip(3),
        "loss",
        0.1,
        0.19,
    ]


def test_a_plan_installs_nothing(ring):
    before = ring.net.snapshot()
    assert (
        ring.call("POST", "plans", {"sources": [ip(1)], "destinations": [ip(3)]})["forest"]["cost"]
        == 2
    )
    assert ring.net.snapshot() == before
    assert ring.call("GET", "sessions") == {"sessions": [], "next": None}


def test_sessions_share_a_group_but_no_source(ring):
    first = ring.create([1], [2])
    ring.create([4], [2, 5])
    assert (ring.reached(1), ring.reached(4)) == ({2}, {2, 5})
    for name in ip(1), ring.host(1).mac, "1:1":
        problem = ring.call("POST", "sessions", {"group": GROUP, "sources": [name]}, 409)
        assert first["id"] in problem["detail"]
    ring.member("PUT", first, 4, "sources", status=409)


@pytest.mark.parametrize("fault", ["flows", "groups"])
def test_a_refused_rule_rolls_the_session_back(grid, fault):
    before, switch = grid.net.snapshot(), grid.net.switches[2]
    if fault == "flows":
        switch.limits.max_flows = len(before[2].flows)
    else:
        switch.limits.groups = False
    problem = grid.create([1], [2, 3], status=502)
    assert "0000000000000002" in problem["detail"]
    assert "OFPET_" in problem["detail"]
    assert grid.net.snapshot() == before
    assert (grid.store.records, grid.call("GET", "sessions")["sessions"]) == ({}, [])


def test_a_refused_change_leaves_the_stream_as_it_was(ring):
    session = ring.create([1], [2])
    before, stored, witness = ring.net.snapshot(), ring.store.read(), Witness(ring, [1])
    ring.net.switches[2].limits.refuse_flow_mods = 1
    ring.member("PUT", session, 3, status=502)
    ring.wait(2)
    witness.assert_unharmed(2)
    assert (ring.net.snapshot(), ring.store.read()) == (before, stored)
    assert ring.session(session)["destinations"] == [ip(2)]


def test_a_switch_that_never_confirms_fails_the_request(ring):
    ring.net.announce()
    ring.wait(0.1)
    ring.wires[2].fall_silent()
    assert "0000000000000002" in ring.create([1], [2], status=502)["detail"]


@pytest.mark.parametrize("how", ["setting", "switch"])
def test_replication_without_groups(make_rig, how):
    rig = make_rig(
        nx.star_graph(3), start=False, replication="outputs" if how == "setting" else "groups"
    )
    rig.net.switches[1].limits.groups = how == "setting"
    rig.start()
    rig.create([2], [1, 3, 4])
    assert rig.reached(2) == {1, 3, 4}
    assert not any(tables.groups for tables in rig.net.snapshot().values())


def test_joins_and_leaves_keep_the_paths_of_the_others(grid):
    session = grid.create([1], [3, 9])
    witness = Witness(grid, [1])
    grown = grid.member("PUT", session, 7)
    assert hops(session) < hops(grown)
    assert grid.member("PUT", session, 7)["destinations"] == grown["destinations"]
    assert grid.reached(1) == {3, 7, 9}
    assert hops(grid.member("DELETE", session, 7)) == hops(session)
    grid.member("DELETE", session, 7, status=404)
    witness.assert_unharmed(3, 9)


def test_a_graft_counts_what_the_tree_has_used_of_a_bound(ring):
    session = ring.create([1], [4], path_bounds={"hops": 3})
    far = 5 if (3, 4) in hops(session) else 3
    assert ring.member("PUT", session, far)["forest"]["worst_path"]["hops"] == 3
    assert ring.reached(1) == {4, far}


def test_a_join_that_fits_only_a_new_tree_gets_one(ring):
    ring.set_link(1, 2, cost=9)
    session = ring.create([1], [3], tree_bounds={"hops": 4})
    ring.set_link(2, 3, cost=9, jitter_ms=5)
    witness = Witness(ring, [1])
    assert len(hops(ring.member("PUT", session, 2))) == 2
    witness.assert_unharmed(3)


def test_a_join_that_cannot_be_served_changes_nothing(ring):
    session = ring.create([1], [2], path_bounds={"hops": 2})
    assert ring.member("PUT", session, 4, status=409)["best"] == 3
    assert ring.session(session)["destinations"] == [ip(2)]


def test_a_change_moves_by_make_before_break(ring):
    session = ring.create([1], [3, 4])
    ring.set_link(1, 2, delay_ms=50)
    witness = Witness(ring, [1])
    moved = ring.change(session, path_bounds={"delay_ms": 10}, name="news")
    ring.wait(2)
    assert hops(moved) == {(1, 6), (6, 5), (5, 4), (4, 3)}
    assert ring.change(session, path_bounds=None)["path_bounds"] == {}
    assert ring.session(session)["name"] == "news"
    witness.assert_unharmed(3, 4)


def test_a_session_changes_its_group(ring):
    session = ring.create([1], [3])
    ring.change(session, group="239.2.2.2")
    assert (ring.reached(1), ring.reached(1, "239.2.2.2")) == (set(), {3})
    ring.create([1], [5])


def test_removing_a_source_moves_its_destinations(ring):
    session = ring.create([1, 4], [2, 5])
    assert ring.member("DELETE", session, 4, "sources")["sources"] == [ip(1)]
    assert (ring.reached(1), ring.reached(4)) == ({2, 5}, set())
    assert "last source" in ring.member("DELETE", session, 1, "sources", status=409)["detail"]


def test_servers_are_fed_from_the_origin_only_when_used(grid):
    session = grid.create([2, 7], [3], origin=ip(1))
    assert (grid.reached(1), grid.reached(2), grid.reached(7)) == ({2}, {3}, set())
    assert hops(session, "feed") == {(1, 2)}
    grid.net.set_host_port(ip(2), False)
    grid.wait(0.1)
    assert (grid.reached(1), grid.reached(7)) == ({7}, {3})
    grid.net.set_host_port(ip(1), False)
    grid.wait(0.1)
    assert "origin" in grid.session(session)["unreachable"][ip(3)]


def test_bandwidth_routes_round_full_links_and_names_the_bottleneck(ring):
    ring.set_link(1, 2, capacity_mbps=10)
    ring.set_link(5, 6, capacity_mbps=11)
    first = ring.create([1], [2], bandwidth_mbps=8)
    second = ring.create([1], [2], bandwidth_mbps=8, group="239.1.1.2", algorithm="smt")
    assert (len(hops(first)), len(hops(second))) == (1, 5)
    assert [meter.bands[0][0] for meter in ring.session_rules()[1][2]] == [8000, 8000]
    problem = ring.create([1], [2], bandwidth_mbps=8, group="239.1.1.3", status=409)
    assert f"link {ring.link_id(1, 2)}, which has 2 Mbit/s free" in problem["detail"]
    assert hops(ring.create([2], [1], bandwidth_mbps=8)) == {(2, 1)}
    wider = {"sources": [ip(1)], "destinations": [ip(2)], "bandwidth_mbps": 10}
    ring.call("POST", "plans", wider, 409)
    assert hops(ring.call("POST", f"plans?session={first['id']}", wider)) == {(1, 2)}
    assert hops(ring.change(first, bandwidth_mbps=10)) == {(1, 2)}
    ring.call("DELETE", f"sessions/{first['id']}")
    ring.create([1], [2], bandwidth_mbps=8, group="239.1.1.3")


def test_concurrent_requests_double_book_nothing(make_rig):
    rig = make_rig(nx.path_graph(3))
    rig.set_link(1, 2, capacity_mbps=10)

    def race(**fields):
        spec = SessionSpec(sources=[ip(1)], destinations=[ip(3)], **fields)
        return rig.together(*(rig.core.sessions.create(spec) for _ in range(8)))

    assert sum(isinstance(outcome, Conflict) for outcome in race(group=GROUP)) == 7
    assert sum(isinstance(outcome, Infeasible) for outcome in race(bandwidth_mbps=3)) == 5
    assert len({session.spec.group for session in race()}) == 8


def test_an_idempotency_key_makes_one_session(ring):
    body = {"sources": [ip(1)], "destinations": [ip(3)]}
    racing = ring.together(*(ring.core.sessions.create(SessionSpec(**body), "k") for _ in range(5)))
    assert len(set(racing)) == 1
    ring.restart()
    assert ring.call("POST", "sessions", body, 201, Idempotency_Key="k")["id"] == racing[0].id
    ring.call("POST", "sessions", body | {"name": "other"}, 422, Idempotency_Key="k")
    assert len(ring.call("GET", "sessions")["sessions"]) == 1


def test_sessions_are_limited_and_listed_in_pages(make_rig):
    rig = make_rig(nx.path_graph(2), max_sessions=5)
    made = [rig.create([1], [2], group=None)["id"] for _ in range(5)]
    assert "TREECAST_MAX_SESSIONS" in rig.create([1], [2], status=409)["detail"]
    first = rig.call("GET", "sessions?limit=3")
    rig.call("DELETE", f"sessions/{made[2]}")
    second = rig.call("GET", f"sessions?cursor={first['next']}")
    assert [session["id"] for session in first["sessions"] + second["sessions"]] == made
    assert second["next"] is None
