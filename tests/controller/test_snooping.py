"""IGMP and MLD: members, source filters, routers and queriers, and sessions that form unasked."""

import struct

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ip
from tests.fake import frames
from tests.fake.frames import Record

GROUP6 = "ff15::1"
both_versions = pytest.mark.parametrize("group", [GROUP, GROUP6])


def address(host, group):
    return host.ip6 if ":" in group else host.ip


def create(rig, group, sources, destinations=(), **fields):
    hosts = {"sources": sources, "destinations": destinations}
    names = {role: [address(rig.host(n), group) for n in hosts[role]] for role in hosts}
    return rig.call("POST", "sessions", {"group": group, **names, **fields})


def query(rig, host, group, about=None, sources=(), interval_s=125):
    everyone, anything = ("ff02::1", "::") if ":" in group else ("224.0.0.1", frames.NO_IP)
    message = frames.igmp_query(about or anything, sources, interval_s)
    rig.do(rig.host(host).send_igmp, about or everyone, message)
    rig.wait(0.1)


def queriers(host):
    found = [packet.src for packet in host.queries()]
    host.received.clear()
    return found


@pytest.fixture
def shared(make_rig):
    """Switches 1 to 3 in a row. Hosts 4 to 6 share a port of the last."""
    rig = make_rig(nx.path_graph(3))
    rig.do(lambda: rig.net.add_hub(3, hosts=3))
    rig.wait(1)
    return rig


@pytest.mark.parametrize(
    ("group", "version"), [(GROUP, 1), (GROUP, 2), (GROUP, 3), (GROUP6, 2), (GROUP6, 3)]
)
def test_members_join_stay_and_go(make_rig, group, version):
    rig = make_rig(nx.path_graph(3), igmp_interval_s=2)
    session, member = create(rig, group, [1], igmp=True), rig.host(3)
    rig.do(member.join, group, version)
    rig.wait(10)
    name = member.link_local if ":" in group else member.ip
    assert (rig.reached(1, group), rig.session(session)["members"]) == ({3}, [name])
    rig.do(member.leave, group)
    rig.wait({1: 6, 2: 0.7, 3: 0.05}[version])
    assert rig.reached(1, group) == set()


def test_members_who_joined_early_are_served_only_with_igmp(ring):
    ring.do(ring.host(3).join, GROUP)
    session = ring.create([1], [2])
    assert ring.reached(1) == {2}
    ring.change(session, igmp=True)
    assert ring.reached(1) == {2, 3}


@both_versions
def test_source_filters_choose_the_source(ring, group):
    create(ring, group, [1, 4], igmp=True)
    ring.do(lambda: ring.host(2).join(group, include=[address(ring.host(4), group)]))
    ring.do(lambda: ring.host(3).join(group, exclude=[address(ring.host(4), group)]))
    ring.do(lambda: ring.host(5).join(group, include=[address(ring.host(6), group)]))
    ring.wait(0.2)
    assert (ring.reached(1, group), ring.reached(4, group)) == ({3}, {2})
    ring.restart()
    for _ in range(30):
        ring.wait(0.1)
        assert (ring.reached(1, group), ring.reached(4, group)) == ({3}, {2})


@both_versions
def test_a_neighbour_that_never_reported_outlasts_a_leave(shared, group):
    create(shared, group, [1], igmp=True)
    shared.do(shared.host(4).join, group, 2)
    shared.wait(1)
    shared.host(5).memberships[group] = shared.host(4).memberships[group]
    shared.do(shared.host(4).leave, group)
    for _ in range(60):
        shared.wait(0.05)
        assert 5 in shared.reached(1, group)


@pytest.mark.parametrize("version", [2, 3])
def test_the_last_leave_ends_the_stream_though_another_member_went_silently(shared, version):
    shared.create([1], igmp=True)
    for host in 4, 5:
        shared.do(shared.host(host).join, GROUP, version)
    shared.wait(1)
    shared.host(5).memberships.clear()
    shared.do(shared.host(4).leave, GROUP)
    shared.wait(2.1)
    assert shared.reached(1) == set()


