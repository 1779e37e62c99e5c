"""Flooded frames reach every host once, and never loop, whatever happens to the network."""

import random

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ends, ip
from tests.fake import Type, frames
from tests.fake.match import packet_key
from tests.fake.packet import End
from treecast.controller.model.names import Link
from treecast.controller.openflow.rules import Cookie

GOOSE, NOBODY = "01:0c:cd:01:00:01", "02:99:00:00:00:01"


def flooded_frames(host):
    return {
        "broadcast": frames.ethernet(frames.BROADCAST, host.mac, 0x88B5, bytes(50)),
        "ARP": frames.arp(frames.ARP_REQUEST, host.mac, host.ip, frames.NO_MAC, ip(99)),
        "mDNS": host.udp_frame("224.0.0.251"),
        "mDNS over IPv6": host.udp_frame("ff02::fb"),
        "GOOSE": frames.ethernet(GOOSE, host.mac, 0x88B8, bytes(50)),
        "unknown unicast": frames.ethernet(NOBODY, host.mac, 0x88B5, bytes(50)),
    }


def flooded(rig, source):
    return rig.reached(source, flooded_frames(rig.host(source))["broadcast"])


def assert_all_reach_all(rig, hosts=None):
    hosts = set(hosts or range(1, len(rig.net.hosts) + 1))
    assert {host: flooded(rig, host) for host in hosts} == {host: hosts - {host} for host in hosts}


@pytest.mark.parametrize("vlan", [None, 0, 10])
@pytest.mark.parametrize("hosts", [1, 20])
def test_every_kind_of_frame_arrives_once_and_unchanged_with_no_controller(make_rig, vlan, hosts):
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 2), (2, 0), (2, 2)])
    graph.nodes[1]["hosts"] = hosts
    rig = make_rig(graph)
    rig.kill()
    for name, frame in flooded_frames(rig.host(1)).items():
        packet = rig.net.trace(ip(1), frame := frames.tagged(frame, vlan))
        others = [host for host in rig.net.hosts.values() if host is not rig.host(1)]
        assert sorted(packet.deliveries, key=repr) == [(h, frame) for h in sorted(others, key=repr)]
        assert len(packet.cables) == 2, name


def test_what_bridges_keep_to_one_link_and_streams_without_a_session_are_not_flooded(ring, caplog):
    host = ring.host(1)
    assert not ring.reached(1, frames.ethernet("01:80:c2:00:00:02", host.mac, 0x8809, bytes(50)))
    for group in [GROUP, "ff15::1"] * 3:
        assert not ring.reached(1, group)
        ring.do(host.send_udp, group)
        ring.wait(0.01)
        assert not ring.net.trace(host, group).to_controller
        ring.wait(11)
    hints = [line for line in caplog.messages if "has no session" in line]
    assert len(hints) == 2 and GROUP in hints[0] and "--auto-sessions" in hints[0]
    ring.do(host.send_udp, GROUP)
    ring.create([1], [2])
    assert ring.reached(1) == {2}


def test_without_bridging_only_arp_ipv4_unicast_and_sessions_are_touched(make_rig):
    rig = make_rig(nx.cycle_graph(4), bridging=False)
    host = rig.host(1)
    untouched = flooded_frames(host) | {"stream": host.udp_frame(GROUP)}
    assert rig.reached(1, untouched.pop("ARP")) == {2, 3, 4}
    assert 3 in rig.reached(1, ip(3))
    for name, frame in untouched.items():
        assert rig.net.switches[1].flows.lookup(packet_key(1, frame)) is None, name
    rig.create([1], [3])
    rig.call("POST", "sessions", {"sources": [host.ip6], "destinations": [rig.host(2).ip6]})
    assert (rig.reached(1), rig.reached(1, "ff18::8000:1")) == ({3}, {2})


def test_a_hosts_flooding_is_metered_and_a_links_is_not(ring):
    switch = ring.net.switches[1]
    [(number, meter)] = switch.meters.items()
    metered = {flow.match.fields().get("in_port") for flow in switch.flows if flow.meter == number}
    assert (metered, meter.bands[0][0]) == ({1}, 5000)


