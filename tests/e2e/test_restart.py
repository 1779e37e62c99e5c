"""The controller stops, dies and comes back, and running streams do not notice."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

from tests.e2e.scenes import (
    assert_recovered,
    assert_whole,
    burst,
    create,
    lab_fixtures,
    ladder,
    link_of,
    route,
    routing_workers,
    rules,
    set_link,
    stream,
    wait_for_rules,
    wait_for_session,
    wait_for_state,
)
from treecast.testbed.client import Unreachable
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(ladder())


def start(lab):
    """Start the controller, and wait until it has taken its sessions over."""
    lab.controller.start()
    lab.wait_for_discovery()
    wait_for(lambda: all(s["state"] == "active" for s in lab.api.sessions()), "the sessions")


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return "(zombie)" not in Path(f"/proc/{pid}/status").read_text()
    return False


@pytest.mark.parametrize(
    "how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name
)
def test_a_restart_adopts_the_rules_and_loses_no_packet(lab, how):
    set_link(lab, "s2", "s3", cost=9, capacity_mbps=20)
    listed = create(lab, "h1", "h3 h7", protection="link", bandwidth_mbps=10, igmp=True)
    with stream(lab, "h1", "h3 h7 h2", "h4") as flow:
        flow.wait_until_flowing()
        before = wait_for_session(lab, listed, lambda now: now["members"] == lab.ips("h2"))
        installed, workers = rules(lab), routing_workers(lab)
        assert lab.controller.stop(how) == (-how if how is signal.SIGKILL else 0)
        assert workers and wait_for(lambda: not any(map(is_running, workers)), "workers to end")
        assert rules(lab) == installed
        start(lab)
        after = lab.api.session(listed["id"])
        flow.wait_until_flowing(more=400)  # through the sweep of rules that nobody wants
        reports = flow.finish()
        assert rules(lab) == installed
    joined = reports.pop("h2").sources["h1"]
    assert (joined.lost, joined.duplicated) == (0, 0)
    assert_whole(reports, h3="h1", h7="h1")
    assert (route(after), after["members"]) == (route(before), before["members"])
    link = link_of(lab, "s2", "s3")
    assert (link["cost"], link["capacity_mbps"]) == (9, 20)
    assert link_of(lab, "s6", "s7")["reserved_mbps"] == {"forward": 10, "backward": 0}


def create_until_dead(lab, acknowledged, groups):
    with suppress(Unreachable):
        while True:
            number = next(groups)
            session = create(lab, "h2", "h5 h8", group=f"239.2.{number // 256}.{number % 256}")
            acknowledged.append(session)


def move_until_dead(lab, session):
    with suppress(Unreachable):
        while True:
            for metric in ("delay_ms", "jitter_ms"):
                lab.api.change_session(session["id"], path_bounds={metric: 400})


def test_a_kill_amid_requests_loses_no_acknowledged_session_and_no_packet(lab):
    set_link(lab, "s2", "s3", delay_ms=500)
    set_link(lab, "s5", "s6", jitter_ms=500)
    moving, acknowledged, groups = create(lab, "h1", "h6 h7"), [], count(1)
    with stream(lab, "h1", "h6 h7") as flow, ThreadPoolExecutor() as threads:
        for goal in (5, 12):
            clients = [
                threads.submit(create_until_dead, lab, acknowledged, groups),
                threads.submit(move_until_dead, lab, moving),
            ]
            try:
                goal += len(acknowledged)
                wait_for(lambda goal=goal: len(acknowledged) >= goal, "some sessions")
            finally:
                lab.controller.kill()
            for client in clients:
                client.result()
            start(lab)
        flow.wait_until_flowing(more=400)
        assert_whole(flow.finish(), h6="h1", h7="h1")
    restored = {session["id"]: route(session) for session in lab.api.sessions()}
    assert all(restored.get(session["id"]) == route(session) for session in acknowledged)
    assert len(restored) <= 1 + len(acknowledged) + 2  # one may be in flight at each kill
    assert_whole(burst(lab, "h2", "h5 h8", acknowledged[-1]["group"]), h5="h2", h8="h2")


def test_what_failed_while_the_controller_was_dead_is_repaired(lab):
    session = create(lab, "h1", "h3 h4")
    with stream(lab, "h1", "h3 h4") as flow:
        flow.wait_until_flowing()
        lab.controller.kill()
        lab.stop_switch("s2")
        lab.controller.start()
        flow.wait_until_flowing()
        reports = flow.finish()
    assert_recovered(reports.pop("h3"), "h1")
    assert_whole(reports, h4="h1")
    assert "s1>s2" not in route(wait_for_state(lab, session, "active"))


@contextmanager
def out_of_touch(lab, *switches):
    """Have switches call a port where nobody listens. They keep their rules."""
    with lab.open_socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        lab.ovs.set_controllers(switches, [f"tcp:127.0.0.1:{deaf.getsockname()[1]}"])
        try:
            yield
        finally:
            lab.ovs.set_controllers(switches, [lab.controller.target])


def test_a_switch_that_reconnects_late_causes_no_reroute(lab):
    session = create(lab, "h1", "h3 h7")
    installed = rules(lab)
    with stream(lab, "h1", "h3 h7") as flow:
        lab.controller.kill()
        with out_of_touch(lab, "s2"):
            with out_of_touch(lab, *lab.switches.keys() - {"s2"}):
                lab.controller.start()
                assert lab.api.session(session["id"])["state"] == "pending"
            wait_for(lambda: len(lab.discovered()) == 5, "the other switches' links")
            flow.wait_until_flowing(more=450)
        lab.wait_for_discovery()
        assert route(wait_for_state(lab, session, "active")) == route(session)
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h3="h1", h7="h1")
    wait_for_rules(lab, installed)


@pytest.mark.parametrize("switch", ["s1", "s2", "s3"], ids=["source's", "transit", "destination's"])
def test_a_switch_that_loses_its_controller_for_a_while_costs_no_packet(lab, switch):
    session = create(lab, "h1", "h3 h4 h7")
    with stream(lab, "h1", "h3 h4 h7") as flow:
        with out_of_touch(lab, switch):
            flow.wait_until_flowing("h4", more=300)
        lab.wait_for_discovery()
        wait_for_state(lab, session, "active")
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h3="h1", h4="h1", h7="h1")
