"""Links, switches, sources and hosts fail or move, and the controller follows."""

import pytest

from tests.e2e.scenes import (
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
    wait_for_state,
)

shared_lab, lab = lab_fixtures(ladder())

FAILURES = {
    "link": lambda lab: lab.cable("s2", "s3").down(),
    "silent link": lambda lab: lab.cable("s2", "s3").silence(),
    "switch": lambda lab: lab.stop_switch("s2"),
    "switch whose ports stay up": lambda lab: lab.ovs.set_controllers(["s2"], []),  # empties it
}


@pytest.mark.parametrize("failure", FAILURES)
def test_the_stream_goes_round_a_failure_and_other_branches_lose_nothing(lab, failure):
    session = create(lab, "h1", "h3 h4 h7")
    assert {"s1>s4", "s2>s3"} <= route(session)
    with stream(lab, "h1", "h3 h4 h7", "h5") as flow:
        flow.wait_until_flowing()
        FAILURES[failure](lab)
        flow.wait_until_flowing()
        reports = flow.finish()
    for host in ("h3", "h7"):
        assert_recovered(reports.pop(host), "h1")
    assert_whole(reports, h4="h1")
    repaired = lab.api.session(session["id"])
    assert repaired["state"] == "active" and "s2>s3" not in route(repaired)
    assert lab.cable("s2", "s3") not in lab.discovered()


def test_a_repair_keeps_the_bound_or_says_why_it_cannot(lab):
    set_link(lab, "s4", "s5", delay_ms=500)
    set_link(lab, "s2", "s5", cost=20)
    session = create(lab, "h1", "h2 h6", path_bounds={"delay_ms": 400})
    with stream(lab, "h1", "h2 h6") as flow:
        flow.wait_until_flowing()
        lab.cable("s2", "s3").down()
        flow.wait_until_flowing()
        assert route(lab.api.session(session["id"])) == {"s1>s2", "s2>s5", "s5>s6"}
        lab.cable("s2", "s5").down()
        unreachable = wait_for_state(lab, session, "degraded")["unreachable"]
        assert list(unreachable) == lab.ips("h6") and "delay_ms <= 400" in unreachable[lab.ip("h6")]
        lab.cable("s2", "s3").up()
        flow.wait_until_flowing()
        reports = flow.finish()
    assert_recovered(reports.pop("h6"), "h1")
    assert_whole(reports, h2="h1")


CUTS = {
    "link": (lambda lab, up: getattr(lab.cable("s6", "s7"), "up" if up else "down")(), "reached"),
    "silent link": (lambda lab, up: lab.cable("s6", "s7").silence(not up), "reached"),
    "switch": (lambda lab, up: (lab.start_switch if up else lab.stop_switch)("s7"), "connected"),
    "port": (lambda lab, up: lab.set_host_port("h7", up=up), "down"),
}


@pytest.mark.parametrize("cut", CUTS)
def test_a_destination_that_is_cut_off_is_listed_and_comes_back_by_itself(lab, cut):
    set_up, word = CUTS[cut]
    session = create(lab, "h1", "h6 h7")
    with stream(lab, "h1", "h6 h7") as flow:
        flow.wait_until_flowing()
        set_up(lab, False)
        degraded = wait_for_session(
            lab, session, lambda now: word in now["unreachable"].get(lab.ip("h7"), "")
        )
        assert (degraded["state"], source_of(lab, degraded)) == ("degraded", {"h6": "h1"})
        flow.wait_until_flowing("h6")
        set_up(lab, True)
        assert wait_for_state(lab, session, "active")["unreachable"] == {}
        flow.wait_until_flowing()
        reports = flow.finish()
    assert_recovered(reports.pop("h7"), "h1")
    assert_whole(reports, h6="h1")


def test_a_flapping_link_repeats_no_packet(lab):
    session = create(lab, "h1", "h3 h4 h7")
    with stream(lab, "h1", "h3 h4 h7") as flow:
        for ends in [("s2", "s3"), ("s5", "s6"), ("s3", "s6")] * 4:
            lab.cable(*ends).down()
            flow.wait_until_flowing("h4", more=5)
            lab.cable(*ends).up()
        lab.wait_for_discovery()
        wait_for_state(lab, session, "active")
        flow.wait_until_flowing()
        reports = flow.finish()
    for host in ("h3", "h7"):
        assert_recovered(reports.pop(host), "h1")
    assert_whole(reports, h4="h1")


@pytest.mark.parametrize("announce", [True, False], ids=["announced", "silently"])
def test_a_destination_that_moves_is_followed(lab, announce):
    session = create(lab, "h1", "h2 h7")
    with stream(lab, "h1", "h2 h7") as flow:
        flow.wait_until_flowing()
        lab.move_host("h7", "s4", announce=announce)
        flow.wait_until_flowing()
        reports = flow.finish()
    assert_recovered(reports.pop("h7"), "h1")
    assert_whole(reports, h2="h1")
    assert route(lab.api.session(session["id"])) == {"s1>s2", "s1>s4"}
    lab.run("ping", "-c1", "-w10", lab.ip("h7"), host="h3")


def test_a_source_that_moves_is_followed(lab):
    session = create(lab, "h1", "h3")
    with stream(lab, "h1", "h3") as flow:
        flow.wait_until_flowing()
        lab.move_host("h1", "s6", announce=False)
        flow.wait_until_flowing()
        assert_recovered(flow.finish()["h3"], "h1")
    assert route(lab.api.session(session["id"])) == {"s6>s3"}


@pytest.mark.parametrize("what", ["port", "switch"])
def test_a_failed_sources_destinations_move_to_another(lab, what):
    session = create(lab, "h1 h7", "h2 h4 h6")
    assert source_of(lab, session) == {"h2": "h1", "h4": "h1", "h6": "h7"}
    with stream(lab, "h1 h7", "h2 h4 h6") as flow:
        flow.wait_until_flowing()
        lab.set_host_port("h1", up=False) if what == "port" else lab.stop_switch("s1")
        flow.wait_until_flowing()
        reports = flow.finish()
    for host in ("h2", "h4"):
        assert_recovered(reports.pop(host), "h7")
    assert_whole(reports, h6="h7")
    moved = lab.api.session(session["id"])
    assert (moved["state"], set(source_of(lab, moved).values())) == ("active", {"h7"})