def test_a_switch_without_meters_or_room_for_one_floods_all_the_same(make_rig):
    rig = make_rig(nx.path_graph(3), start=False)
    rig.net.switches[1].limits.meters = False
    rig.start()
    rig.wait(0.1)
    rig.net.switches[2].limits.meters = False  # after it has said that it has them
    rig.wait(2)
    assert_all_reach_all(rig)


@pytest.mark.parametrize("role", ["tree", "standby"])
def test_a_failure_rewrites_only_the_switches_whose_flooding_changes(grid, role):
    before = grid.roles()
    cable = next(c for c in grid.net.cables if before[c.a.switch.dpid, c.a.port] == role)
    written = {dpid: s.received[Type.FLOW_MOD] for dpid, s in grid.net.switches.items()}
    tables = grid.net.snapshot()
    grid.do(grid.net.cut, cable)
    grid.wait(0.1)
    assert_all_reach_all(grid)
    changed = {dpid for (dpid, port), now in grid.roles().items() if now != before[dpid, port]}
    assert {dpid for dpid, now in grid.net.snapshot().items() if now != tables[dpid]} == changed
    touched = {d for d, s in grid.net.switches.items() if s.received[Type.FLOW_MOD] > written[d]}
    assert touched == changed | {end.switch.dpid for end in ends(cable)}
    assert len(changed) in ((3, 4) if role == "tree" else (0,))


def test_flooding_leaves_a_drained_link(ring):
    [cable, *_] = ring.net.trace(ip(1), flooded_frames(ring.host(1))["ARP"]).cables
    ring.set_link(*(end.switch.dpid for end in ends(cable)), drained=True)
    ring.wait(0.2)
    assert cable not in ring.net.trace(ip(1), flooded_frames(ring.host(1))["ARP"]).cables
    assert_all_reach_all(ring)


def test_a_restart_changes_no_rule_however_slowly_the_switches_return(grid):
    grid.kill()
    grid.start(connect=False)
    tables, changes = grid.net.snapshot(), []
    grid.on_rule_change = lambda: changes.append(grid.net.snapshot() != tables)
    for dpid in 9, 1, 5, 2, 8, 3, 7, 4, 6:
        grid.connect(dpid)
        grid.wait(0.9)
    grid.wait(15)
    assert not changes and grid.net.snapshot() == tables


def test_the_hosts_of_a_switch_that_loses_its_controller_are_still_reached(ring):
    for dpid in ring.net.switches:
        ring.disconnect(dpid)
        for _ in range(3):
            ring.wait(5)
            assert_all_reach_all(ring)
        ring.connect(dpid)
        ring.wait(1)
        assert_all_reach_all(ring)


def test_frames_sent_while_a_port_listens_are_flooded_once_it_may(ring):
    host = ring.do(ring.net.add_host, 3)
    sent = list(flooded_frames(host).values())
    ring.do(lambda: [host.send(frame) for frame in sent])
    ring.wait(0.5)
    assert [frame for frame in ring.host(6).received if frame in sent] == sent
    assert host.ip in {known["ip"] for known in ring.call("GET", "topology")["hosts"]}


@pytest.mark.parametrize("switches", [(1, 4), (2, 2), (1, 3, 5)])
def test_a_plain_switch_on_several_ports_gets_each_frame_once_and_fails_over(ring, switches):
    hub = ring.do(lambda: ring.net.add_hub(*switches))
    ring.wait(1)
    assert_all_reach_all(ring)
    ring.create([6], [7])
    for _ in switches[1:]:
        roles = [ring.roles()[end.switch.dpid, end.port] for end in hub.ends]
        assert sorted(roles) == ["blocked"] * (len(roles) - 1) + ["edge"]
        assert ring.reached(6) == {7}
        ring.do(ring.net.unplug, hub.ends[roles.index("edge")])
        ring.wait(0.6)
        assert_all_reach_all(ring)
    assert (ring.reached(6), ring.net.loops) == ({7}, 0)


