"""Finding links and hosts, keeping their records true, and hosts that misbehave."""

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ip, ips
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


def test_a_session_counts_its_packets(ring):
    session = ring.create([1, 4], [2])
    for source in 1, 1, 1, 4:
        ring.do(ring.host(source).send_udp, GROUP, bytes(958))
    ring.wait(3)
    assert ring.session(session)["counters"] == {"packets": 3, "bytes": 3000}


def test_a_port_that_floods_the_controller_is_muted_for_a_while_and_still_heard_by_hosts(ring):
    request = frames.arp(frames.ARP_REQUEST, ring.host(5).mac, ip(5), frames.NO_MAC, ip(99))
    ring.do(lambda: [ring.host(5).send(request) for _ in range(1000)])
    ring.wait(1)
    assert not ring.net.trace(ip(5), request).to_controller
    assert ring.reached(5, request) == {1, 2, 3, 4, 6}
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


def arps_heard(host):
    """Return the sender's and the target's address of each ARP frame from the controller."""
    mine = (f for f in host.received if f[6:14] == bytes.fromhex("027c570000010806"))
    return [(".".join(map(str, f[28:32])), ".".join(map(str, f[38:42]))) for f in mine]


def test_silent_hosts_are_found_with_one_request_each(ring):
    ring.create([1], [2, 3])
    assert arps_heard(ring.host(6)) == [(frames.NO_IP, address) for address in ips(1, 2, 3)]


def test_a_host_that_probes_a_free_address_hears_no_rival(ring):
    session = ring.create([1], [2])
    ring.do(ring.net.set_host_port, ip(2), False)  # so the controller keeps looking for it
    prober = ring.host(5)
    prober.received.clear()
    for address in ips(2, 99):
        ring.do(prober.send, frames.arp(1, prober.mac, frames.NO_IP, frames.NO_MAC, address))
    ring.wait(0.1)
    ring.member("PUT", session, 99, status=422)
    ring.wait(30)
    assert set(arps_heard(prober)) == {("203.0.113.254", address) for address in ips(2, 99)}


@pytest.mark.parametrize("session_comes", ["before", "after"])
def test_an_address_that_is_quietly_taken_over_is_followed(ring, session_comes):
    ring.do(ring.net.announce)
    if session_comes == "before":
        ring.create([1], [2])
    ring.host(2).ip, ring.host(5).ip = ip(98), ip(2)
    ring.wait(30)
    if session_comes == "after":
        ring.create([1], [2])
    assert ring.reached(1) == {5}


def test_an_address_that_is_given_up_is_forgotten(ring):
    session = ring.create([1], [2, 3])
    ring.host(2).ip = ip(98)
    ring.wait(90)
    assert ring.session(session)["unreachable"] == {
        ip(2): "destination 10.0.0.2 has not been found"
    }
    assert ring.reached(1) == {3}


def test_a_host_that_has_never_answered_is_not_forgotten(ring):
    ring.host(2).silent = True
    ring.do(ring.net.announce)
    session = ring.create([1], [2])
    ring.wait(200)
    assert (ring.session(session)["state"], ring.reached(1)) == ("active", {2})


@pytest.mark.parametrize(("what", "limit"), [("MAC", 1024), ("IP", 64)])
def test_at_a_limit_old_records_make_room_unless_a_session_needs_them(ring, caplog, what, limit):
    ring.create([1], [2])
    host = ring.host(2)
    for number in range(limit + 10):
        address = f"10.1.{number // 200}.{number % 200 + 1}"
        mac = "02:01:" + frames.packed(address).hex(":") if what == "MAC" else host.mac
        ring.do(host.send, frames.arp(frames.ARP_REQUEST, mac, address, frames.NO_MAC, address))
        ring.wait(0.006)
    known = {host["ip"] for host in ring.call("GET", "topology")["hosts"]} - {ip(1)}
    assert (len(known), {ip(2), address} <= known, "10.1.0.1" in known) == (limit, True, False)
    assert caplog.text.count(f"over {limit} {what} addresses") == 1
    assert ring.reached(1) == {2}