@both_versions
def test_an_answer_to_a_query_for_some_sources_narrows_no_filter(ring, group):
    create(ring, group, [1], igmp=True)
    ring.do(ring.host(3).join, group)
    ring.wait(0.1)
    ring.do(ring.host(3).report, [(Record.IS_INCLUDE, group, [address(ring.host(5), group)])])
    ring.wait(0.1)
    assert ring.reached(1, group) == {3}


def test_a_source_that_a_member_stops_naming_times_out(make_rig):
    rig = make_rig(nx.path_graph(3), igmp_interval_s=2)
    rig.create([1], igmp=True)
    rig.do(lambda: rig.host(3).join(GROUP, include=[ip(1), ip(2)]))
    rig.wait(1)
    assert rig.reached(1) == {3}
    memberships = rig.host(3).memberships
    memberships[GROUP] = memberships[GROUP]._replace(sources=frozenset([ip(2)]))
    rig.wait(6)
    assert rig.reached(1) == set()


@pytest.mark.parametrize("first", [4, 5])
def test_a_port_gets_one_source_if_one_suits_all_its_members(shared, first):
    shared.create([2, 1], igmp=True)
    for host in first, 9 - first:
        shared.do(shared.host(host).join, GROUP, 3, [ip(1)] if host == 5 else None)
        shared.wait(0.1)
    assert (shared.reached(1), shared.reached(2)) == ({4, 5, 6}, set())


def test_a_thousand_groups_are_known_after_the_first_query(ring):
    groups = [f"239.2.{number // 250}.{number % 250}" for number in range(1000)]
    ring.kill()
    for group in groups:
        ring.host(3).join(group, 2)
    ring.start()
    ring.wait(1)
    ring.create([1], igmp=True, group=groups[-1])
    ring.wait(1)
    assert (len(list(ring.core._bridge.snooping.membership)), ring.reached(1, group)) == (1000, {3})


@both_versions
def test_a_router_gets_reports_and_streams_and_takes_over_the_querying(ring, group):
    create(ring, group, [1], igmp=True)
    create(ring, group, [2], [3])
    ring.wait(1)
    own = "fe80::ffff:ffff:ffff:fffe" if ":" in group else "203.0.113.254"
    assert queriers(ring.host(4)) == [own]
    query(ring, 5, group)
    assert (ring.reached(1, group), ring.reached(2, group)) == ({5}, {3})

    for host in ring.net.hosts.values():
        host.received.clear()
    ring.do(ring.host(4).join, group, 2)
    ring.wait(0.1)
    mac = frames.mac_bytes(ring.host(4).mac)
    heard = {n for n in range(1, 7) if any(f[6:12] == mac for f in ring.host(n).received)}
    assert heard == {5}
    for _ in range(3):
        ring.wait(125)
        assert ring.reached(1, group) == {4, 5}
        query(ring, 5, group)
    router = ring.host(5).link_local if ":" in group else ip(5)
    assert queriers(ring.host(4)) == [router] * 3

    ring.restart()
    ring.wait(2)
    assert ring.reached(1, group) == {4, 5}
    ring.wait(262)
    assert (ring.reached(1, group), set(queriers(ring.host(4)))) == ({4}, {own})


def test_the_lower_address_stays_the_querier(make_rig):
    rig = make_rig(nx.path_graph(3), querier="10.0.0.2 fe80::1")
    rig.create([1], igmp=True)
    query(rig, 3, GROUP)
    queriers(rig.host(1))
    rig.wait(60)
    assert set(queriers(rig.host(1))) == {ip(2)}


def test_a_snooping_switchs_query_marks_no_router_and_silences_nobody(ring):
    ring.create([1], igmp=True)
    ring.host(5).ip = frames.NO_IP
    query(ring, 5, GROUP)
    queriers(ring.host(2))
    ring.wait(60)
    assert (ring.reached(1), set(queriers(ring.host(2)))) == (set(), {"203.0.113.254"})


