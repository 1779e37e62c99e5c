"""Failures, healing, draining, protection and restarts."""

import networkx as nx

from tests.controller.rig import GROUP, Witness, hops, ip
from tests.fake import Type


def test_a_failed_link_is_routed_round_and_no_other_session_is_touched(ring):
    session, other = ring.create([1], [3]), ring.create([5], [6], group="239.1.1.2")
    ring.cut(2, 3)
    ring.wait(0.05)
    assert ring.reached(1) == {3}
    assert "went down" in ring.session(session)["last_change"]["cause"]
    assert ring.session(other)["last_change"] == other["last_change"]


def test_a_destination_out_of_bounds_is_listed_and_heals(ring):
    session = ring.create([1], [2, 6], path_bounds={"hops": 2})
    witness = Witness(ring, [1])
    ring.cut(1, 2)
    ring.wait(0.1)
    degraded = ring.session(session)
    assert degraded["state"] == "degraded"
    assert "hops <= 2: the best path has 5" in degraded["unreachable"][ip(2)]
    assert ring.change(session, name="still editable")["state"] == "degraded"
    ring.net.restore(ring.net.cable(1, 2))
    ring.wait(0.2)
    assert (ring.session(session)["state"], ring.reached(1)) == ("active", {2, 6})
    witness.assert_unharmed(6)


def test_as_many_are_served_as_a_tree_bound_allows(ring):
    session = ring.create([1], [2, 3, 6], tree_bounds={"hops": 4})
    ring.cut(1, 2)
    ring.wait(0.1)
    assert (ring.reached(1), list(ring.session(session)["unreachable"])) == ({3, 6}, [ip(2)])


def test_a_failed_switch_is_routed_round_and_comes_back_empty(ring):
    session = ring.create([1], [2, 3])
    ring.net.fail(2)
    ring.wait(0.1)
    assert (ring.reached(1), list(ring.session(session)["unreachable"])) == ({3}, [ip(2)])
    ring.net.revive(2, empty=True)
    ring.connect(2)
    ring.wait(1)
    assert (ring.session(session)["state"], ring.reached(1)) == ("active", {2, 3})


def test_a_silent_link_is_found(ring):
    ring.create([1], [2])
    ring.cut(1, 2, silently=True)
    ring.wait(2.5)
    assert ring.reached(1) == {2}


def test_a_host_that_moves_without_a_word_is_followed(ring):
    ring.create([1], [2])
    ring.net.move(ip(2), 5)
    ring.wait(0.5)
    assert ring.reached(1) == {2}
    ring.net.move(ip(1), 3)
    ring.wait(0.5)
    assert ring.reached(1) == {2}


def test_destinations_move_to_another_source_and_stay_there(ring):
    session = ring.create([1, 4], [2])
    ring.net.set_host_port(ip(1), False)
    ring.wait(0.05)
    assert ring.reached(4) == {2}
    ring.net.set_host_port(ip(1), True)
    ring.wait(10)
    assert (ring.reached(1), ring.reached(4)) == (set(), {2})
    assert ring.change(session)["forest"]["source_of"] == {ip(2): ip(1)}


def test_a_drained_link_is_left_without_loss_and_keeps_each_source(ring):
    session = ring.create([1, 4], [2])
    witness = Witness(ring, [1])
    assert ring.set_link(1, 2, drained=True)["sessions"] == 0
    assert len(hops(ring.session(session))) == 5
    ring.set_link(1, 2, drained=False)
    ring.wait(5)
    assert hops(ring.session(session)) == {(1, 2)}
    witness.assert_unharmed(2)


def test_draining_the_only_way_cuts_nobody_off(make_rig):
    rig = make_rig(nx.path_graph(3))
    session = rig.create([1], [3])
    assert rig.set_link(2, 3, drained=True)["sessions"] == 1
    rig.wait(5)
    assert (rig.session(session)["state"], rig.reached(1)) == ("active", {3})
    assert "drained" in rig.create([2], [3], status=409)["detail"]


def test_a_repaired_forest_that_is_good_enough_is_not_reported_as_rebuilt(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3)]))
    session = rig.create([1], [2, 4])
    rig.cut(1, 2)
    rig.wait(0.1)
    settled = rig.session(session)["last_change"]
    rig.wait(5)
    assert rig.session(session)["last_change"] == settled


