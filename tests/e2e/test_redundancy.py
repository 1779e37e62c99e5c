"""Dual and node protection, BFD, silent sources and priority, on real switches."""

import subprocess
from contextlib import ExitStack

import networkx as nx
import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_recovered,
    assert_whole,
    create,
    lab_fixtures,
    program,
    route,
    source_of,
    stream,
    wait_for_join,
    wait_for_session,
)
from tests.e2e.support import need
from treecast.testbed.stream import Receiver
from treecast.testbed.waiting import wait_for

BACKUP = "239.1.1.2"
shared_lab, lab = lab_fixtures(nx.circular_ladder_graph(4))  # a cube: s7 is opposite s1


def cables(lab, session, *parts):
    return list({lab.cable_of(link): None for part in parts for link in session[part]["links"]})


def transit(lab, used, *hosts):
    switches = {end.switch for cable in used for end in cable.ends}
    return sorted(switches - {lab.hosts[host].switch for host in hosts})


def mend(lab, *broken):
    for cable in broken:
        cable.silence(False)
        cable.up()
    wait_for(lambda: all(map(lab.is_live, broken)), "the links")


def test_dual_loses_nothing_at_any_link_or_transit_switch(lab):
    session = create(lab, "h1", "h3 h6 h7", protection="dual")
    assert session["redundancy"]["disjoint"]
    used = cables(lab, session, "forest", "backup")
    lab.controller.kill()
    with stream(lab, "h1", "h3 h6 h7", "h2 h8") as flow:
        flow.wait_until_flowing()
        for cable in used:
            for fail in (cable.down, cable.silence):
                fail()
                flow.wait_until_flowing(more=20)
                mend(lab, cable)
                flow.wait_until_flowing(more=20)
        *others, last = transit(lab, used, "h1", "h3", "h6", "h7")
        for switch in others:  # one that loses power loses its rules, so only the last one does
            around = [c for c in lab.cables if switch in (c.src.switch, c.dst.switch)]
            for cable in around:
                cable.silence()
            flow.wait_until_flowing(more=20)
            mend(lab, *around)
            flow.wait_until_flowing(more=20)
        lab.stop_switch(last)
        flow.wait_until_flowing()
        reports = flow.finish()
    for host in ("h3", "h6", "h7"):
        got = reports.pop(host).sources["h1"]
        assert (got.first, got.lost) == (0, 0) and 0 < got.duplicated < got.received
    assert_whole(reports)


def test_the_second_copy_has_its_own_address_and_repair_leaves_it_alone(lab):
    session = create(lab, "h1", "h7", protection="dual", backup_group=BACKUP)
    second = Receiver(lab, "h7", BACKUP)
    with stream(lab, "h1", "h7") as flow:
        flow.wait_until_flowing()
        cables(lab, session, "forest")[0].down()
        after = wait_for_session(lab, session, lambda now: route(now) != route(session))
        flow.wait_until_flowing()
        assert_recovered(flow.finish()["h7"], "h1")
    assert_whole({"h7": second.report()}, h7="h1")
    second.close()
    assert route(after, "backup") == route(session, "backup") and after["redundancy"]["disjoint"]


