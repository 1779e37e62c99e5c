"""Fast-failover groups carry a stream round any one failed link, with the controller dead."""

import pytest

import treecast
from tests.e2e.scenes import (
    GROUP,
    assert_recovered,
    assert_whole,
    create,
    lab_fixtures,
    ladder,
    route,
    set_link,
    source_of,
    stream,
    wait_for_session,
)
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(ladder())


def name(link):
    return f"s{int(link['src'], 16)}>s{int(link['dst'], 16)}"


def detours(session):
    return {name(each["link"]): each for each in session["failover"]["detours"]}


@pytest.mark.parametrize("replication", ["groups", "outputs"])
def test_every_link_of_the_forest_may_fail(make_lab, replication):
    lab = make_lab(treecast.read("testbed"), settings={"TREECAST_REPLICATION": replication})
    destinations = "h4 h7 h8 h12 h13"
    session = create(lab, "h1 h2", destinations, protection="link")
    served = source_of(lab, session)
    assert detours(session).keys() == route(session) and session["failover"]["unprotected"] == []
    assert any(
        hop["id"] == link["id"] and hop["src"] == link["dst"] == detour["link"]["src"]
        for detour in detours(session).values()
        for hop in detour["path"][:1]
        for link in session["forest"]["links"]
    ), "no detour turns back through the port that its packets came in by"
    lab.controller.kill()
    with stream(lab, "h1 h2", destinations, "h3 h6 h10") as flow:
        flow.wait_until_flowing()
        for cable in map(lab.cable_of, session["forest"]["links"]):
            cable.down()
            flow.wait_until_flowing(more=30, timeout=10)
            cable.up()
            wait_for(lambda c=cable: lab.is_live(c), "the link")
        flow.wait_until_flowing()
        reports = flow.finish()
    for host, source in served.items():
        assert list(reports[host].sources) == [source]
        assert_recovered(reports.pop(host), source)
    assert_whole(reports)


def test_links_without_a_detour_and_detours_over_a_bound_are_reported(lab):
    session = create(lab, "h1", "h7", protection="link", path_bounds={"hops": 6})
    assert [name(link) for link in session["failover"]["unprotected"]] == ["s6>s7"]
    assert detours(session).keys() == {"s1>s2", "s2>s3", "s3>s6"}
    assert session["failover"]["keeps_bounds"]
    tight = lab.api.change_session(session["id"], path_bounds={"hops": 5})
    assert not tight["failover"]["keeps_bounds"]
    assert [each["keeps_bounds"] for each in detours(tight).values()] == [False] * 3


def test_protection_comes_goes_and_follows_members_without_a_loss(lab):
    session = create(lab, "h1", "h3")
    with stream(lab, "h1", "h3", pps=1000) as flow:
        for _ in range(3):
            lab.api.change_session(session["id"], protection="link")
            assert any("type=ff" in group for group in lab.groups("s1"))
            assert "s3>s6" in detours(lab.api.join(session["id"], lab.ip("h6")))
            flow.wait_until_flowing()
            lab.api.leave(session["id"], lab.ip("h6"))
            lab.api.change_session(session["id"], protection="none")
            assert lab.groups("s1") == []
        assert_whole(flow.finish(), h3="h1")


def test_after_a_failure_the_new_forest_is_protected_in_turn(lab):
    session = create(lab, "h1", "h2", protection="link")
    set_link(lab, "s2", "s5", cost=1)
    with stream(lab, "h1", "h2") as flow:
        flow.wait_until_flowing()
        lab.cable("s1", "s2").down()
        moved = wait_for_session(lab, session, lambda now: "s1>s2" not in route(now))
        assert "s5>s2" in detours(moved)
        lab.controller.pause()
        try:
            lab.cable("s2", "s5").down()
            flow.wait_until_flowing(timeout=10)
        finally:
            lab.controller.resume()
        wait_for_session(lab, session, lambda now: "s3>s2" in route(now))
        flow.wait_until_flowing()
        assert_recovered(flow.finish()["h2"], "h1")


def test_a_drained_link_is_no_detour_where_there_is_another(lab):
    session = create(lab, "h2", "h5", protection="link")
    [before] = detours(session).values()
    cable = lab.cable_of(before["path"][0])
    set_link(lab, cable.src.switch, cable.dst.switch, drained=True)
    [after] = detours(lab.api.session(session["id"])).values()
    assert cable not in map(lab.cable_of, after["path"])
    assert any(GROUP in rule for rule in lab.flows(f"s{int(after['path'][0]['dst'], 16)}"))