def test_a_forest_that_has_drifted_is_rebuilt_without_loss(make_rig):
    rig = make_rig(nx.cycle_graph(8))
    session = rig.create([1], [2, 3, 4, 5, 6, 7])
    witness = Witness(rig, [1])
    for host in 2, 3, 4, 5, 6:
        rig.member("DELETE", session, host)
    rig.wait(5)
    assert hops(rig.session(session)) == {(1, 8), (8, 7)}
    witness.assert_unharmed(7)


def test_a_slight_drift_is_left_alone(ring):
    session = ring.create([1], [4])
    ring.set_link(*next(iter(hops(session))), cost=1.3)
    ring.wait(5)
    assert hops(ring.session(session)) == hops(session)


def test_a_link_that_grows_slow_or_narrow_is_left(ring):
    bounded = ring.create([1], [2], path_bounds={"delay_ms": 9})
    wide = ring.create([3], [4], bandwidth_mbps=8)
    ring.set_link(1, 2, delay_ms=10)
    ring.set_link(3, 4, capacity_mbps=5)
    assert [len(hops(ring.session(session))) for session in (bounded, wide)] == [5, 5]


def test_protection_carries_the_stream_through_any_link_failure(grid):
    session = grid.create([1], [3, 5, 7, 9], protection="link")
    assert session["failover"]["unprotected"] == []
    grid.kill()
    for cable in grid.net.cables:
        grid.net.cut(cable)
        assert grid.reached(1) == {3, 5, 7, 9}
        grid.net.restore(cable)


def test_protection_reports_what_it_cannot_do(make_rig):
    rig = make_rig(nx.lollipop_graph(3, 1))
    failover = rig.create([1], [4], protection="link", path_bounds={"hops": 2})["failover"]
    assert [link["id"] for link in failover["unprotected"]] == [rig.link_id(3, 4)]
    assert failover["keeps_bounds"] is False
    roomy = rig.create([2], [4], protection="link", path_bounds={"hops": 3})
    assert roomy["failover"]["keeps_bounds"] is True


def test_a_dearer_detour_is_taken_if_it_keeps_the_bounds(make_rig):
    rig = make_rig(nx.complete_graph(4))
    rig.set_link(1, 3, delay_ms=50)
    rig.set_link(1, 4, cost=5)
    [detour] = rig.create([1], [2], protection="link", path_bounds={"delay_ms": 9})["failover"][
        "detours"
    ]
    assert (int(detour["path"][0]["dst"], 16), detour["keeps_bounds"]) == (4, True)


def test_a_failed_detour_is_replaced(grid):
    session = grid.create([2], [5], protection="link")
    [detour] = session["failover"]["detours"]
    grid.cut(2, int(detour["path"][0]["dst"], 16))
    grid.wait(0.1)
    grid.kill()
    grid.cut(2, 5)
    assert grid.reached(2) == {5}


def test_a_restart_changes_no_rule_however_slowly_switches_return(grid):
    grid.set_link(1, 2, cost=7)
    session = grid.create([1, 8], [3, 7, 9], protection="link", bandwidth_mbps=5, igmp=True)
    grid.host(6).join(GROUP, version=2)
    grid.wait(5)
    session, changes = grid.session(session), grid.rule_changes
    before = grid.net.snapshot()
    grid.kill()
    grid.start(connect=False)
    grid.wait(30)
    assert grid.session(session)["state"] == "pending"
    for dpid in grid.net.switches:
        grid.connect(dpid)
        grid.wait(3)
    after = grid.session(session)
    assert (after["state"], hops(after)) == ("active", hops(session))
    assert grid.net.snapshot() == before
    assert grid.rule_changes == changes
    assert grid.set_link(1, 2)["cost"] == 7


def test_what_failed_while_the_controller_was_down_is_repaired(ring):
    ring.create([1], [3])
    ring.kill()
    ring.net.fail(2)
    ring.start()
    ring.wait(1)
    assert ring.reached(1) == {3}