def test_an_rtp_receiver_plays_every_sample_across_failures(lab, tmp_path):
    need(**{"ffmpeg": "ffmpeg", "gst-launch-1.0": "gstreamer1.0-tools"})
    session, heard = create(lab, "h1", "h7", protection="dual"), tmp_path / "heard.raw"
    ffmpeg = "ffmpeg", "-nostdin", "-loglevel", "error"
    noise = "-f", "lavfi", "-i", "anoisesrc=seed=1:sample_rate=48000", "-c:a", "pcm_s16be"
    receive = (
        f"gst-launch-1.0 -q udpsrc address={GROUP} port=5004 "
        "caps=application/x-rtp,media=audio,clock-rate=48000,encoding-name=L16,channels=1 ! "
        "rtpjitterbuffer latency=1000 ! rtpL16depay ! filesink buffer-mode=unbuffered"
    )

    def listen_on():
        size = heard.stat().st_size
        wait_for(lambda: heard.stat().st_size > size + 120_000, "more than a second of sound")

    lab.controller.kill()
    with program(lab, "h7", *receive.split(), f"location={heard}"):
        wait_for_join(lab, "h7", GROUP)
        with program(lab, "h1", *ffmpeg, "-re", *noise, "-f", "rtp", f"rtp://{GROUP}:5004"):
            for part in ("forest", "backup"):
                listen_on()
                (cable := cables(lab, session, part)[0]).silence()
                listen_on()
                cable.silence(False)
            listen_on()
    sound = heard.read_bytes()
    sent = subprocess.run([*ffmpeg, *noise, "-t", "60", "-f", "s16be", "-"], capture_output=True)
    assert sent.stdout.find(sound) == 0


def test_node_protection_goes_round_a_switch_that_loses_power(lab):
    session = create(lab, "h1", "h3 h6 h7", protection="node")
    used = cables(lab, session, "forest")
    lab.controller.kill()
    with stream(lab, "h1", "h3 h6 h7") as flow:
        flow.wait_until_flowing()
        for cable in used:
            cable.down()
            flow.wait_until_flowing(more=30, timeout=10)
            mend(lab, cable)
        lab.stop_switch(transit(lab, used, "h1", "h3", "h6", "h7")[0])
        flow.wait_until_flowing(timeout=10)
        for report in flow.finish().values():
            assert_recovered(report, "h1")


def test_a_source_that_hangs_is_replaced_for_good(lab):
    session = create(lab, "h1 h7", "h2", source_timeout_s=1)
    with ExitStack() as streams:
        standby = streams.enter_context(stream(lab, "h7", "h2"))
        with stream(lab, "h1"):
            standby.wait_until_flowing(more=400)
            assert source_of(lab, lab.api.session(session["id"])) == {"h2": "h1"}
        standby.receivers["h2"].wait_for(source="h7")
        streams.enter_context(stream(lab, "h1"))
        wait_for_session(lab, session, lambda now: not now["silent_sources"])
        standby.receivers["h2"].wait_for(900, source="h7")
    assert source_of(lab, lab.api.session(session["id"])) == {"h2": "h7"}


def test_with_bfd_protection_survives_a_silent_link_with_no_controller(make_lab):
    lab = make_lab(nx.cycle_graph(3), bfd=True, rate_mbps=10)
    create(lab, "h1", "h2", protection="link")
    lab.controller.kill()
    with stream(lab, "h1", "h2") as flow:
        flow.wait_until_flowing()
        lab.cable("s1", "s2").silence()
        flow.wait_until_flowing(timeout=10)
        assert_recovered(flow.finish()["h2"], "h1")


@pytest.mark.parametrize("reserved", [True, False])
def test_only_a_reserved_stream_goes_ahead_of_unicast_that_fills_its_link(lab, reserved):
    need(iperf="iperf")
    cable, logged = lab.cable("s1", "s2"), len(lab.controller.log())
    create(lab, "h1", "h2", bandwidth_mbps=5 if reserved else None)
    lab.run("ping", "-c1", lab.ip("h2"), host="h1")
    cable.set_rate(10)
    flood = "iperf", "-u", "-c", lab.ip("h2"), "-b", "30M", "-t", "60"
    try:
        with program(lab, "h2", "iperf", "-us"), program(lab, "h1", *flood):
            queues = "tc", "-s", "qdisc", "show", "dev", cable.src.device
            wait_for(lambda: "dropped 0," not in lab.run(*queues).splitlines()[1], "a full queue")
            with stream(lab, "h1", "h2", count=600) as flow:
                flow.wait_until_flowing(more=100)
                got = flow.finish()["h2"].sources["h1"]
    finally:
        cable.set_rate(None)
    assert (got.first + got.lost == 0) == reserved and (got.delay_ms < 500) == reserved
    assert "is down" not in lab.controller.log()[logged:]
