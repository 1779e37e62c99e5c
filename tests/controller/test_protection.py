"""Two copies, detours round switches, their bandwidth, and what fails in silence."""

import random

import networkx as nx
import pytest

import treecast
from tests.controller.rig import GROUP, Witness, hops, ip

BACKUP = "239.9.9.9"


def copies(rig, source=1, group=GROUP):
    packet = rig.net.trace(ip(source), group)
    assert not (packet.looped or packet.tagged), packet
    return {int(host.rpartition(".")[2]): count for host, count in packet.copies.items()}


def each_failure(rig, spared):
    """With the controller dead, fail every link and then every other switch, one at a time."""
    rig.kill()
    for cable in rig.net.cables:
        rig.net.cut(cable)
        yield cable
        rig.net.restore(cable)
    for dpid in rig.net.switches.keys() - spared:
        rig.net.fail(dpid)
        yield dpid
        rig.net.revive(dpid)


def path(forest, host):
    parent, switches = {int(k["dst"], 16): int(k["src"], 16) for k in forest["links"]}, [host]
    while switches[-1] in parent:
        switches.append(parent[switches[-1]])
    return switches


@pytest.mark.parametrize("replication", ["groups", "outputs"])
@pytest.mark.parametrize(
    ("protection", "seed"), [(p, s) for p in ("dual", "node") for s in range(3)]
)
def test_no_single_failure_stops_the_stream(make_rig, protection, seed, replication):
    rig = make_rig(treecast.read("testbed"), replication=replication)
    source, *hosts = random.Random(seed).sample(range(1, 17), 3 + 4 * seed)
    session = rig.create([source], hosts, protection=protection)
    rig.restart()
    rig.wait(3)
    assert hops(rig.session(session)) == hops(session)
    assert copies(rig, source) == dict.fromkeys(hosts, 1 + (protection == "dual"))
    for failed in each_failure(rig, {source}):
        got = copies(rig, source)
        assert got.keys() == set(hosts) - {failed}, failed
        assert protection == "dual" or set(got.values()) == {1}, failed


@pytest.mark.parametrize("replication", ["groups", "outputs"])
@pytest.mark.parametrize("vlan", [None, 7])
def test_the_second_copy_has_its_own_address(make_rig, replication, vlan):
    graph = nx.cycle_graph(4)
    graph.nodes[0]["hosts"] = 2
    rig = make_rig(graph, replication=replication)
    for host in rig.net.hosts.values():
        host.vlan = vlan
    bare = rig.session_rules()
    session = rig.create([1], [2, 4], protection="dual", backup_group=BACKUP, vlan=vlan)
    packet, at = rig.net.trace(ip(1), GROUP), 30 + 4 * bool(vlan)
    got = [(host.name, frame[:6].hex(), *frame[at : at + 4]) for host, frame in packet.deliveries]
    both = ("01005e010101", 239, 1, 1, 1), ("01005e090909", 239, 9, 9, 9)
    assert sorted(got) == [(ip(n), *copy) for n in (2, 4) for copy in both]
    rig.create([1], [3], 409, group=BACKUP, vlan=vlan)
    assert rig.change(session, protection="none")["backup_group"] is None
    rig.call("DELETE", f"sessions/{session['id']}")
    assert rig.session_rules() == bare


def test_the_answer_says_what_is_shared_and_the_skew(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (2, 5)]))
    for a, b in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]:
        rig.set_link(a, b, delay_ms=2)
    redundancy = rig.create([1], [2, 6], protection="dual")["redundancy"]
    near, far = (redundancy["destinations"][ip(n)] for n in (2, 6))
    assert near == {"copies": 2, "shared_links": [], "shared_switches": [], "skew_ms": 6}
    assert (far["shared_links"], far["shared_switches"]) == ([rig.link_id(3, 6)], [f"{3:016x}"])
    assert not redundancy["disjoint"] and copies(rig) == {2: 2, 6: 2}


def test_both_copies_keep_the_bounds_and_reserve_bandwidth(ring):
    session = ring.create([1], [3], protection="dual", bandwidth_mbps=6, path_bounds={"hops": 4})
    assert session["redundancy"]["disjoint"]
    assert sorted(ring.core.reservations.reserved_kbps.values()) == [6000] * 6
    tight = ring.change(session, path_bounds={"hops": 3})
    assert tight["backup"]["worst_path"]["hops"] == 2 and not tight["redundancy"]["disjoint"]
    ring.set_link(1, 2, capacity_mbps=10)
    assert ring.session(session)["redundancy"]["destinations"][ip(3)]["copies"] == 1
    ring.call("DELETE", f"sessions/{session['id']}")
    refusal = ring.create(
        [1], [3], 409, protection="dual", bandwidth_mbps=6, path_bounds={"hops": 3}
    )
    assert "no second path" in refusal["detail"]