def test_a_switch_that_only_loses_its_controller_keeps_serving(ring):
    session = ring.create([1], [2, 6])
    witness, before = Witness(ring, [1]), ring.session_rules()
    ring.disconnect(2)
    ring.wait(30)
    assert (ring.reached(1), list(ring.session(session)["unreachable"])) == ({2, 6}, [ip(2)])
    ring.connect(2)
    ring.wait(1)
    assert (ring.session(session)["state"], ring.session_rules()) == ("active", before)
    witness.assert_unharmed(2, 6)


def test_streams_outlast_the_loss_of_every_connection(grid):
    session = grid.create([1], [3, 7, 9])
    witness = Witness(grid, [1])
    grid.disconnect(*grid.net.switches)
    for dpid in 1, 4, 7, 8, 9, 5, 6, 3, 2:
        grid.wait(1)
        grid.connect(dpid)
    grid.wait(2)
    assert grid.session(session)["state"] == "active"
    witness.assert_unharmed(3, 7, 9)


def test_wiped_rules_are_restored(ring):
    ring.create([1], [2, 3], bandwidth_mbps=1)
    before = ring.net.snapshot()
    for dpid in 1, 2:
        ring.net.switches[dpid].wipe()
    ring.wait(8)
    assert ring.net.snapshot() == before


def test_rules_of_no_stored_session_are_cleared(ring):
    before = ring.net.snapshot()
    ring.create([1], [2, 3], bandwidth_mbps=1)
    ring.store.records.clear()
    ring.restart()
    ring.wait(1)
    assert ring.net.snapshot() == before


def test_a_full_disk_fails_requests_but_not_repairs(ring):
    session = ring.create([1], [3])
    before, ring.store.full = ring.net.snapshot(), True
    ring.create([4], [5], status=507)
    ring.member("PUT", session, 5, status=507)
    ring.call("DELETE", f"sessions/{session['id']}", status=507)
    ring.call("PATCH", f"links/{ring.link_id(1, 2)}", {"cost": 5}, 507)
    assert (ring.net.snapshot(), ring.reached(1)) == (before, {3})

    stored = ring.store.read()
    ring.cut(2, 3)
    ring.wait(0.1)
    assert ring.reached(1) == {3}
    ring.store.full = False
    ring.wait(6)
    assert ring.store.read().keys() == stored.keys()
    assert ring.store.read() != stored


def test_a_repair_that_a_switch_refuses_is_tried_again(ring):
    session = ring.create([1], [2])
    ring.net.switches[4].limits.max_flows = 0
    ring.cut(1, 2)
    ring.wait(5)
    assert ring.net.switches[4].received[Type.FLOW_MOD] < 100
    assert "refused" in ring.session(session)["unreachable"][ip(2)]
    ring.net.switches[4].limits.max_flows = None
    ring.wait(31)
    assert (ring.session(session)["state"], ring.reached(1)) == ("active", {2})


def test_a_switch_that_still_forwards_is_given_time_to_reconnect(ring):
    session = ring.create([1], [2, 3])
    ring.disconnect(2)
    ring.wait(8)
    assert ring.reached(1) == {2, 3}
    ring.connect(2)
    ring.wait(5)
    assert ring.session(session)["last_change"] == session["last_change"]


def test_a_switch_that_dies_with_its_ports_up_is_left_at_once(ring):
    ring.create([1], [2, 3])
    ring.net.switches[2].wipe()
    ring.disconnect(2)
    ring.wait(0.07)
    assert ring.reached(1) == {3}


def test_a_link_that_shrinks_keeps_its_oldest_sessions(make_rig):
    rig = make_rig(nx.path_graph(2))
    sessions = [rig.create([1], [2], bandwidth_mbps=8, group=None) for _ in range(3)]
    witness = Witness(rig, [1], sessions[1]["group"])
    rig.set_link(1, 2, capacity_mbps=17)
    rig.wait(1)
    assert [rig.session(each)["state"] for each in sessions] == ["active", "active", "degraded"]
    witness.assert_unharmed(2)
    rig.call("DELETE", f"sessions/{sessions[0]['id']}")
    rig.wait(1)
    assert rig.session(sessions[2])["state"] == "active"


def test_a_host_that_is_moved_off_a_dead_switch_is_found(ring):
    ring.create([1], [2])
    ring.net.fail(2)
    ring.wait(1)
    ring.net.move(ip(2), 5)
    ring.wait(0.5)
    assert ring.reached(1) == {2}
