"""Ordinary sockets join and leave, and the hosts' own kernels speak IGMP."""

from contextlib import closing, contextmanager

import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    burst,
    create,
    lab_fixtures,
    ladder,
    route,
    source_of,
    stream,
    wait_for_session,
)
from treecast.testbed.stream import Receiver

shared_lab, lab = lab_fixtures(ladder(), settings={"TREECAST_IGMP_INTERVAL_S": "1"})


@contextmanager
def speaking(lab, host, version):
    setting = f"net.ipv4.conf.{lab.interface(host)}.force_igmp_version"
    lab.run("sysctl", f"{setting}={version}", host=host)
    try:
        yield
    finally:
        lab.run("sysctl", f"{setting}=0", host=host)


def member(lab, host, **filters):
    return closing(Receiver(lab, host, GROUP, **filters))


def wait_for_members(lab, session, *hosts):
    return wait_for_session(lab, session, lambda now: now["members"] == lab.ips(*hosts))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_program_joins_and_leaves(lab, version):
    """Version 1 has no leave message, so its member goes only because the querier misses it."""
    session = create(lab, "h1", "h3", igmp=True)
    with speaking(lab, "h7", version), stream(lab, "h1", "h3", "h8") as flow:
        with member(lab, "h7") as joiner:
            joiner.wait_for()
            assert "s6>s7" in route(wait_for_members(lab, session, "h7"))
            got = joiner.report().sources["h1"]
        assert (got.lost, got.duplicated) == (0, 0)
        assert route(wait_for_members(lab, session)) == {"s1>s2", "s2>s3"}
        assert_whole(flow.finish(), h3="h1")
    assert_whole(burst(lab, "h1", "h3 h7"), h3="h1")


def test_without_igmp_a_join_gets_nothing_until_it_is_turned_on(lab):
    session = create(lab, "h1", "h3")
    with stream(lab, "h1", "h3 h5", count=100) as flow:
        assert_whole(flow.finish(), h3="h1")
        lab.api.change_session(session["id"], igmp=True)
        wait_for_members(lab, session, "h5")
        assert_whole(burst(lab, "h1", "h3 h5"), h3="h1", h5="h1")


def test_source_filters_choose_the_source(lab):
    session = create(lab, "h1 h7", igmp=True)
    with (
        member(lab, "h2", include=["h7"]),
        member(lab, "h3", include=["h5"]),  # which is no source
        member(lab, "h4", exclude=["h1", "h7"]),
        member(lab, "h6", exclude=["h7"]),
        member(lab, "h8"),
    ):
        wanted = {"h2": "h7", "h6": "h1", "h8": "h7"}
        wait_for_session(lab, session, lambda now: source_of(lab, now) == wanted)
        assert_whole(burst(lab, "h1 h7"), **wanted)
    wait_for_members(lab, session)


def test_a_member_stays_while_it_answers_queries_and_expires_when_it_is_silent(lab):
    session = create(lab, "h1", igmp=True)
    gag = ("dev", lab.interface("h5"), "root")
    with member(lab, "h3") as lively, member(lab, "h5"), stream(lab, "h1"):
        wait_for_members(lab, session, "h3", "h5")
        lab.run("tc", "qdisc", "add", *gag, "blackhole", host="h5")
        try:
            wait_for_members(lab, session, "h3")
            lively.wait_for(300)
        finally:
            lab.run("tc", "qdisc", "del", *gag, host="h5")
        wait_for_members(lab, session, "h3", "h5")
        got = lively.report().sources["h1"]
    assert (got.lost, got.duplicated) == (0, 0)
    wait_for_members(lab, session)


def test_a_member_that_moves_is_followed(lab):
    session = create(lab, "h1", igmp=True)
    with stream(lab, "h1", "h7") as flow:
        flow.wait_until_flowing()
        lab.move_host("h7", "s4", announce=False)
        flow.wait_until_flowing()
        assert route(lab.api.session(session["id"])) == {"s1>s4"}
    wait_for_members(lab, session)
