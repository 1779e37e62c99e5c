"""A request becomes multicast on the 16-switch testbed."""

import signal
import socket
from contextlib import contextmanager

import pytest

import treecast
from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    burst,
    create,
    iperf_counts,
    lab_fixtures,
    ladder,
    refusal,
    rules,
    source_of,
    start_controller,
    stream,
    wait_for_rules,
)
from tests.e2e.support import need
from treecast.algorithms.problem import Feature
from treecast.algorithms.registry import algorithms
from treecast.testbed.agents.common import enlarge, waiting_packets
from treecast.testbed.cables import Port
from treecast.testbed.controller_process import TREECAST_CONTROLLER

DESTINATIONS = "h4 h7 h9 h12 h13 h15"

shared_lab, lab = lab_fixtures(treecast.read("testbed"))


@contextmanager
def control_channel(lab):
    """Collect the bytes that pass between the switches and the controller."""
    overheard = bytearray()
    with enlarge(lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW)) as tap:
        tap.bind(("lo", 3))
        yield overheard
        overheard += b"".join(data for data, *_ in waiting_packets(tap))


@contextmanager
def full_table(lab, switch):
    table = ("--id=@full", "create", "Flow_Table", "flow_limit=1", "overflow_policy=refuse")
    lab.vsctl("--", *table, "--", "set", "Bridge", switch, "flow_tables:0=@full")
    try:
        yield
    finally:
        lab.vsctl("clear", "Bridge", switch, "flow_tables")


def forks(lab, session):
    """Return how many copies each switch must make, where that is more than one."""
    exits = [f"s{int(link['src'], 16)}" for link in session["forest"]["links"]]
    exits += [lab.hosts[host].switch for host in source_of(lab, session)]
    return {switch: exits.count(switch) for switch in exits if exits.count(switch) > 1}


def test_with_all_sources_sending_each_destination_gets_its_own_sources_packets_once(lab):
    session = create(lab, "h1 h2 h6 h11", "h3 h5 h7 h14 h4")
    served = source_of(lab, session)
    assert len(served) == 5 and 1 < len(set(served.values())) < 4
    assert_whole(burst(lab, "h1 h2 h6 h11 h8"), **served)  # h8 is no source at all
    before = lab.counters()
    with control_channel(lab) as overheard:
        reports = burst(lab, "h1 h2 h6 h11", count=300)
    assert_whole(reports, **served)
    assert b"\x88\xcc" in overheard and b"TCst" not in overheard

    ends = {end for cable in lab.cables for end in cable.ends}
    copies = {
        port: round((now.tx_bytes - before[port].tx_bytes) / (300 * 1518))
        for port, now in lab.counters().items()
        if port in ends
    }
    used = [Port(f"s{int(k['src'], 16)}", k["src_port"]) for k in session["forest"]["links"]]
    assert copies == {port: used.count(port) for port in ends}


@pytest.mark.parametrize("algorithm", algorithms(), ids=lambda algorithm: algorithm.name)
def test_every_algorithm_installs_the_forest_that_it_plans(shared_lab, algorithm):
    lab, handles = shared_lab, algorithm.handles
    sources = "h1 h2" if Feature.SEVERAL_SOURCES in handles else "h1"
    fields = {"algorithm": algorithm.name}
    if Feature.A_PATH_BOUND in handles:
        fields["path_bounds"] = {"hops": 4}
    if Feature.TREE_BOUNDS in handles:
        fields["tree_bounds"] = {"hops": 14}
    session = create(lab, sources, DESTINATIONS, **fields)
    try:
        plan = lab.api.plan(**{k: session[k] for k in ("sources", "destinations", *fields)})
        assert (session["state"], session["forest"]["links"]) == ("active", plan["forest"]["links"])
        assert sorted(source_of(lab, session)) == sorted(DESTINATIONS.split())
        assert_whole(burst(lab, sources, DESTINATIONS, count=10), **source_of(lab, session))
    finally:
        lab.api.delete_session(session["id"])


def test_each_fork_has_an_all_group_and_deleting_leaves_nothing(lab):
    bare = rules(lab)
    lab.api.plan(sources=lab.ips("h1"), destinations=lab.ips(*DESTINATIONS.split()))
    assert rules(lab) == bare
    session = create(lab, "h1", DESTINATIONS)
    groups = [(switch, rule) for switch, rule in rules(lab) if "type=all" in rule]
    assert sorted((s, rule.count("bucket=")) for s, rule in groups) == sorted(
        forks(lab, session).items()
    )
    assert groups
    lab.api.delete_session(session["id"])
    assert rules(lab) == bare
    assert_whole(burst(lab, "h1", DESTINATIONS, count=10))


def test_treecast_controller_replicates_by_outputs_when_told_to(make_lab):
    lab = make_lab(ladder(), controller=False)
    start_controller(lab, TREECAST_CONTROLLER, TREECAST_REPLICATION="outputs")
    session = create(lab, "h2", "h1 h3 h5 h7 h8")
    installed = rules(lab)
    assert not any("group" in rule for _, rule in installed)
    outputs = {s: rule.count("output:") for s, rule in installed if rule.count("output:") > 1}
    assert outputs == forks(lab, session) != {}
    assert_whole(burst(lab, "h2"), h1="h2", h3="h2", h5="h2", h7="h2", h8="h2")
    assert lab.controller.stop(signal.SIGINT) == 0 and "Traceback" not in lab.controller.log()


def test_a_switchs_error_reaches_the_caller_and_rolls_the_session_back(lab):
    bare = rules(lab)
    for switch in ("s9", "s1"):  # the last switch of a branch, and the source's
        with full_table(lab, switch):
            problem = refusal(create, lab, "h1", DESTINATIONS)
        assert problem["status"] == 502
        assert lab.switches[switch].dpid in problem["detail"] and "TABLE_FULL" in problem["detail"]
        assert list(lab.api.sessions()) == []
        wait_for_rules(lab, bare)
    create(lab, "h1", "h9")
    assert_whole(burst(lab, "h1", "h9 h4"), h9="h1")


def test_a_refused_change_does_not_disturb_the_stream(lab):
    session = create(lab, "h1", "h4")
    with stream(lab, "h1", "h4", "h9") as flow, full_table(lab, "s9"):
        flow.wait_until_flowing()
        assert refusal(lab.api.join, session["id"], lab.ip("h9"))["status"] == 502
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h4="h1")
    assert lab.api.session(session["id"])["destinations"] == lab.ips("h4")


def test_sessions_share_a_group_and_outlive_each_other(lab):
    one, _ = create(lab, "h1", "h9 h4"), create(lab, "h2", "h9 h12")
    reports = burst(lab, "h1 h2", "h4 h9 h12")
    both = reports.pop("h9").sources
    assert [(both[s].received, both[s].duplicated) for s in ("h1", "h2")] == [(60, 0)] * 2
    assert_whole(reports, h4="h1", h12="h2")
    lab.api.delete_session(one["id"])
    assert_whole(burst(lab, "h1 h2", "h4 h9 h12"), h9="h2", h12="h2")


def test_iperf_sends_and_receives(lab):
    need(iperf="iperf")
    create(lab, "h1", "h9 h13")
    servers = [lab.spawn("iperf", "-s", "-u", "-B", GROUP, host=host) for host in ("h9", "h13")]
    for server in servers:
        next(line for line in server.stdout if "buffer size" in line)
    lab.run("iperf", "-c", GROUP, "-u", "-T", 8, "-b", "2M", "-t", 1, host="h1")
    for server in servers:
        lost, total = next(iperf_counts(server))
        server.kill()
        assert lost == 0 and total > 100
