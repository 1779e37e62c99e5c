"""Links, hosts, ARP and unicast, on a network with loops and parallel cables."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import networkx as nx

from tests.e2e.scenes import (
    assert_whole,
    burst,
    create,
    lab_fixtures,
    refusal,
    routing_workers,
    stream,
)
from treecast.testbed.waiting import wait_for

LLDP = 0x88CC
NOBODY = "10.0.0.99"


def mesh():
    """Four switches, each joined to each, and s1 twice to s2."""
    graph = nx.MultiGraph(nx.complete_graph(4))
    graph.add_edge(0, 1)
    return graph


shared_lab, lab = lab_fixtures(mesh())


def places(lab):
    hosts = lab.api.topology()["hosts"]
    return {(h["ip"], h["mac"], f"s{int(h['dpid'], 16)}", h["port"]) for h in hosts}


def routing_ticks(lab):
    """Return the CPU time that the routing workers have used."""
    stats = (Path(f"/proc/{pid}/stat").read_text() for pid in routing_workers(lab))
    return sum(int(ticks) for stat in stats for ticks in stat.rpartition(")")[2].split()[11:13])


def ping(lab, host, other):
    lab.run("ping", "-c1", "-w10", lab.ip(other), host=host)


def test_a_new_controller_is_warm_and_finds_every_cable_and_silent_hosts(make_lab):
    lab = make_lab(mesh(), settings={"TREECAST_API": ""})
    listening = lab.run("ss", "-Hltn", "sport = :8080")
    assert [line.split()[3] for line in listening.splitlines()] == ["127.0.0.1:8080"]
    warming_up = routing_ticks(lab)
    assert lab.controller.command[0].endswith("ryu-manager") and len(lab.controller.command) == 2
    assert len(lab.api.topology()["links"]) == len(lab.discovered()) == 7
    assert places(lab) == set()
    by_port = f"{lab.switches['s4'].dpid}:1"
    session = create(lab, "h1", "h2")
    lab.api.change_session(session["id"], destinations=[lab.ip("h2"), lab.hosts["h3"].mac, by_port])
    assert_whole(burst(lab, "h1"), h2="h1", h3="h1", h4="h1")
    assert routing_ticks(lab) - warming_up < warming_up / 5


def test_a_host_that_cannot_be_found_is_named(lab):
    body = {"sources": lab.ips("h1"), "destinations": [lab.ip("h2"), NOBODY]}
    problem = refusal(lab.api.create_session, **body)
    assert problem["status"] == 422
    assert NOBODY in problem["detail"] and lab.ip("h2") not in problem["detail"]
    assert list(lab.api.sessions()) == []


def test_pingall_passes_and_finds_no_phantom_host(lab):
    for host in lab.hosts:
        lab.run("ip", "neighbour", "flush", "all", host=host)
    for host, other in permutations(lab.hosts, 2):
        ping(lab, host, other)
    assert places(lab) == {(h.ip, h.mac, h.switch, h.port) for h in lab.hosts.values()}


def test_unicast_goes_round_a_failed_link(lab):
    ping(lab, "h3", "h4")
    lab.cable("s3", "s4").down()
    ping(lab, "h3", "h4")


def test_parallel_cables_are_priced_and_fail_separately(lab):
    first, second = lab.cable("s1", "s2"), lab.cable("s1", "s2", 1)
    lab.api.change_link(lab.discovered()[first]["id"], cost=1.5)
    session = create(lab, "h1", "h2")
    assert [lab.cable_of(link) for link in session["forest"]["links"]] == [second]
    with stream(lab, "h1", "h2") as flow:
        flow.wait_until_flowing()
        second.down()
        flow.wait_until_flowing()
    links = lab.api.session(session["id"])["forest"]["links"]
    assert [lab.cable_of(link) for link in links] == [first]
    assert set(lab.cables) - lab.discovered().keys() == {second}


def overhear_probe(lab, host):
    with lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(LLDP), host=host) as tap:
        tap.settimeout(30)
        return tap.recv(2000)


def test_hosts_cannot_invent_a_link(lab):
    for host in lab.hosts:
        lab.announce(host)
    with ThreadPoolExecutor() as threads:
        of_h3, of_h4 = threads.map(lambda host: overhear_probe(lab, host), ["h3", "h4"])
    logged = len(lab.controller.log())
    three, four = (3).to_bytes(8), (4).to_bytes(8)
    assert three in of_h3 and four in of_h4
    lab.inject("h3", of_h3, of_h3.replace(three, four))
    lab.inject("h4", of_h4, of_h4.replace(four, three))
    create(lab, "h3", "h4", group="239.1.1.2")  # the controller has had those frames by now
    assert "no link from" not in lab.controller.log()[logged:]  # none passed for genuine
    assert len(lab.api.topology()["links"]) == len(lab.cables)

    lab.inject("h3", of_h4)  # genuine probes, relayed
    lab.inject("h4", of_h3)
    wait_for(lambda: lab.controller.log()[logged:].count("no link from") == 2, "both refusals")
    assert len(lab.api.topology()["links"]) == len(lab.cables)
    assert_whole(burst(lab, "h3", group="239.1.1.2"), h4="h3")


def test_discovery_and_unicast_go_on_while_a_route_is_being_computed(lab):
    cable, workers = lab.cable("s3", "s4"), routing_workers(lab)
    with ThreadPoolExecutor() as threads:
        try:
            for pid in workers:
                os.kill(pid, signal.SIGSTOP)
            request = threads.submit(create, lab, "h1", "h2")
            cable.down()
            wait_for(lambda: cable not in lab.discovered(), "the link to go")
            cable.up()
            lab.wait_for_discovery()
            ping(lab, "h4", "h3")
            assert not request.done()
        finally:
            for pid in workers:
                os.kill(pid, signal.SIGCONT)
    assert request.result()["state"] == "active"


def test_links_do_not_time_out_while_the_controller_is_kept_off_the_cpu(lab):
    create(lab, "h1", "h2")
    logged = len(lab.controller.log())
    with stream(lab, "h1", "h2") as flow:
        lab.controller.pause()
        try:
            flow.wait_until_flowing(more=750)  # longer than it takes to find a silent link
        finally:
            lab.controller.resume()
        flow.wait_until_flowing(more=450)
        assert_whole(flow.finish(), h2="h1")
    assert "is down" not in lab.controller.log()[logged:]
