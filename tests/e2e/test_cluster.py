"""Three controllers and three etcd members fail in turn, and a running stream does not notice."""

import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest

from tests.e2e.cluster import FAILURES, PROGRAMS, Cluster, insist
from tests.e2e.scenes import (
    assert_recovered,
    assert_whole,
    burst,
    create,
    ladder,
    refusal,
    route,
    rules,
    stream,
    wait_for_rules,
)
from tests.e2e.support import need, running_lab
from tests.fake import Role, Type
from treecast.testbed.waiting import wait_for


@pytest.fixture(scope="module")
def shared_cluster():
    need(**PROGRAMS)
    with running_lab(ladder(), controller=False) as lab:
        yield Cluster(lab)


@pytest.fixture
def cluster(shared_cluster):
    """After each test, deleting the sessions must leave no rule of any leader's behind."""
    cluster, lab = shared_cluster, shared_cluster.lab
    cluster.settle()
    bare, logged = rules(lab), [len(each.log()) for each in cluster.controllers]
    yield cluster
    try:
        for session in sessions(cluster.settle()).values():
            insist(lab.api.delete_session, session["id"])
        wait_for_rules(lab, bare)
    finally:
        logs = [each.log()[start:] for each, start in zip(cluster.controllers, logged, strict=True)]
        print(*logs, sep="\n-----\n")
    assert "Traceback" not in "".join(logs)


def sessions(controller):
    return {session["id"]: session for session in insist(lambda: list(controller.api.sessions()))}


@contextmanager
def creating(lab, controller):
    """Create sessions through a controller all the while, and yield those acknowledged."""
    acknowledged, done = [], threading.Event()

    def create_on():
        for number in count(1):
            body = {"sources": lab.ips("h2"), "destinations": lab.ips("h6")}
            key = f"key-{number}"
            acknowledged.append(insist(controller.api.create_session, idempotency_key=key, **body))
            if done.wait(0.1):
                return

    with ThreadPoolExecutor(1) as thread:
        creator = thread.submit(create_on)

        def wait_for_more():
            goal = len(acknowledged) + 2
            wait_for(lambda: len(acknowledged) >= goal or creator.done(), "new sessions", 90)
            return acknowledged

        try:
            yield wait_for_more
        finally:
            done.set()
        creator.result()


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_leader_costs_no_packet_and_no_session(cluster, failure):
    lab, old = cluster.lab, cluster.settle()
    others = cluster.others(old)
    streaming = insist(create, lab, "h1", "h3 h7", protection="link", idempotency_key="stream")
    with stream(lab, "h1", "h3 h7", "h4") as flow:
        flow.wait_until_flowing()
        with creating(lab, others[0]) as wait_for_more:
            wait_for_more()
            with FAILURES[failure](cluster, old):
                cluster.leader(among=others)
                acknowledged = wait_for_more()
                if failure == "cut off from etcd":
                    wait_for(lambda: not cluster.health(old), "the old leader to step down")
                    assert refusal(old.api.delete_session, streaming["id"])["status"] == 503
            cluster.settle()
            wait_for_more()
        flow.wait_until_flowing()
        assert_whole(flow.finish(), h3="h1", h7="h1")

    expected = {session["id"] for session in (streaming, *acknowledged)}
    assert [sessions(each).keys() for each in cluster.controllers] == [expected] * 3
    assert route(sessions(old)[streaming["id"]]) == route(streaming)
    last = acknowledged[-3]["group"]
    assert_whole(burst(lab, "h2", "h5 h6", group=last), h6="h2")


def test_a_leader_that_wakes_up_deposed_undoes_nothing(cluster):
    """It finds a cut link and a request waiting, both about a session that has gone since."""
    lab, old = cluster.lab, cluster.settle()
    doomed = insist(create, lab, "h1", "h3")
    with ThreadPoolExecutor(1) as thread:
        with cluster.paused(old):
            late = thread.submit(refusal, old.api.join, doomed["id"], lab.ip("h7"))
            new = cluster.leader(among=cluster.others(old))
            insist(new.api.delete_session, doomed["id"])
            lab.cable("s2", "s3").down()
            installed = rules(lab)
        assert late.result()["status"] in (404, 503)
    lab.cable("s2", "s3").up()
    assert cluster.settle() is not old
    assert sessions(old) == {} and rules(lab) == installed
    assert_whole(burst(lab, "h1", "h3 h7"))


def test_without_a_quorum_streams_flow_and_are_repaired_but_writes_are_refused(cluster):
    lab, leader = cluster.lab, cluster.settle()
    session = insist(create, lab, "h1", "h3")
    with stream(lab, "h1", "h3") as flow:
        flow.wait_until_flowing()
        with cluster.without_etcd_members(0):
            added = insist(create, lab, "h2", "h6", group="239.2.2.2", idempotency_key="added")
            leader = cluster.settle()
        with cluster.without_etcd_members(0, 1):
            wait_for(lambda: cluster.health(leader).get("status") == "read-only", "etcd to fail")
            for each in cluster.controllers:
                assert refusal(each.api.create_session, sources=lab.ips("h5"))["status"] == 503
                assert refusal(each.api.delete_session, session["id"])["status"] == 503
                assert sessions(each).keys() == {session["id"], added["id"]}
            got = flow.reports()["h3"].sources["h1"]
            assert (got.first, got.lost, got.duplicated) == (0, 0, 0)

            lab.cable("s2", "s3").down()
            wait_for(lambda: "s2>s3" not in route(sessions(leader)[session["id"]]), "the repair")
            flow.wait_until_flowing()
            lab.cable("s2", "s3").up()
        insist(lab.api.join, session["id"], lab.ip("h7"))
        flow.wait_until_flowing()
        assert_recovered(flow.finish()["h3"], "h1")
    assert_whole(burst(lab, "h1", "h3 h4 h7"), h3="h1", h7="h1")


def test_a_switch_that_restarts_with_a_later_generation_gets_its_rules(cluster):
    def wait_until_delivered():
        cluster.settle()
        with stream(lab, "h1", "h7") as flow:
            flow.wait_until_flowing()

    lab = cluster.lab
    insist(create, lab, "h1", "h7")
    lab.stop_switch("s7")
    lab.start_switch("s7")
    wait_until_delivered()

    with lab.open_socket() as stranger:  # a controller that leaves a generation far ahead of ours
        stranger.bind(("127.0.0.1", 0))
        stranger.listen()
        lab.ovs.set_controllers(["s7"], [f"tcp:127.0.0.1:{stranger.getsockname()[1]}"])
        with stranger.accept()[0] as switch, switch.makefile("rb") as replies:
            hello = struct.pack("!BBHI", 4, Type.HELLO, 8, 0)
            claim = struct.pack("!BBHII4xQ", 4, Type.ROLE_REQUEST, 24, 1, Role.MASTER, 2**62)
            switch.sendall(hello + claim)
            while (header := replies.read(8))[1] != Type.ROLE_REPLY:
                replies.read(int.from_bytes(header[2:4]) - 8)
    lab.ofctl("del-flows", "s7")
    lab.ovs.set_controllers(["s7"], [each.target for each in cluster.controllers])
    wait_until_delivered()