@pytest.mark.parametrize("seed", range(6))
def test_repair_leaves_the_surviving_copy_alone(make_rig, seed):
    rng, rig = random.Random(seed), make_rig(treecast.read("testbed"))
    source, *hosts = rng.sample(range(1, 17), 5)
    before = rig.create([source], hosts, protection="dual")
    cut = rng.choice(sorted(hops(before) | hops(before, "backup")))
    witness = Witness(rig, [source])
    rig.cut(*cut)
    rig.wait(0.5)
    after = rig.session(before)
    for host in hosts:
        paths = [path(before[part], host) for part in ("forest", "backup")]
        whole = [not any({*k} == {*cut} for k in nx.utils.pairwise(each)) for each in paths]
        if not all(whole):
            assert path(after[("forest", "backup")[whole[1]]], host) == paths[whole[1]]
    rig.wait(5)
    assert rig.session(before)["redundancy"]["disjoint"]
    assert copies(rig, source) == dict.fromkeys(hosts, 2)
    assert all(1 <= p.finish().copies[ip(host)] <= 2 for p in witness.packets for host in hosts)


def test_dual_follows_joins_and_takes_the_source_that_has_two_ways(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]))
    session = rig.create([1, 4], [2], protection="dual")
    assert session["redundancy"]["disjoint"]
    session = rig.change(session, destinations=[ip(6)], sources=[ip(1), ip(4)])
    assert session["forest"]["source_of"] == {ip(6): ip(4)}
    assert rig.member("PUT", session, 3)["redundancy"]["disjoint"]
    assert copies(rig, 4) == {3: 2, 6: 2} and copies(rig, 1) == {}


def test_a_switch_that_cannot_be_avoided_still_has_its_link_protected(make_rig):
    rig = make_rig(nx.Graph([(0, 1), (1, 2), (2, 0), (1, 3)]))
    [detour] = rig.create([1], [4], protection="node")["failover"]["detours"]
    assert not detour["avoids_switch"]
    rig.kill()
    rig.cut(1, 2)
    assert copies(rig) == {4: 1}


def test_detours_share_capacity_between_failures_that_cannot_coincide(make_rig):
    rig = make_rig(nx.cycle_graph(4))
    rig.set_link(3, 4, capacity_mbps=10)
    options = {"group": None, "protection": "link", "bandwidth_mbps": 6}
    apart = [rig.create([2], [1], **options), rig.create([3], [2], **options)]
    assert all(each["failover"]["fits"] for each in map(rig.session, apart))
    assert rig.set_link(3, 4)["spare_mbps"] == {"forward": 6, "backward": 0}
    assert len(hops(rig.create([3], [4], bandwidth_mbps=5))) == 3

    same = rig.create([2], [1], **options)
    assert not same["failover"]["fits"] and not same["failover"]["detours"][0]["fits"]
    rig.call("DELETE", f"sessions/{apart[0]['id']}")
    assert rig.session(same)["failover"]["fits"]


def test_a_detour_goes_round_a_link_that_another_has_taken_for_the_same_failure(make_rig):
    rig = make_rig(nx.complete_graph(4))
    for link in rig.call("GET", "topology")["links"]:
        rig.call("PATCH", f"links/{link['id']}", {"capacity_mbps": 10})
    rig.set_link(1, 2, capacity_mbps=100)
    options = {"group": None, "protection": "link", "bandwidth_mbps": 6}
    failovers = [rig.create([1], [2], **options)["failover"] for _ in range(2)]
    assert {int(each["detours"][0]["path"][0]["dst"], 16) for each in failovers} == {3, 4}
    assert all(each["fits"] for each in failovers)


@pytest.mark.parametrize("phase", [0, 0.03, 0.07])
def test_a_silent_link_in_use_is_left_in_half_a_second_on_a_large_network(make_rig, phase):
    rig = make_rig(nx.circular_ladder_graph(60), probe_rate=60)
    rig.wait(2)
    rig.create([1], [3])
    rig.wait(1 + phase)
    rig.cut(1, 2, silently=True)
    rig.wait(0.4)
    assert rig.reached(1) == {3}


def test_a_link_that_loses_its_probes_and_carries_data_is_not_given_up_at_once(ring):
    session, cable = ring.create([1], [2]), ring.net.cable(1, 2)
    ring.cut(1, 2, silently=True)
    for _ in range(100):
        for end in (cable.a, cable.b):
            end.switch.ports[end.port].rx_packets += 1
        ring.wait(0.02)
    assert hops(ring.session(session)) == {(1, 2)}
    ring.wait(0.8)
    assert ring.reached(1) == {2}


def test_a_silent_source_is_replaced_once_and_only_by_one_that_sends(ring):
    session = ring.create([1, 5], [2], source_timeout_s=1)

    def serving(seconds, *senders):
        for _ in range(round(seconds * 20)):
            for number in senders:
                ring.do(ring.host(number).send_udp, GROUP)
            ring.wait(0.05)
        return ring.session(session)["forest"]["source_of"][ip(2)]

    assert serving(3) == serving(3, 1, 5) == serving(5) == serving(2, 1, 5) == ip(1)
    assert serving(0.8, 5) == ip(1)
    assert serving(0.5, 5) == ip(5) and ring.session(session)["silent_sources"] == [ip(1)]
    assert serving(10, 1, 5) == ip(5) and ring.session(session)["silent_sources"] == []
    assert (ring.reached(1), ring.reached(5)) == (set(), {2})
    assert serving(1.3, 1) == ip(1)