@pytest.mark.parametrize(
    ("to", "protocol", "message"),
    [
        ("224.0.0.13", 103, struct.pack("!B3xHHH", 0x20, 1, 2, 20)),
        ("ff02::d", 103, struct.pack("!B3xHHH", 0x20, 1, 2, 20)),
        ("224.0.0.106", frames.IGMP, struct.pack("!BBH4x", 0x30, 5, 0xCFFA)),
        ("ff02::6a", frames.ICMPV6, struct.pack("!BB6x", 151, 5)),
    ],
    ids=["PIM", "PIM over IPv6", "advertisement", "advertisement over IPv6"],
)
def test_a_router_that_does_not_query_is_known_by_its_hellos(ring, to, protocol, message):
    group, hello = GROUP6 if ":" in to else GROUP, ring.host(5).ip_frame(to, protocol, message)
    create(ring, group, [1], igmp=True)
    ring.do(ring.host(5).send, hello)
    ring.wait(19)
    assert (ring.reached(1, group), ring.host(2).received.count(hello)) == ({5}, 1)
    ring.wait(3)
    assert ring.reached(1, group) == set()


def test_a_member_that_ignores_the_queriers_address_is_asked_from_none(ring):
    ring.create([1], igmp=True)
    member, receive = ring.host(3), ring.host(3).receive
    member.receive = lambda frame: frame[26:30] == bytes([203, 0, 113, 254]) or receive(frame)
    ring.do(member.join, GROUP)
    for _ in range(200):
        ring.wait(1)
        assert ring.reached(1) == {3}


@both_versions
def test_a_session_forms_by_itself_loses_nothing_gives_way_and_ends(make_rig, group):
    rig = make_rig(nx.path_graph(3), auto_sessions=True, auto_session_idle_s=5)
    rig.do(rig.host(3).join, group)
    rig.wait(0.1)
    sent = [str(number).encode() for number in range(1000)]
    for payload in sent:
        rig.do(rig.host(1).send_udp, group, payload)
        rig.wait(0.00002 * int(payload))
    [session] = rig.call("GET", "sessions")["sessions"]
    assert session["automatic"] and sorted(rig.host(3).datagrams(group)) == sorted(sent)
    assert rig.host(2).datagrams(group) == []
    rig.wait(8)
    assert rig.call("GET", "sessions")["sessions"] == []

    rig.do(rig.host(1).send_udp, group)
    rig.wait(0.1)
    chosen = create(rig, group, [1], [2])
    rig.wait(10)
    assert [session["id"] for session in rig.call("GET", "sessions")["sessions"]] == [chosen["id"]]
    assert rig.reached(1, group) == {2}


def test_every_host_hears_all_the_others_of_its_vlan_once(make_rig):
    rig = make_rig(nx.grid_2d_graph(3, 3), auto_sessions=True)
    hosts = list(rig.net.hosts.values())
    for number, host in enumerate(hosts):
        host.vlan = [None, 10, 20][number % 3]
        rig.do(host.join, GROUP)
    for wait_s in 0.05, 200, 1, 1:
        rig.wait(wait_s)
        rig.do(lambda: [host.send_udp(GROUP, host.ip.encode()) for host in hosts])
    for host in hosts:
        peers = [peer.ip.encode() for peer in hosts if peer.vlan == host.vlan and peer is not host]
        assert sorted(host.datagrams(GROUP)) == sorted(peers * 4)
        assert sum(frame.endswith(b"10.0.0.1") for frame in host.received) in (0, 4)


@pytest.mark.parametrize("group", ["232.1.1.1", "ff3e::8000:1"])
def test_a_source_specific_group_forms_only_for_members_that_name_the_source(make_rig, group):
    rig = make_rig(nx.path_graph(4), auto_sessions=True)
    rig.do(rig.host(2).join, group, 2)
    rig.do(rig.host(3).join, group, 3)
    rig.do(rig.host(4).join, group, 3, [address(rig.host(1), group)])
    rig.wait(0.1)
    rig.do(rig.host(1).send_udp, group)
    rig.wait(0.1)
    assert [len(rig.host(n).datagrams(group)) for n in (2, 3, 4)] == [0, 0, 1]
    assert rig.reached(1, group) == {4}
