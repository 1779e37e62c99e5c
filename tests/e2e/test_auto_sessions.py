"""With TREECAST_AUTO_SESSIONS, ordinary programs multicast with no REST call at all."""

import random
import socket
import time
from contextlib import ExitStack

import pytest

from tests.e2e.scenes import (
    PPS,
    create,
    iperf_counts,
    lab_fixtures,
    ladder,
    program,
    stream,
    wait_for_join,
)
from tests.e2e.support import need
from treecast.testbed.agents.common import join, waiting_packets
from treecast.testbed.waiting import wait_for

SETTINGS = {"TREECAST_AUTO_SESSIONS": "true", "TREECAST_AUTO_SESSION_IDLE_S": "3"}
REPORT_S = 0.5  # for a kernel to report a join, and the controller to hear it

shared_lab, lab = lab_fixtures(ladder(), settings=SETTINGS, ipv6=True)


@pytest.mark.parametrize("group", ["239.3.0.1", "ff15::3"])
def test_iperf(lab, group):
    need(iperf="iperf")
    ipv6 = ["-V"] * (":" in group)
    at = {host: f"{group}%{lab.interface(host)}" if ipv6 else group for host in ("h1", "h7")}
    with program(lab, "h7", "iperf", "-s", "-u", *ipv6, "-B", at["h7"], "-i", 0.5) as server:
        wait_for_join(lab, "h7", group)
        time.sleep(REPORT_S)
        with program(
            lab, "h1", "iperf", "-c", at["h1"], "-u", *ipv6, "-T", 8, "-b", "2M", "-t", 60
        ):
            lost, total = next(iperf_counts(server))
            [session] = lab.api.sessions()
    assert lost == 0 < total
    assert (session["automatic"], lab.host_name(*session["sources"])) == (True, "h1")


def test_every_host_hears_the_one_packet_of_every_other_once(lab):
    group, sockets = "239.255.255.250", {}
    with ExitStack() as cleanup:
        for host in lab.hosts:
            sockets[host] = udp = lab.open_socket(socket.AF_INET, socket.SOCK_DGRAM, host=host)
            cleanup.enter_context(udp).bind(("", 1900))
            join(udp, group)
        time.sleep(REPORT_S)
        for host, udp in sockets.items():
            udp.sendto(host.encode(), (group, 1900))
        wait_for(lambda: len(list(lab.api.sessions())) == len(sockets), "a session for each")
        for udp in sockets.values():
            assert sorted(data.decode() for data, *_ in waiting_packets(udp)) == sorted(sockets)


def test_uftp(lab, tmp_path):
    need(uftp="uftp", uftpd="uftp")
    announcements, private = "239.3.0.2", "239.3.0.3"
    original = tmp_path / "file"
    original.write_bytes(random.Random(0).randbytes(300_000))

    def daemon(host):
        (tmp_path / host).mkdir()
        options = ("-I", lab.ip(host), "-M", announcements, "-D", tmp_path / host)
        return program(lab, host, "uftpd", "-d", "-q", *options)  # -q: no DNS look-ups

    with daemon("h5"), daemon("h7"):
        for host in ("h5", "h7"):
            wait_for_join(lab, host, announcements)
        groups = ("-M", announcements, "-P", private, "-I", lab.ip("h1"), "-t", 8)
        clients = ("-H", "0x0a000005,0x0a000007")  # a daemon's id is its address
        lab.run("uftp", *groups, *clients, "-R", 4000, "-r", "0.1", original, host="h1")
    for host in ("h5", "h7"):
        assert (tmp_path / host / "file").read_bytes() == original.read_bytes()


def test_ffmpeg(lab):
    need(ffmpeg="ffmpeg")
    group, ffmpeg = "239.3.0.4", ("ffmpeg", "-nostdin", "-loglevel", "fatal")
    picture = ("-re", "-f", "lavfi", "-i", "testsrc=size=320x240:rate=25", "-g", 5)
    target = f"udp://{group}:5004?ttl=8&pkt_size=1316"
    with program(lab, "h1", *ffmpeg, *picture, "-f", "mpegts", target):
        source = ("-analyzeduration", 500_000, "-i", f"udp://{group}:5004")
        decoded = lab.run(*ffmpeg, *source, "-frames:v", 25, "-f", "framecrc", "-", host="h7")
    frames = {line.split()[-1] for line in decoded.splitlines() if not line.startswith("#")}
    assert "320x240" in decoded and len(frames) >= 15


def test_each_sender_gets_a_session_and_a_request_takes_over(lab):
    with stream(lab, "h1 h2", "h7", "h5") as flow:
        for sender in ("h1", "h2"):
            flow.receivers["h7"].wait_for(source=sender)
        reports = flow.reports()
        assert [(got.lost, got.duplicated) for got in reports["h7"].sources.values()] == [
            (0, 0)
        ] * 2
        assert reports["h5"].packets == 0
        create(lab, "h1", "h5")
        automatic = {lab.host_name(*s["sources"]): s["automatic"] for s in lab.api.sessions()}
        assert automatic == {"h1": False, "h2": True}
        flow.wait_until_flowing("h5")
        reports = flow.finish()
    assert list(reports["h5"].sources) == ["h1"] and reports["h7"].sources["h2"].lost == 0


def test_a_session_lasts_while_its_sender_sends_and_then_ends(lab):
    with stream(lab, "h1", "h7") as flow:
        flow.wait_until_flowing()
        [formed] = lab.api.sessions()
        flow.wait_until_flowing(more=4 * PPS)
        assert [session["id"] for session in lab.api.sessions()] == [formed["id"]]
    wait_for(lambda: not list(lab.api.sessions()), "the session to end", interval=0.1)
