"""Grafts, prunes and make-before-break: members who stay lose nothing and get nothing twice."""

import random

from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    create,
    lab_fixtures,
    ladder,
    route,
    rules,
    set_link,
    stream,
    wait_for_session,
)
from treecast.testbed.waiting import wait_for

TOP = {"s1>s2", "s2>s3", "s3>s6"}
BOTTOM = {"s1>s4", "s4>s5", "s5>s6"}
FAST = 1000  # packets a second, so that a gap of a millisecond shows

shared_lab, lab = lab_fixtures(ladder())


def test_joins_graft_and_leaves_prune(lab):
    session = create(lab, "h1", "h6")
    with stream(lab, "h1", "h6", "h2 h5 h7", pps=FAST) as flow:
        for host, branch in [("h7", {"s6>s7"}), ("h2", set()), ("h5", {"s6>s5"})] * 3:
            assert route(lab.api.join(session["id"], lab.ip(host))) == TOP | branch
            flow.wait_until_flowing(host)
            lab.api.leave(session["id"], lab.ip(host))
            assert route(lab.api.session(session["id"])) == TOP
        flow.wait_until_flowing()
        pruned = flow.reports()
        flow.wait_until_flowing()
        reports = flow.finish()
    for host in ("h2", "h5", "h7"):
        assert reports[host].packets == pruned[host].packets
        assert reports.pop(host).sources["h1"].duplicated == 0
    assert_whole(reports, h6="h1")
    assert not any(GROUP in rule for _, rule in rules(lab, "s5", "s7"))


def test_patch_moves_the_forest_back_and_forth(lab):
    session = create(lab, "h1", "h6 h7")
    set_link(lab, "s2", "s3", delay_ms=500)
    set_link(lab, "s4", "s5", jitter_ms=500)
    set_link(lab, "s2", "s5", delay_ms=500, jitter_ms=500)
    with stream(lab, "h1", "h6 h7", "h2 h5", pps=FAST) as flow:
        for metric, path in [("delay_ms", BOTTOM), ("jitter_ms", TOP)] * 10:
            moved = lab.api.change_session(session["id"], path_bounds={metric: 400})
            assert route(moved) == path | {"s6>s7"}
            flow.wait_until_flowing("h7", more=10)
        assert_whole(flow.finish(), h6="h1", h7="h1")


def test_a_drained_link_is_left_and_can_be_pulled(lab):
    session = create(lab, "h1", "h3 h6")
    with stream(lab, "h1", "h3 h6", pps=FAST) as flow:
        flow.wait_until_flowing()
        set_link(lab, "s2", "s3", drained=True)
        assert "s2>s3" not in route(lab.api.session(session["id"]))
        lab.cable("s2", "s3").down()
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h3="h1", h6="h1")


def test_draining_the_only_way_cuts_nobody_off(lab):
    session = create(lab, "h1", "h7")
    with stream(lab, "h1", "h7") as flow:
        set_link(lab, "s6", "s7", drained=True)
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h7="h1")
    assert lab.api.session(session["id"])["state"] == "active"


def test_a_forest_that_has_drifted_is_rebuilt(lab):
    session = create(lab, "h1", "h6")
    lab.api.join(session["id"], lab.ip("h5"))
    with stream(lab, "h1", "h5", pps=FAST) as flow:
        assert route(lab.api.leave(session["id"], lab.ip("h6"))) == TOP | {"s6>s5"}  # costs 5
        rebuilt = wait_for_session(lab, session, lambda now: now["forest"]["cost"] == 4)
        assert "rebuilt" in rebuilt["last_change"]["cause"]
        wait_for(lambda: not any(GROUP in rule for rule in lab.flows("s6")), "the old rules to go")
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h5="h1")


def test_other_sources_come_and_go_unnoticed(lab):
    session = create(lab, "h1", "h6")
    with stream(lab, "h1 h7", "h6", pps=FAST) as flow:
        lab.api.join(session["id"], lab.ip("h7"), "sources")
        set_link(lab, "s2", "s3", drained=True)
        flow.wait_until_flowing()
        lab.api.leave(session["id"], lab.ip("h7"), "sources")
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h6="h1")


def test_members_who_stay_notice_nothing_of_a_random_run_of_changes(lab):
    draw, api, name = random.Random(1), lab.api, create(lab, "h1", "h3 h5 h7")["id"]
    links = [link["id"] for link in lab.discovered().values()]

    def some_destinations():
        return lab.ips("h3", "h5", "h7", *draw.sample(["h2", "h4", "h6", "h8"], draw.randrange(4)))

    changes = [
        lambda: api.join(name, lab.ip(draw.choice(["h2", "h4", "h6", "h8"]))),
        lambda: api.change_session(name, destinations=some_destinations()),
        lambda: api.change_session(name),
        lambda: api.change_session(name, protection=draw.choice(["link", "none"])),
        lambda: api.change_session(name, bandwidth_mbps=draw.choice([None, 500, 600])),
        lambda: api.change_link(draw.choice(links), cost=draw.randint(1, 9)),
    ]
    with stream(lab, "h1", "h3 h5 h7", pps=FAST) as flow:
        for _ in range(80):
            draw.choice(changes)()
        assert_whole(flow.finish(), h3="h1", h5="h1", h7="h1")