@pytest.mark.parametrize("hosts_speak", [True, False])
def test_a_loop_made_between_two_plain_switches_is_broken(ring, hosts_speak):
    one, other = (ring.do(ring.net.add_hub, dpid) for dpid in (1, 4))
    ring.wait(1.1)
    ring.net.join_hubs(one, other)
    if hosts_speak:
        ring.do(ring.host(2).announce)
    ring.wait(0.02 if hosts_speak else 2)
    assert_all_reach_all(ring)


@pytest.mark.parametrize(("speaks", "wait_s"), [(True, 0.5), (False, 11)])
def test_a_host_can_take_the_place_of_a_link(ring, speaks, wait_s):
    cable, host = ring.net.cable(1, 2), ring.host(4)
    ring.do(ring.net.unplug, cable.a, cable.b, End(host.switch, host.port))
    ring.wait(0.1)
    ring.do(ring.net.plug, host, 1, cable.a.port)
    if speaks:
        ring.do(host.announce)
    ring.wait(wait_s)
    assert_all_reach_all(ring)


SWITCHES, STEPS = 6, 50
PAUSES_S = 0, 0.001, 0.004, 0.02, 0.06, 0.15, 0.3, 1.2
EVENTS = {
    "cut": 5,
    "add_cable": 2,
    "add_hub": 1,
    "unplug_hub": 1,
    "fail": 2,
    "lose_a_connection": 2,
    "stop_the_controller": 1,
    "restart": 1,
    "drain": 2,
    "refuse_a_rule": 1,
    "talk": 4,
    "undo_a_fault": 10,
    "wait_long": 1,
}


@pytest.mark.parametrize("seed", range(40))
def test_no_frame_loops_or_repeats_in_any_order_of_events(make_rig, seed):
    graph = nx.MultiGraph(nx.connected_watts_strogatz_graph(SWITCHES, 2, 0.3, seed=seed))
    graph.add_edges_from(nx.gnm_random_graph(SWITCHES, 3, seed=seed).edges)
    history = History(make_rig(graph, seed=seed, start=False), seed)
    history.run()
    history.check_all_is_reached()


