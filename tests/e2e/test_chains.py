"""Service chains: servers process the origin's stream, and destinations get only the result."""

import socket
import sys
import zlib
from contextlib import ExitStack, suppress

import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_recovered,
    assert_whole,
    burst,
    create,
    lab_fixtures,
    ladder,
    route,
    source_of,
    stream,
)
from treecast.testbed.agents.common import enlarge, join
from treecast.testbed.stream import PORT

# Keeps a packet's 20-byte header, and compresses the rest.
COMPRESSOR = f"""
import zlib
from treecast.testbed.agents import common
sock = common.udp_socket({GROUP!r}, {PORT})
common.join(sock, {GROUP!r})
print("ready", flush=True)
while True:
    packet = sock.recv(2048)
    sock.sendto(packet[:20] + zlib.compress(packet[20:]), ({GROUP!r}, {PORT}))
"""

shared_lab, lab = lab_fixtures(ladder())


@pytest.fixture
def servers(lab):
    with ExitStack() as cleanup:
        for host in ("h2", "h5", "h7"):
            process = lab.spawn(sys.executable, "-P", "-c", COMPRESSOR, host=host)
            cleanup.callback(process.kill)
            assert process.stdout.readline() == "ready\n"
        yield "h2 h5 h7"


def test_destinations_get_only_the_processed_stream_and_idle_servers_nothing(lab, servers):
    session = create(lab, servers, "h1 h8", origin=lab.ip("h3"))
    assert source_of(lab, session) == {"h1": "h2", "h8": "h7"}
    assert route(session, "feed") == {"s3>s2", "s3>s6", "s6>s7"}
    with enlarge(lab.open_socket(socket.AF_INET, socket.SOCK_DGRAM, host="h8")) as sock:
        sock.bind((GROUP, PORT))
        join(sock, GROUP)
        assert_whole(burst(lab, "h3"), h2="h3", h7="h3", h1="h2", h8="h7")
        packets = []
        with suppress(BlockingIOError):
            while True:
                packets.append(sock.recv(2048, socket.MSG_DONTWAIT))
    assert [zlib.decompress(packet[20:]) for packet in packets] == [bytes(1452)] * 60


def test_the_feed_and_the_forest_may_share_a_link(lab, servers):
    session = create(lab, "h7", "h2 h6", origin=lab.ip("h1"))
    assert "s6>s7" in route(session, "feed") and "s7>s6" in route(session)
    assert_whole(burst(lab, "h1"), h7="h1", h2="h7", h6="h7")


def test_the_feed_is_repaired_and_follows_a_failover_to_another_server(lab, servers):
    session = create(lab, servers, "h3", origin=lab.ip("h1"))
    assert route(session, "feed") == {"s1>s2"}
    with stream(lab, "h1", "h3") as flow:
        flow.wait_until_flowing()
        lab.cable("s1", "s2").down()
        flow.wait_until_flowing()
        lab.set_host_port("h2", up=False)
        flow.wait_until_flowing()
        report = flow.finish()["h3"]
    [heir] = source_of(lab, lab.api.session(session["id"])).values()
    assert report.sources.keys() == {"h2", heir} != {"h2"}
    assert_recovered(report, heir)
    assert report.sources["h2"].duplicated == 0
