"""After any run of requests, failures and restarts, the rules are right."""

import random
from contextlib import suppress

import networkx as nx
import pytest

from tests.controller.rig import ends, ip, ips
from treecast.algorithms.errors import TreecastError
from treecast.controller.model.names import Link
from treecast.controller.model.specs import SessionSpec

SWITCHES, STEPS = 7, 60
HOSTS = range(1, SWITCHES + 1)
GROUPS = "239.1.1.1", "239.1.1.2"
PAUSES_S = 0, 0.001, 0.003, 0.006, 0.01, 0.02, 0.05, 0.7
SETTLING_S = 12
FEATURES = {
    "protection": ["link", "none"],
    "path_bounds": [{}, {"hops": 2}, {"hops": 3}],
    "bandwidth_mbps": [4.0],
    "algorithm": ["auto", "fast"],
    "igmp": [True, False],
}
EVENTS = {
    "create": 3,
    "change": 3,
    "change_members": 6,
    "delete": 1,
    "join_or_leave_by_igmp": 3,
    "set_link": 4,
    "cut": 4,
    "fail": 1,
    "lose_a_connection": 1,
    "unplug": 1,
    "move": 1,
    "refuse_a_rule": 1,
    "restart": 1,
    "undo_a_fault": 8,
}


@pytest.mark.parametrize("seed", range(30))
def test_no_packet_loops_or_repeats_and_all_is_served_in_the_end(make_rig, seed):
    graph = nx.MultiGraph(nx.connected_watts_strogatz_graph(SWITCHES, 2, 0.3, seed=seed))
    graph.add_edges_from(nx.gnm_random_graph(SWITCHES, 5, seed=seed).edges)
    replication = "outputs" if seed % 3 else "groups"
    history = History(make_rig(graph, seed=seed, replication=replication, probe_rate=12), seed)
    history.run()
    history.settle()
    history.check_service()
    history.check_nothing_is_orphaned()


