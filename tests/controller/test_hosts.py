"""Discovery, ARP, unicast and IGMP, and hosts that misbehave."""

import random

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ip
from tests.fake import frames


def links(rig):
    return len(rig.call("GET", "topology")["links"])


def test_parallel_cables_are_separate_links(make_rig):
    rig = make_rig(nx.MultiGraph([(0, 1), (0, 1)]))
    rig.set_link(1, 2, cost=5)
    [link] = rig.create([1], [2])["forest"]["links"]
    assert (links(rig), link["id"]) == (2, rig.link_id(1, 2, 1))


def test_hosts_cannot_make_a_link_by_relaying_or_altering_probes(ring):
    ring.do(ring.net.announce)
    for _ in range(24):
        ring.wait(0.5)
        for one, other in (1, 4), (4, 1):
            probes = [f for f in ring.host(one).received if f[12:14] == b"\x88\xcc"]
            for frame in probes[-1], probes[-1].replace(b"\0\0\0\1", b"\0\0\0\2"):
                ring.do(ring.host(other).send, frame)
    assert links(ring) == 6


def test_unicast_reaches_a_silent_host_and_only_switches_on_its_path_learn_it(ring):
    ring.do(ring.host(1).ask, ip(3))
    ring.wait(0.1)
    ring.do(ring.host(1).send_udp, ip(3), b"first")
    ring.wait(0.1)
    packet = ring.net.trace(ip(1), ring.host(3))
    assert (ring.host(3).datagrams(), packet.copies, packet.to_controller) == (
        [b"first"],
        {ip(3): 1},
        False,
    )
    sizes = [len(tables.flows) for tables in ring.net.snapshot().values()]
    assert [size - sizes[-1] for size in sizes] == [1, 1, 1, 0, 0, 0]

    ring.cut(2, 3)
    ring.wait(0.1)
    ring.do(ring.host(1).send_udp, ip(3), b"second")
    ring.wait(0.1)
    assert (ring.net.trace(ip(1), ring.host(3)).copies, ring.net.loops) == ({ip(3): 1}, 0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_igmp_members_join_stay_and_go(make_rig, version):
    rig = make_rig(nx.path_graph(3), igmp_interval_s=2)
    session = rig.create([1], igmp=True)
    rig.do(rig.host(3).join, GROUP, version)
    rig.wait(10)
    assert (rig.reached(1), rig.session(session)["members"]) == ({3}, [ip(3)])
    rig.do(rig.host(3).leave, GROUP)
    rig.wait(6 if version == 1 else 0.1)
    assert rig.reached(1) == set()


def test_members_who_joined_early_are_served_only_with_igmp(ring):
    ring.do(ring.host(3).join, GROUP)
    session = ring.create([1], [2])
    assert ring.reached(1) == {2}
    ring.change(session, igmp=True)
    assert ring.reached(1) == {2, 3}


def test_source_filters_choose_the_source(ring):
    ring.create([1, 4], igmp=True)
    ring.do(lambda: ring.host(2).join(GROUP, include=[ip(4)]))
    ring.do(lambda: ring.host(3).join(GROUP, exclude=[ip(4)]))
    ring.do(lambda: ring.host(5).join(GROUP, include=[ip(9)]))
    ring.wait(0.2)
    assert (ring.reached(1), ring.reached(4)) == ({3}, {2})
    ring.restart()
    ring.wait(3)
    assert (ring.reached(1), ring.reached(4)) == ({3}, {2})


def test_a_session_forms_by_itself_gives_way_and_ends(make_rig):
    rig = make_rig(nx.path_graph(3), auto_sessions=True, auto_session_idle_s=5)
    rig.do(rig.host(3).join, GROUP)
    for _ in range(10):
        rig.do(rig.host(1).send_udp, GROUP)
        rig.wait(1)
    [session] = rig.call("GET", "sessions")["sessions"]
    assert (session["automatic"], len(rig.host(3).datagrams(GROUP))) == (True, 9)
    rig.wait(8)
    assert rig.call("GET", "sessions")["sessions"] == []

    rig.do(rig.host(1).send_udp, GROUP)
    rig.wait(0.1)
    chosen = rig.create([1], [2])
    rig.wait(10)
    assert [session["id"] for session in rig.call("GET", "sessions")["sessions"]] == [chosen["id"]]
    assert rig.reached(1) == {2}


def test_a_session_counts_its_packets(ring):
    session = ring.create([1, 4], [2])
    for source in 1, 1, 1, 4:
        ring.do(ring.host(source).send_udp, GROUP, bytes(958))
    ring.wait(3)
    assert ring.session(session)["counters"] == {"packets": 3, "bytes": 3000}


def test_damaged_frames_do_no_harm(ring):
    ring.create([1], [2], igmp=True)
    host, dice = ring.host(5), random.Random(0)
    report = frames.igmp_v3_report([(frames.Record.TO_EXCLUDE, "239.9.9.9", frozenset([ip(1)]))])
    samples = [
        frames.ethernet(
            "01:00:5e:00:00:16",
            host.mac,
            frames.IPV4,
            frames.ipv4(host.ip, "224.0.0.22", frames.IGMP, report),
        ),
        frames.arp(frames.ARP_REQUEST, host.mac, "10.9.9.9", frames.NO_MAC, ip(3)),
        next(frame for frame in host.received if frame[12:14] == b"\x88\xcc"),
    ]
    for _ in range(600):
        frame = bytearray(dice.choice(samples))
        frame[dice.randrange(14, len(frame))] = dice.randrange(256)
        ring.do(host.send, bytes(frame[: dice.choice([dice.randrange(14, 60), 1500])]))
        ring.wait(0.005)
    assert (ring.reached(1), links(ring)) == ({2}, 6)


def test_a_flooding_port_is_muted_at_its_switch_for_a_while(ring):
    ring.do(ring.net.announce)
    request = frames.arp(frames.ARP_REQUEST, ring.host(5).mac, ip(5), frames.NO_MAC, ip(3))
    ring.do(lambda: [ring.host(5).send(request) for _ in range(1000)])
    ring.wait(1)
    assert not ring.net.trace(ip(5), request).to_controller
    assert ring.net.trace(ip(4), request).to_controller
    ring.wait(3)
    assert ring.net.trace(ip(5), request).to_controller


def test_an_address_changes_hands_only_when_its_owner_is_silent(ring):
    session = ring.create([1], [2])
    claim = frames.arp(frames.ARP_REQUEST, ring.host(5).mac, ip(1), frames.NO_MAC, ip(1))
    ring.do(ring.host(5).send, claim)
    ring.wait(6)
    assert ring.session(session)["last_change"] == session["last_change"]
    ring.host(1).silent = True
    ring.do(ring.host(5).send, claim)
    ring.wait(1)
    assert ring.session(session)["forest"]["links"][0]["src"].endswith("5")
