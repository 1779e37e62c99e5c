"""Sessions on IPv6 groups, and in VLANs, have all that plain ones have."""

import networkx as nx
import pytest

from tests.controller.rig import GROUP, Witness, ip
from tests.fake import frames

GROUP6 = "ff15::1"


@pytest.mark.parametrize("replication", ["groups", "outputs"])
@pytest.mark.parametrize(("group", "vlan"), [(GROUP6, None), (GROUP, 10), (GROUP6, 4094)])
def test_bounds_protection_repair_and_restart(make_rig, group, vlan, replication):
    rig = make_rig(nx.grid_2d_graph(3, 3), replication=replication)
    for host in rig.net.hosts.values():
        host.vlan = vlan
    bare, name = rig.session_rules(), lambda n: rig.host(n).ip6 if ":" in group else ip(n)
    body = {"group": group, "vlan": vlan, "sources": [name(1)], "destinations": [name(3), name(9)]}
    body |= {"protection": "link", "path_bounds": {"hops": 4}, "bandwidth_mbps": 5}
    session = rig.call("POST", "sessions", body)
    sent = frames.tagged(rig.host(1).udp_frame(group, bytes(1400)), vlan)
    packet = rig.net.trace(ip(1), rig.host(1).udp_frame(group, bytes(1400)))
    if vlan:  # a reserved stream keeps its priority
        sent = sent[:14] + bytes([4 << 5 | sent[14]]) + sent[15:]
    assert sorted(packet.deliveries, key=repr) == [(rig.host(3), sent), (rig.host(9), sent)]
    assert {len(copy) for _, copy in rig.net.switches[1].forward(1, sent)} == {
        len(sent) + 4 * (vlan is None)
    }

    rig.kill()
    rig.net.cut(packet.cables[0])
    assert rig.reached(1, group) == {3, 9}
    witness = Witness(rig, [1], group)
    rig.start()
    rig.wait(5)
    witness.assert_unharmed(3, 9)
    now = rig.session(session)
    assert (now["state"], now["group"], now["vlan"]) == ("active", group, vlan)
    rig.do(rig.host(1).send_udp, group)
    rig.wait(2)
    assert rig.session(session)["counters"]["packets"] == 1
    rig.call("DELETE", f"sessions/{session['id']}")
    assert rig.session_rules() == bare


def test_one_group_and_the_same_addresses_in_two_vlans_stay_apart(ring):
    for number in range(1, 7):
        ring.host(number).vlan, ring.host(number).ip = 10 + number // 4, ip(1 + (number - 1) % 3)
    first, _ = (ring.create([1], [2], vlan=vlan, igmp=True) for vlan in (10, 11))
    ring.do(ring.host(6).join, GROUP)
    ring.wait(100)
    assert (ring.reached(1), ring.reached(4)) == ({2}, {5, 6})
    assert "in VLAN 10" in ring.create([1], [3], vlan=10, status=409)["detail"]
    assert "no answer to ARP in VLAN 12" in ring.change(first, 422, vlan=12)["detail"]
    ring.host(1).vlan = None
    assert ring.reached(1) == set()


def test_a_session_moves_to_another_vlan(ring):
    session = ring.create([1], [2])
    ring.host(1).vlan = ring.host(2).vlan = 7
    assert ring.change(session, vlan=7)["vlan"] == 7
    assert ring.reached(1) == {2}


def test_any_name_of_a_host_serves_in_either_version(ring):
    spelled = "FD00:0:0:0:0:0:0:0003"
    session = ring.call("POST", "sessions", {"group": "FF15:0::1", "sources": [ip(1)]})
    session = ring.call("PUT", f"sessions/{session['id']}/destinations/{spelled}")
    assert (session["group"], session["destinations"]) == (GROUP6, ["fd00::3"])
    ring.create([1], destinations=[], group=GROUP)
    ring.call("POST", "sessions", {"group": GROUP, "sources": ["fd00::3"], "destinations": [ip(1)]})
    ring.restart()
    ring.wait(2)
    assert (ring.reached(1, GROUP6), ring.reached(3)) == ({3}, {1})
    [host] = [host for host in ring.call("GET", "topology")["hosts"] if host["ipv6"]]
    assert (host["ipv6"], host["mac"], host["vlan"]) == (["fd00::3"], ring.host(3).mac, None)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"group": "ff02::fb"}, "group: ff02::fb is reserved"),
        ({"group": "ff::1"}, "is not a multicast address"),
        ({"group": "ff:ff:ff:ff:ff:ff"}, "is not a multicast address"),
        ({"group": "ff15::1::2"}, "is not a multicast address"),
        ({"sources": ["fe80::1%eth0"]}, "is not an IP address"),
        ({"sources": ["::ffff:a00:1"]}, "is not an IP address"),
        ({"sources": ["fd00::99"]}, "no answer to neighbour discovery"),
        ({"vlan": 0}, "vlan: input should be greater than or equal to 1"),
        ({"vlan": 4095}, "vlan: input should be less than or equal to 4094"),
        ({"vlan": "10"}, "vlan: input should be a valid integer"),
    ],
)
def test_what_makes_no_sense_is_refused(ring, fields, words):
    assert words in ring.call("POST", "sessions", {"sources": [ip(1)]} | fields, 422)["detail"]
