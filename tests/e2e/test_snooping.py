"""IPv6 sessions, VLANs, and other people's snooping switches and queriers."""

import socket
import time
from contextlib import closing

import networkx as nx
import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    burst,
    create,
    iperf_counts,
    lab_fixtures,
    ladder,
    program,
    settle,
    stream,
    wait_for_session,
)
from tests.e2e.support import need
from tests.e2e.wires import PlainSwitch, new_cable, plug, roles
from treecast.testbed.agents.common import enlarge, waiting_packets
from treecast.testbed.stream import Receiver

shared_lab, lab = lab_fixtures(ladder(), ipv6=True)

GROUP6 = "ff15::1"


def connected(lab, plain, switch):
    port = plain.connect(switch)
    settle(lambda: roles(lab).get(port), lambda role: role == "edge")
    return plain


@pytest.mark.parametrize("mld_version", [1, 2])
def test_an_ipv6_session_serves_members_through_a_failure_and_a_restart(lab, mld_version):
    need(iperf="iperf")
    setting = f"net.ipv6.conf.{lab.interface('h7')}.force_mld_version"
    lab.run("sysctl", f"{setting}={mld_version}", host="h7")
    body = {"group": GROUP6, "sources": [lab.ipv6("h1")], "igmp": True, "protection": "link"}
    session = lab.api.create_session(**body, path_bounds={"hops": 4})
    at = {host: f"{GROUP6}%{lab.interface(host)}" for host in ("h1", "h7")}
    with program(lab, "h7", "iperf", "-suV", "-B", at["h7"], "-i", 0.5) as server:
        wait_for_session(lab, session, lambda now: len(now["forest"]["links"]) == 4)
        with program(lab, "h1", "iperf", "-uV", "-c", at["h1"], "-T", 8, "-b", "2M", "-t", 200):
            counts = iperf_counts(server)
            assert next(counts)[0] == 0
            lab.controller.kill()
            lab.cable("s2", "s3").down()
            while not ((report := next(counts))[0] == 0 < report[1]):
                pass
            next(counts), next(counts)  # the gap may fall into either
            started = time.monotonic()
            lab.controller.start()
            wait_for_session(lab, session, lambda now: now["last_change"])
            for _ in range(int(2 * (time.monotonic() - started))):
                lost, total = next(counts)
                assert lost == 0 < total
    wait_for_session(lab, session, lambda now: not now["members"])


def test_a_group_stays_apart_in_two_vlans_and_full_size_frames_fit(make_lab):
    graph = nx.cycle_graph(3)
    nx.set_node_attributes(graph, 2, "hosts")
    lab = make_lab(graph, settings={"TREECAST_AUTO_SESSIONS": "true"})
    for number in 1, 2, 3:
        connected(
            lab, PlainSwitch(lab, {f"h{2 * number - 1}": 10, f"h{2 * number}": 20}), f"s{number}"
        )
    sessions = [create(lab, "h1", "h3 h5", vlan=10), create(lab, "h2", "h6", vlan=20)]
    assert_whole(burst(lab, "h1 h2"), h3="h1", h5="h1", h6="h2")
    assert " 2 received, 0%" in lab.run("ping", "-c2", "-i0.2", "-s1472", lab.ip("h5"), host="h1")

    for session in sessions:
        lab.api.delete_session(session["id"])
    with closing(Receiver(lab, "h3", GROUP)), closing(Receiver(lab, "h4", GROUP)):
        time.sleep(0.5)  # for their reports
        assert_whole(burst(lab, "h1 h2"), h3="h1", h4="h2")
    assert sorted(session["vlan"] for session in lab.api.sessions()) == [10, 20]


@pytest.mark.parametrize("drops_unregistered", ["false", "true"])
def test_members_behind_a_snooping_switch_join_and_leave(make_lab, drops_unregistered):
    graph = nx.path_graph(2)
    graph.nodes[1]["hosts"] = 3
    lab = make_lab(graph)
    snooping = "mcast_snooping_enable=true"
    strict = f"other_config:mcast-snooping-disable-flood-unregistered={drops_unregistered}"
    connected(lab, PlainSwitch(lab, dict.fromkeys(["h2", "h3", "h4"]), snooping, strict), "s2")
    for host in "h2", "h3":
        lab.run("sysctl", f"net.ipv4.conf.{lab.interface(host)}.force_igmp_version=2", host=host)
    session = create(lab, "h1", igmp=True)
    with stream(lab, "h1", "h3", "h4") as flow:
        flow.wait_until_flowing()
        with closing(Receiver(lab, "h2", GROUP)) as leaver:
            leaver.wait_for()
        wait_for_session(lab, session, lambda now: now["members"] == lab.ips("h3"))
        reports = flow.finish()
    got = reports["h3"].sources["h1"]
    assert (got.lost, got.duplicated, reports["h4"].packets) == (0, 0, 0)
    wait_for_session(lab, session, lambda now: not now["members"])


def test_linuxs_querier_wins_the_election_and_gets_reports_and_streams(make_lab):
    lab = make_lab(nx.path_graph(3), settings={"TREECAST_IGMP_INTERVAL_S": "1"})
    session = create(lab, "h1", igmp=True)
    create(lab, "h2", "h3", group="239.1.1.2")
    near, far = new_cable(lab)
    port = plug(lab, far, "s2")
    settle(lambda: roles(lab).get(port), lambda role: role == "edge")
    timing = "mcast_query_interval 100 mcast_startup_query_interval 100"
    commands = [
        "link add router type bridge mcast_query_use_ifaddr 1 mcast_igmp_version 3",
        f"link set router type bridge {timing} mcast_query_response_interval 50",
        f"link set {near} master router",
        "address add 10.0.0.254/8 dev router",
        "link set router up type bridge mcast_querier 1",
    ]
    lab.run("ip", "-batch", "-", input="\n".join(commands))
    wait_for_session(lab, session, lambda now: now["members"] == [port])

    with closing(Receiver(lab, "h3", GROUP)):
        settle(lambda: lab.run("bridge", "mdb", "show"), lambda table: GROUP in table)
        with (
            lab.open_socket(
                socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x800), host="h1"
            ) as host,
            enlarge(lab.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)) as router,
        ):
            router.bind((near, 3))
            assert_whole(burst(lab, "h1", "h2 h3", count=600), h3="h1")
            assert_whole(burst(lab, "h2", "h3", group="239.1.1.2"), h3="h2")
            igmp = [data for data, *_ in waiting_packets(host) if data[9] == socket.IPPROTO_IGMP]
            streams = [data[16:20] for data, *_ in waiting_packets(router) if len(data) > 1000]
    assert {socket.inet_ntoa(data[12:16]) for data in igmp} == {"10.0.0.254"}
    assert streams == [socket.inet_aton(GROUP)] * 600
