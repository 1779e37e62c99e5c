"""Each cause that a trace names, on real switches."""

import pytest

from tests.e2e.scenes import GROUP, create, lab_fixtures, ladder, set_link, settle, stream
from tests.e2e.support import run_treecast
from treecast.testbed.stream import Receiver

shared_lab, lab = lab_fixtures(ladder())
TRANSIT = f"cookie=0x7c57000000000001/-1,ip,nw_dst={GROUP}"


def trace(lab, host, **more):
    return lab.api.trace(GROUP, lab.ip(host), **more)


def says(lab, host, *words, **more):
    """Wait for a trace that fails with these words, and return it."""
    return settle(
        lambda: trace(lab, host, **more),
        lambda now: not now["delivered"] and all(word in now["reason"] for word in words),
    )


def test_a_stream_that_arrives_and_the_commands(lab):
    session = create(lab, "h1", "h3", name="feed")
    with stream(lab, "h1", "h3") as flow:
        flow.wait_until_flowing()
        good = trace(lab, "h3")
        shown = run_treecast("trace", GROUP, lab.ip("h3"), "--api", lab.controller.url)
    assert (good["delivered"], good["reason"], good["session"]) == (True, None, session["id"])
    assert [int(hop["dpid"], 16) for hop in good["hops"]] == [1, 2, 3]
    assert all(hop["packets_per_s"] > 0 for hop in good["hops"])
    assert shown.returncode == 0 and f"gets {GROUP} from 10.0.0.1" in shown.stdout
    for words, code, text in (
        (["trace", GROUP, "s4:1"], 1, "is not a destination"),
        (["groups"], 0, session["id"]),
        (["events", "--session", "feed"], 0, "session-created"),
        (["events", "--link", "s1-s2"], 0, "came up"),
    ):
        done = run_treecast(*words, "--api", lab.controller.url)
        assert done.returncode == code and text in done.stdout, done


def test_no_session_and_not_a_destination(lab):
    says(lab, "h3", "no session", "session create")
    create(lab, "h1", "h2")
    says(lab, "h3", "not a destination", "session join")


def test_never_joined_and_a_filtered_source(lab):
    create(lab, "h1", igmp=True)
    says(lab, "h3", "has not joined")
    member = Receiver(lab, "h3", GROUP, include=["h2"])
    says(lab, "h3", "source filter leaves out 10.0.0.1")
    member.close()


def test_the_wrong_vlan(lab):
    lab.announce("h3")
    lab.api.create_session(group=GROUP, vlan=10, sources=["1:1"], destinations=["2:1"])
    says(lab, "h3", "10.0.0.3 is untagged", "in VLAN 10")
    with stream(lab, "h1"):
        settle(lambda: lab.api.trace(GROUP, "2:1")["reason"], lambda why: "sends untagged" in why)


def test_a_source_that_is_silent_or_unused(lab):
    create(lab, "h1 h7", "h2")
    says(lab, "h2", "source 10.0.0.1 is silent")
    with stream(lab, "h7"):
        says(lab, "h2", "10.0.0.1 is silent", "10.0.0.7 sends and is unused")
        says(lab, "h2", "source 10.0.0.7 is unused", source=lab.ip("h7"))


def test_a_link_that_is_down_and_a_bound_that_cannot_be_met(lab):
    create(lab, "h1", "h3 h7", path_bounds={"delay_ms": 100})
    (cable := lab.cable("s6", "s7")).down()
    says(lab, "h7", "cannot be reached", "down: link 0000000000000006:")
    cable.up()
    for ends in (("s1", "s2"), ("s1", "s4")):
        set_link(lab, *ends, delay_ms=500)
    says(lab, "h3", "delay_ms <= 100", "loosen the bound")


def test_a_meter_that_drops(lab):
    create(lab, "h1", "h3", bandwidth_mbps=1)
    with stream(lab, "h1"):
        assert says(lab, "h3", "meter", "1 Mbit/s reserved")["hops"][0]["meter_dropped"] > 0


def test_a_rule_that_is_missing_and_cannot_be_put_back(lab):
    create(lab, "h1", "h3")
    table = "--id=@t", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse"
    lab.vsctl("--", *table, "--", "set", "Bridge", "s2", "flow_tables=0=@t")
    try:
        lab.ofctl("del-flows", "s2", TRANSIT)
        assert len(says(lab, "h3", "rule is missing on switch 0000000000000002")["hops"]) == 2
    finally:
        lab.vsctl("clear", "Bridge", "s2", "flow_tables")


@pytest.mark.parametrize("match", ["ip,nw_dst=239.0.0.0/8", "udp,tp_dst=5001"])
def test_a_foreign_flow_in_the_way(lab, match):
    create(lab, "h1", "h3")
    lab.ofctl("add-flow", "s2", f"cookie=0x99,priority=35000,{match},actions=drop")
    try:
        with stream(lab, "h1"):
            says(lab, "h3", "a foreign flow on switch 0000000000000002", "35000", "0x99")
    finally:
        lab.ofctl("del-flows", "s2", "cookie=0x99/-1")
