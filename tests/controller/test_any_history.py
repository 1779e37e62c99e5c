"""After any run of requests, failures and restarts, the rules are right."""

from contextlib import suppress

import networkx as nx
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.controller.rig import Rig, ends, ip, ips
from treecast.algorithms.errors import TreecastError
from treecast.controller.names import Link
from treecast.controller.specs import SessionSpec

SWITCHES = 6
GROUPS = "239.1.1.1", "239.1.1.2"
SETTLING_S = 12

host = st.integers(1, SWITCHES)
switch = st.integers(1, SWITCHES)
choice = st.integers(0, 20)
moment = st.sampled_from([0, 0.001, 0.003, 0.006, 0.01, 0.05, 0.7])  # until the next event
features = st.fixed_dictionaries(
    {},
    optional={
        "protection": st.sampled_from(["link", "none"]),
        "path_bounds": st.sampled_from([{}, {"hops": 2}, {"hops": 3}]),
        "bandwidth_mbps": st.just(4.0),
        "algorithm": st.sampled_from(["auto", "fast"]),
        "igmp": st.booleans(),
    },
)


class History(RuleBasedStateMachine):
    """Requests are only started, so later events fall at any point of their work."""

    rig = None

    @initialize(seed=st.integers(0, 10**6), outputs=st.booleans())
    def build(self, seed, outputs):
        graph = nx.MultiGraph(nx.connected_watts_strogatz_graph(SWITCHES, 2, 0.3, seed=seed))
        graph.add_edges_from(nx.gnm_random_graph(SWITCHES, 3, seed=seed).edges)
        self.rig = Rig(
            graph, seed=seed, replication="outputs" if outputs else "groups", probe_rate=8
        )
        self.rig.do(self.rig.net.announce)
        self.rig.wait(0.01)
        self.bare = self.rig.net.snapshot()
        self.flying, self.acknowledged, self.unplugged = [], set(), set()
        self.faults = []
        self.rig.on_rule_change = self.send_packets

    def send_packets(self):
        """Packets go one hop for each change of a rule, so they meet every mix of old and new."""
        for packet in self.flying:
            packet.step()
        self.faults += [
            p for p in self.flying if p.looped or p.tagged or max(p.copies.values(), default=0) > 1
        ]
        self.flying = [packet for packet in self.flying if packet.in_flight]
        net, dice = self.rig.net, self.rig.random
        self.flying += [net.launch(ip(n), dice.choice(GROUPS)) for n in range(1, SWITCHES + 1)]

    def request(self, work, then):
        async def perform():
            with suppress(TreecastError):
                await work()

        self.rig.do(lambda: self.rig.core.tasks.start(perform()))
        self.rig.wait(then)

    def session(self, which):
        sessions = list(self.rig.core.directory)
        return sessions[which % len(sessions)].id if sessions else "none"

    def cable(self, which):
        return self.rig.net.cables[which % len(self.rig.net.cables)]

    @rule(
        group=st.sampled_from(GROUPS),
        sources=st.lists(host, min_size=1, max_size=2),
        destinations=st.lists(host, min_size=2, max_size=4),
        features=features,
        then=moment,
    )
    def create(self, group, sources, destinations, features, then):
        spec = SessionSpec(
            group=group, sources=ips(*sources), destinations=ips(*destinations), **features
        )

        async def work():
            self.acknowledged.add((await self.rig.core.sessions.create(spec)).id)

        self.request(work, then)

    @rule(which=choice, features=features, then=moment)
    def change(self, which, features, then):
        self.request(lambda: self.rig.core.sessions.change(self.session(which), features), then)

    @rule(
        which=choice,
        verb=st.sampled_from(["add", "drop"]),
        role=st.sampled_from(["sources", "destinations", "destinations"]),
        host=host,
        then=moment,
    )
    def change_members(self, which, verb, role, host, then):
        change = getattr(self.rig.core.sessions, verb)
        self.request(lambda: change(self.session(which), role, ip(host)), then)

    @precondition(lambda self: len(self.acknowledged) > 1)
    @rule(which=choice, then=moment)
    def delete(self, which, then):
        doomed = self.session(which)
        self.acknowledged.discard(doomed)
        self.request(lambda: self.rig.core.sessions.delete(doomed), then)

    @rule(host=host, group=st.sampled_from(GROUPS), then=moment)
    def join_or_leave_by_igmp(self, host, group, then):
        member = self.rig.host(host)
        self.rig.do(member.leave if group in member.memberships else member.join, group)
        self.rig.wait(then)

    @rule(which=choice, drained=st.booleans(), cost=st.sampled_from([0.0, 1.0, 5.0]), then=moment)
    def set_link(self, which, drained, cost, then):
        text = "-".join(f"{end.switch.dpid:x}:{end.port}" for end in ends(self.cable(which)))
        values = {"drained": drained, "cost": cost}
        self.request(lambda: self.rig.core.change_link(Link.parse(text).cable, values), then)

    @rule(which=choice, silently=st.booleans(), then=moment)
    def cut_or_mend(self, which, silently, then):
        cable, net = self.cable(which), self.rig.net
        self.rig.do(lambda: net.cut(cable, silently) if cable.carries else net.mend(cable))
        self.rig.wait(then)

    @rule(dpid=switch, empty=st.booleans(), then=moment)
    def fail_or_revive(self, dpid, empty, then):
        if self.rig.net.switches[dpid].alive:
            self.rig.do(self.rig.net.fail, dpid)
        else:
            self.rig.do(self.rig.net.revive, dpid, empty)
            self.unplugged.add(dpid)
        self.rig.wait(then)

    @rule(dpid=switch, then=moment)
    def lose_a_connection(self, dpid, then):
        self.rig.disconnect(dpid)
        self.unplugged.add(dpid)
        self.rig.wait(then)

    @precondition(lambda self: self.unplugged)
    @rule(then=moment)
    def reconnect(self, then):
        self.rig.connect(*(d for d in sorted(self.unplugged) if self.rig.net.switches[d].alive))
        self.unplugged.clear()
        self.rig.wait(then)

    @rule(host=host, then=moment)
    def unplug_or_plug(self, host, then):
        self.rig.do(self.rig.net.set_host_port, ip(host), not self.rig.host(host).up)
        self.rig.wait(then)

    @rule(host=host, dpid=switch, then=moment)
    def move(self, host, dpid, then):
        self.rig.do(self.rig.net.move, ip(host), dpid)
        self.rig.do(self.rig.host(host).announce)
        self.rig.wait(then)

    @rule(dpid=switch, then=moment)
    def refuse_a_rule(self, dpid, then):
        self.rig.net.switches[dpid].limits.refuse_flow_mods = 1
        self.rig.wait(then)

    @rule(then=moment)
    def restart(self, then):
        self.rig.restart()
        self.unplugged.clear()
        self.rig.wait(then)

    @invariant()
    def no_packet_loops_or_arrives_twice(self):
        if self.rig:
            self.send_packets()
            assert not self.faults

    def teardown(self):
        if self.rig:
            try:
                self.settle()
                self.check_service()
                self.check_nothing_is_orphaned()
            finally:
                self.rig.close()

    def settle(self):
        for switch in self.rig.net.switches.values():
            switch.limits.refuse_flow_mods = 0
        self.reconnect(SETTLING_S)
        self.rig.do(self.rig.net.announce)
        self.rig.wait(3)
        self.no_packet_loops_or_arrives_twice()

    def check_service(self):
        net = self.rig.net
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
        routes = [session.placement.route for session in rig.core.directory]
        needed = sum(len([*route.trees, *route.links(), *route.spare_links()]) for route in routes)
        tables = rig.net.snapshot()
        assert sum(len(tables[dpid].flows - self.bare[dpid].flows) for dpid in alive) <= needed
        for session in rig.call("GET", "sessions")["sessions"]:
            rig.call("DELETE", f"sessions/{session['id']}")
        after = rig.net.snapshot()
        assert [after[dpid] for dpid in alive] == [self.bare[dpid] for dpid in alive]
        assert not any(rig.core.ledger.reserved_kbps.values())


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=25,
    stateful_step_count=40,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # shrinking a history takes minutes
    suppress_health_check=list(HealthCheck),
)