class History:
    """Requests are only started, so later events fall at any point of their work."""

    def __init__(self, rig, seed):
        self.rig, self.net, self.dice = rig, rig.net, random.Random(seed)
        self.flying, self.acknowledged, self.unplugged, self.remedies = [], set(), set(), []
        self.bare = rig.session_rules()
        rig.do(rig.net.announce)
        rig.on_rule_change = self.send_packets

    def run(self):
        for event in ["create"] * 3 + self.dice.choices([*EVENTS], [*EVENTS.values()], k=STEPS):
            print(f"{self.rig.loop.time():.3f} {event}")
            getattr(self, event)()
            self.rig.wait(self.dice.choice(PAUSES_S))
            self.send_packets()

    def send_packets(self):
        """Copies dawdle from one change of a rule to the next, and meet any mix of old and new."""
        for packet in self.flying:
            packet.step(self.dice.randrange(10))
            assert not (packet.looped or packet.tagged), packet
            assert set(packet.copies.values()) <= {1}, packet
        self.flying = [packet for packet in self.flying if packet.in_flight]
        for session in self.rig.core.table.all.values() if self.rig.core else ():
            source = self.dice.choice(session.spec.sources)
            self.flying.append(self.net.launch(source, session.spec.group))

    # Requests

    def request(self, work):
        async def perform():
            with suppress(TreecastError):
                await work()

        self.rig.do(lambda: self.rig.core.tasks.start(perform()))

    def some_session(self):
        return self.dice.choice([session.id for session in self.rig.core.table] or ["none"])

    def some_features(self):
        return {
            name: self.dice.choice(FEATURES[name]) for name in FEATURES if self.dice.random() < 0.4
        }

    def create(self):
        spec = SessionSpec(
            group=self.dice.choice(GROUPS),
            sources=ips(*self.dice.sample(HOSTS, self.dice.choice([1, 1, 2]))),
            destinations=ips(*self.dice.sample(HOSTS, 3)),
            **self.some_features(),
        )

        async def work():
            self.acknowledged.add((await self.rig.core.sessions.create(spec)).id)

        self.request(work)

    def change(self):
        self.request(
            lambda: self.rig.core.sessions.change(self.some_session(), self.some_features())
        )

    def change_members(self):
        change = getattr(self.rig.core.sessions, self.dice.choice(["add", "drop"]))
        role = self.dice.choice(["sources", "destinations", "destinations"])
        self.request(lambda: change(self.some_session(), role, ip(self.dice.choice(HOSTS))))

    def delete(self):
        if len(self.acknowledged) > 1:
            doomed = self.dice.choice(sorted(self.acknowledged))
            self.acknowledged.remove(doomed)
            self.request(lambda: self.rig.core.sessions.delete(doomed))

    def set_link(self):
        cable = self.dice.choice(self.net.cables)
        link = Link.parse("-".join(f"{end.switch.dpid:x}:{end.port}" for end in ends(cable)))
        values = {"drained": self.dice.random() < 0.4, "cost": self.dice.choice([0.0, 1.0, 5.0])}
        self.request(lambda: self.rig.core.change_link(link.cable, values))

    def join_or_leave_by_igmp(self):
        host, group = self.rig.host(self.dice.choice(HOSTS)), self.dice.choice(GROUPS)
        self.rig.do(host.leave if group in host.memberships else host.join, group)

    # Faults

    def cut(self):
        cable = self.dice.choice(self.net.cables)
        self.rig.do(self.net.cut, cable, self.dice.random() < 0.2)
        self.remedies.append(lambda: self.rig.do(self.net.restore, cable))

    def fail(self):
        def revive():
            if not self.net.switches[dpid].alive:
                self.rig.do(self.net.revive, dpid, self.dice.random() < 0.5)
                self.unplugged.add(dpid)
                self.reconnect()

        dpid = self.dice.choice(HOSTS)
        self.rig.do(self.net.fail, dpid)
        self.remedies.append(revive)

    def lose_a_connection(self):
        dpid = self.dice.choice(HOSTS)
        self.rig.disconnect(dpid)
        self.unplugged.add(dpid)
        self.remedies.append(self.reconnect)

    def reconnect(self):
        self.rig.connect(
            *(dpid for dpid in sorted(self.unplugged) if self.net.switches[dpid].alive)
        )
        self.unplugged.clear()

    def unplug(self):
        host = ip(self.dice.choice(HOSTS))
        self.rig.do(self.net.set_host_port, host, False)
        self.remedies.append(lambda: self.rig.do(self.net.set_host_port, host, True))

    def move(self):
        host = self.rig.host(self.dice.choice(HOSTS))
        self.flying.clear()  # a host that moves may well meet a packet at both places
        self.rig.do(self.net.move, host, self.dice.choice(HOSTS))

    def refuse_a_rule(self):
        self.net.switches[self.dice.choice(HOSTS)].limits.refuse_flow_mods = 1

    def restart(self):
        self.rig.restart()
        self.unplugged.clear()

    def undo_a_fault(self):
        if self.remedies:
            self.remedies.pop(self.dice.randrange(len(self.remedies)))()

    # The end

    def settle(self):
        for switch in self.net.switches.values():
            switch.limits.refuse_flow_mods = 0
        self.reconnect()
        self.rig.wait(SETTLING_S + 3)

    def check_service(self):
        net = self.net
        sessions = self.rig.call("GET", "sessions")["sessions"]
        assert self.acknowledged <= {session["id"] for session in sessions}
        drained = {
            link["id"] for link in self.rig.call("GET", "topology")["links"] if link["drained"]
        }
        graph = nx.Graph()
        graph.add_nodes_from(dpid for dpid, switch in net.switches.items() if switch.alive)
        for cable in net.cables:
            places = sorted((end.switch.dpid, end.port) for end in ends(cable))
            name = "-".join(f"{dpid:016x}:{port}" for dpid, port in places)
            if cable.carries and name not in drained and all(dpid in graph for dpid, _ in places):
                graph.add_edge(*(dpid for dpid, _ in places))
        place = {h.ip: h.switch.dpid for h in net.hosts.values() if h.up and h.switch.alive}

        for session in sessions if graph else ():
            assert session["state"] == ("degraded" if session["unreachable"] else "active")
            source_of = session["forest"]["source_of"]
            for source in session["sources"]:
                fed = {host for host in source_of if source_of[host] == source != host}
                assert set(net.trace(source, session["group"]).copies) == fed
            roots = {place[source] for source in session["sources"] if source in place}
            hops = nx.multi_source_dijkstra_path_length(graph, roots) if roots else {}
            for host in session["destinations"]:
                assert (host in source_of) != (host in session["unreachable"])
                if hops.get(place.get(host), 99) <= session["path_bounds"].get("hops", SWITCHES):
                    assert host in source_of, session

    def check_nothing_is_orphaned(self):
        rig, alive = self.rig, [d for d, switch in self.rig.net.switches.items() if switch.alive]
        if not alive:
            return
        routes = [session.placement.route for session in rig.core.table]
        needed = sum(len([*route.trees, *route.links(), *route.spare_links()]) for route in routes)
        tables = rig.session_rules()
        assert sum(len(tables[dpid][0] - self.bare[dpid][0]) for dpid in alive) <= needed
        for session in rig.call("GET", "sessions")["sessions"]:
            rig.call("DELETE", f"sessions/{session['id']}")
        after = rig.session_rules()
        assert [after[dpid] for dpid in alive] == [self.bare[dpid] for dpid in alive]
        assert not any(rig.core.reservations.reserved_kbps.values())