class History:
    def __init__(self, rig, seed):
        self.rig, self.net, self.dice = rig, rig.net, random.Random(seed)
        self.remedies, self.unplugged, self.hubs, self.flying = [], set(), [], []
        rig.latency_s = self.dice.choice([0.0005, 0.003])
        rig.on_rule_change = self.send_frames
        rig.start()

    def run(self):
        for event in self.dice.choices([*EVENTS], [*EVENTS.values()], k=STEPS):
            print(f"{self.rig.loop.time():.3f} {event}")
            getattr(self, event)()
            self.send_frames()
            self.rig.wait(self.dice.choice(PAUSES_S))
        self.start_the_controller()
        for switch in self.net.switches.values():
            switch.limits.refuse_flow_mods = 0
        self.reconnect()
        self.rig.wait(25)
        assert self.net.loops == 0

    def send_frames(self):
        """A frame crosses one switch at each change of a rule, and is gone within 40 ms."""
        for packet in self.flying:
            packet.step(self.dice.randrange(10))
        host = self.dice.choice([*self.net.hosts.values()])
        frame = self.dice.choice([*flooded_frames(host).values(), self.some_host()])
        self.flying = [*(p for p in self.flying if p.in_flight), self.net.launch(host, frame)]
        self.check(self.net.trace(host, frame))
        self.rig.loop.call_later(0.04, self.check, self.flying[-1])

    def check(self, packet):
        assert not packet.finish().looped and set(packet.copies.values()) <= {1}, packet

    def some_switch(self):
        return self.dice.choice([*self.net.switches])

    def some_host(self):
        return self.dice.choice([*self.net.hosts.values()])

    def talk(self):
        one, other = self.some_host(), self.some_host()
        self.rig.do(lambda: (one.send_udp(other), other.send_udp(one)))

    def cut(self):
        cable = self.dice.choice(self.net.cables)
        silently = self.dice.random() < 0.25 and self.has_been_discovered(cable)
        if cable.carries:
            self.rig.do(self.net.cut, cable, silently)
            self.remedies.append(lambda: self.rig.do(self.net.restore, cable))

    def has_been_discovered(self, cable):
        """A cable that carries nothing from the start cannot be told from two quiet hosts."""
        return all(
            switch.alive
            and any(
                flow.cookie in (Cookie.TREE, Cookie.STANDBY)
                and flow.match.fields()["in_port"] == port
                for flow in switch.flows
            )
            for switch, port in ends(cable)
        )

    def add_cable(self):
        self.rig.do(self.net.add_cable, self.some_switch(), self.some_switch())

    def add_hub(self):
        self.hubs.append(self.rig.do(self.net.add_hub, self.some_switch(), self.some_switch()))

    def unplug_hub(self):
        if hubs := [hub for hub in self.hubs if hub.ends]:
            hub, dpid = self.dice.choice(hubs), self.some_switch()
            self.rig.do(self.net.unplug, self.dice.choice(hub.ends))
            self.remedies.append(lambda: self.rig.do(self.net.plug, hub, dpid))

    def fail(self):
        def revive():
            self.rig.do(self.net.revive, dpid, True)
            self.unplugged.add(dpid)
            self.reconnect()

        cables = self.net.cables
        silent = {end.switch.dpid for c in cables if c.plugged > c.carries for end in ends(c)}
        if self.net.switches[dpid := self.some_switch()].alive and dpid not in silent:
            self.rig.do(self.net.fail, dpid)
            self.remedies.append(revive)

    def lose_a_connection(self):
        self.rig.disconnect(dpid := self.some_switch())
        self.unplugged.add(dpid)
        self.remedies.append(self.reconnect)

    def reconnect(self):
        if self.rig.core:
            self.rig.connect(*(d for d in sorted(self.unplugged) if self.net.switches[d].alive))
            self.unplugged.clear()

    def stop_the_controller(self):
        self.rig.kill()
        self.remedies.append(self.start_the_controller)

    def start_the_controller(self):
        if not self.rig.core:
            self.rig.start(connect=False)
            self.unplugged = {d for d in self.net.switches if self.dice.random() < 0.3}
            alive = {dpid for dpid, switch in self.net.switches.items() if switch.alive}
            self.rig.connect(*sorted(alive - self.unplugged))
            self.remedies.append(self.reconnect)

    def restart(self):
        self.rig.kill()
        self.start_the_controller()

    def drain(self):
        cable = self.dice.choice(self.net.cables)
        link = Link.parse("-".join(f"{end.switch.dpid:x}:{end.port}" for end in ends(cable)))
        if core := self.rig.core:
            self.rig.do(core.topology.set_link, link.cable, {"drained": self.dice.random() < 0.6})

    def refuse_a_rule(self):
        self.net.switches[self.some_switch()].limits.refuse_flow_mods = 1

    def undo_a_fault(self):
        if self.remedies:
            self.remedies.pop(self.dice.randrange(len(self.remedies)))()

    def wait_long(self):
        self.rig.wait(11)

    def check_all_is_reached(self):
        graph = nx.Graph()
        graph.add_nodes_from(dpid for dpid, switch in self.net.switches.items() if switch.alive)
        pairs = ([end.switch.dpid for end in ends(c)] for c in self.net.cables if c.carries)
        graph.add_edges_from(pair for pair in pairs if all(dpid in graph for dpid in pair))
        roles, place = self.rig.roles(), {}
        for host in self.net.hosts.values():
            ports = host.hub.ends if host.hub else [End(host.switch, host.port)]
            ports = [(switch.dpid, port) for switch, port in ports if switch.alive]
            if ports:
                [place[host]] = [port[0] for port in ports if roles[port] == "edge"]
        for host, dpid in place.items():
            part = nx.node_connected_component(graph, dpid)
            others = {other.name for other in place if place[other] in part} - {host.name}
            for frame in flooded_frames(host).values():
                assert self.net.trace(host, frame).copies == dict.fromkeys(others, 1)
