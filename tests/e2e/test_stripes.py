"""Striped sessions, ``treecast send`` and ``receive``, and rebalancing, on real switches."""

import json
import os
import subprocess
import time

import networkx as nx

from tests.e2e.scenes import assert_whole, create, lab_fixtures, route, stream
from tests.e2e.support import TREECAST
from treecast.controller.network.topology import IDLE_MBPS
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(nx.complete_graph(4), rate_mbps=10)
SIZE = 6_000_000


def test_two_sources_send_their_stripes_across_a_cut_link(lab, tmp_path):
    session = create(lab, "h1 h2", "h3 h4", stripes=4)
    assert sum(each["rate_mbps"] for each in session["stripes"]) >= 29.9
    (file := tmp_path / "disk.img").write_bytes(os.urandom(SIZE))
    (described := tmp_path / "session.json").write_text(json.dumps(session))

    def start(host, *words):
        return lab.spawn(
            *TREECAST, *words, "--session", described, host=host, stderr=subprocess.PIPE
        )

    def sent():
        return sum(lab.counters()[lab.host_port(host)].rx_bytes for host in ("h1", "h2"))

    before, receivers = sent(), [start(host, "receive", tmp_path / host) for host in ("h3", "h4")]
    assert all("waiting" in receiver.stderr.readline() for receiver in receivers)
    senders = [start(host, "send", file) for host in ("h1", "h2")]
    wait_for(lambda: sent() - before > SIZE / 5, "the transfer to get under way")
    lab.cable("s1", "s3").down()
    for process in (*receivers, *senders):
        assert process.wait(60) == 0, process.stderr.read()
    assert all((tmp_path / h / "disk.img").read_bytes() == file.read_bytes() for h in ("h3", "h4"))
    assert sent() - before < 1.6 * SIZE


def test_a_reservation_larger_than_any_link_is_carried_whole(lab):
    def busiest():
        return max(max(link["load_mbps"].values()) for link in lab.api.topology()["links"])

    def is_idle():  # for a whole reading, since the shares would go round earlier traffic
        return all(busiest() < IDLE_MBPS and not time.sleep(0.3) for _ in range(5))

    wait_for(is_idle, "idle links")
    session = create(lab, "h1", "h4", stripes=3, bandwidth_mbps=24)
    for each in session["stripes"]:
        with stream(lab, "h1", "h4", "h2 h3", each["group"], pps=500, count=300) as flow:
            assert_whole(flow.finish(), h4="h1")
    assert [each["rate_mbps"] for each in session["stripes"]] == [8] * 3


def test_rebalance_moves_flowing_sessions_and_loses_nothing(lab):
    blockers = [create(lab, "h1", h, f"239.3.3.{h[1]}", bandwidth_mbps=9) for h in ("h3", "h4")]
    options = {"objective": "congestion", "bandwidth_mbps": 4}
    sessions = [create(lab, "h1", "h2", group, **options) for group in ("239.2.2.1", "239.2.2.2")]
    assert [route(each) for each in sessions] == [{"s1>s2"}] * 2
    for blocker in blockers:
        lab.api.delete_session(blocker["id"])
    with (
        stream(lab, "h1", "h2", group="239.2.2.1", pps=200) as one,
        stream(lab, "h1", "h2", group="239.2.2.2", pps=200) as other,
    ):
        one.wait_until_flowing(more=200)
        done = lab.api.rebalance()
        other.wait_until_flowing()
        assert_whole(one.finish(), h2="h1")
        assert_whole(other.finish(), h2="h1")
    assert done["moved"] and done["congestion_after"] < 0.6 < done["congestion_before"]
    assert not set.intersection(*(route(lab.api.session(each["id"])) for each in sessions))
