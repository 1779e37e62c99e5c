"""Measured delay, loss and load, and reserved bandwidth, against what packets really see."""

import random

import networkx as nx
import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    burst,
    create,
    lab_fixtures,
    link_of,
    refusal,
    route,
    set_link,
    stream,
    wait_for_session,
    wait_for_state,
)
from tests.e2e.support import need_delay
from treecast.testbed.waiting import wait_for

SLOW_MS, BOUND_MS = 80, 50
DIRECT, ROUND = {"s1>s2"}, {"s1>s3", "s3>s2"}
FRAME_BITS = 1518 * 8


def triangle():
    """The cheap way from s1 to s2 is slow. The controller is not told so."""
    graph = nx.Graph()
    graph.add_edge(1, 2, delay_ms=SLOW_MS)
    graph.add_edge(1, 3, delay_ms=5)
    graph.add_edge(3, 2)
    return graph


shared_lab, lab = lab_fixtures(triangle(), needs=need_delay)


def wait_for_link(lab, ends, condition):
    wait_for(lambda: condition(link_of(lab, *ends)), f"a measurement of {ends}", interval=0.1)


def wait_for_delays(lab):
    for cable in lab.cables:
        near = pytest.approx(cable.delay_ms or 0, rel=0.15, abs=4)
        ends = cable.src.switch, cable.dst.switch
        wait_for_link(lab, ends, lambda link, near=near: link["delay_ms"] == near)


def least_delay(lab):
    with stream(lab, "h1", "h2", count=60) as flow:
        flow.wait_until_flowing(more=1)
        reports = flow.finish()
    assert_whole(reports, h2="h1")
    return reports["h2"].sources["h1"].min_delay_ms


def test_packets_keep_a_bound_on_measured_delay_that_the_cheapest_forest_breaks(lab):
    wait_for_delays(lab)
    session = create(lab, "h1", "h2")
    assert route(session) == DIRECT and least_delay(lab) > BOUND_MS
    bounded = lab.api.change_session(session["id"], path_bounds={"delay_ms": BOUND_MS})
    assert route(bounded) == ROUND and least_delay(lab) < BOUND_MS


def test_a_move_off_a_slow_path_loses_nothing_in_flight(lab):
    wait_for_delays(lab)
    session = create(lab, "h1", "h2")
    with stream(lab, "h1", "h2") as flow:
        flow.wait_until_flowing()
        lab.api.change_session(session["id"], path_bounds={"delay_ms": BOUND_MS})
        flow.wait_until_flowing()
        reports = flow.finish()
    assert_whole(reports, h2="h1")
    assert reports["h2"].sources["h1"].reordered > 0


def test_set_values_win_over_measured_ones(lab):
    wait_for_delays(lab)
    set_link(lab, "s1", "s2", delay_ms=1)
    session = create(lab, "h1", "h2", path_bounds={"delay_ms": BOUND_MS})
    assert route(session) == DIRECT and link_of(lab, "s1", "s2")["delay_ms"] == 1
    assert set_link(lab, "s1", "s2", delay_ms=None)["delay_ms"] > BOUND_MS
    assert route(lab.api.session(session["id"])) == ROUND


def test_load_is_measured_in_each_direction(lab):
    create(lab, "h3", "h2")
    way, back = ("forward", "backward")[:: 1 if link_of(lab, "s2", "s3")["src"][-1] == "3" else -1]
    with stream(lab, "h3", pps=400):
        expected = pytest.approx(400 * FRAME_BITS / 1e6, rel=0.1)
        wait_for_link(lab, ("s2", "s3"), lambda link: link["load_mbps"][way] == expected)
        assert link_of(lab, "s2", "s3")["load_mbps"][back] < 0.1


def test_reservations_fill_links_and_the_bottleneck_is_named(lab):
    for ends, capacity in [(("s1", "s2"), 10), (("s1", "s3"), 100), (("s2", "s3"), 10)]:
        set_link(lab, *ends, capacity_mbps=capacity)
    first = create(lab, "h1", "h2", "239.1.1.2", bandwidth_mbps=8)
    second = create(lab, "h1", "h2", bandwidth_mbps=8)
    assert (route(first), route(second)) == (DIRECT, ROUND)
    assert_whole(burst(lab, "h1"), h2="h1")
    assert route(create(lab, "h2", "h1", "239.1.1.4", bandwidth_mbps=8)) == {"s2>s1"}

    problem = refusal(create, lab, "h1", "h2", "239.1.1.3", bandwidth_mbps=8)
    assert (problem["status"], problem["metric"], problem["best"]) == (409, "bandwidth_mbps", 2)
    assert link_of(lab, "s1", "s2")["id"] in problem["detail"]

    lab.cable("s2", "s3").down()
    assert "bottleneck" in wait_for_state(lab, second, "degraded")["unreachable"][lab.ip("h2")]
    lab.api.delete_session(first["id"])
    assert route(wait_for_state(lab, second, "active")) == DIRECT


def test_a_link_that_shrinks_keeps_the_sessions_that_still_fit(lab):
    set_link(lab, "s1", "s2", capacity_mbps=1)
    older, newer = (create(lab, "h3", "h2", g, bandwidth_mbps=8) for g in (GROUP, "239.1.1.2"))
    with stream(lab, "h3", "h2") as flow:
        flow.wait_until_flowing()
        set_link(lab, "s3", "s2", capacity_mbps=10)
        assert [lab.api.session(s["id"])["state"] for s in (older, newer)] == ["active", "degraded"]
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h2="h3")


def test_a_meter_holds_a_source_to_its_reservation(lab):
    session = create(lab, "h3", "h2", bandwidth_mbps=2)
    with stream(lab, "h3", "h2", pps=140, count=140) as flow:  # 1.7 Mbit/s
        assert_whole(flow.finish(), h2="h3")
    with stream(lab, "h3", "h2", pps=800, count=1600) as flow:  # 9.7 Mbit/s, for 2 s
        passed_mbit = flow.finish()["h2"].packets * FRAME_BITS / 1e6
    assert 2 * 2 * 0.8 < passed_mbit < 2 * 2 * 2  # the burst allowance comes on top
    lab.api.change_session(session["id"], bandwidth_mbps=None)
    assert [meter for meter in lab.meters("s3") if "kbps" in meter] == []


def test_a_session_leaves_a_link_that_becomes_slow(lab):
    wait_for_delays(lab)
    session = create(lab, "h1", "h2", path_bounds={"delay_ms": BOUND_MS})
    slow, quick = lab.cable("s1", "s2"), lab.cable("s1", "s3")
    try:
        with stream(lab, "h1", "h2") as flow:
            slow.set_delay(5)
            quick.set_delay(SLOW_MS)
            wait_for_link(lab, ("s1", "s2"), lambda link: link["delay_ms"] < BOUND_MS)
            wait_for_session(lab, session, lambda now: route(now) == DIRECT)
            flow.wait_until_flowing()
            assert_whole(flow.finish(), h2="h1")
    finally:
        slow.set_delay(SLOW_MS)
        quick.set_delay(5)


def test_a_changing_delay_counts_as_jitter(lab):
    cable, draw = lab.cable("s1", "s2"), random.Random(0)

    def is_jittery(link):
        cable.set_delay(draw.uniform(0, 2 * SLOW_MS))
        return link["jitter_ms"] > SLOW_MS / 4

    try:
        wait_for_link(lab, ("s1", "s2"), is_jittery)
    finally:
        cable.set_delay(SLOW_MS)


def test_lost_probes_count_as_loss(lab):
    cable = lab.cable("s3", "s2")
    assert link_of(lab, "s3", "s2")["loss"] == 0

    def dropped():
        shown = lab.run("tc", "-s", "qdisc", "show", "dev", cable.src.device)
        return "dropped 0," not in shown

    cable.silence()
    wait_for(dropped, "a probe to be dropped", interval=0.005)
    cable.silence(False)
    wait_for(lambda: 0 < lab.discovered().get(cable, {"loss": 0})["loss"] < 1, "the loss to show")
