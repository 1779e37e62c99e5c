"""Controllers of a cluster on a real etcd, with fake switches and a clock that only tests move."""

from types import SimpleNamespace

import networkx as nx
import pytest

from tests.controller.etcd_fixtures import Candidate, etcd_fixtures
from tests.controller.rig import InlineWorker, Rig, Witness, _Wire, ip
from tests.fake import Role
from treecast.controller.cluster.node import Node
from treecast.controller.core import Core
from treecast.controller.model.errors import Unavailable
from treecast.controller.routing.pool import Pool
from treecast.controller.storage.etcd import read_records
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.tasks import Tasks
from treecast.testbed.waiting import wait_for

etcd, settings = etcd_fixtures()


class CuttableEtcd(EtcdClient):
    """A way to etcd that tests can cut. Leases last until a test ends them."""

    is_cut = loses_answers = False

    def call(self, path, request, timeout_s, retry_s=0):
        if self.is_cut:
            raise Unavailable("cut off")
        answer = super().call(path, request | {"TTL": 600} if "TTL" in request else request, 30)
        if self.loses_answers and path == "kv/txn":
            raise Unavailable("timed out")
        return answer


class Member:
    def __init__(self, rig, settings):
        async def offload(call):
            return call()

        def make_core(state, store, write):
            return Core(settings, {}, state, store, write, self.pool, rig.metrics, Tasks())

        self.rig, self.line, self.wires = rig, CuttableEtcd(settings), {}
        self.pool = rig.do(Pool, [InlineWorker(), InlineWorker()], Tasks())
        self.node = rig.do(Node, settings, self.line, lambda: True, make_core, offload, Tasks())
        self.connect(*rig.net.switches)

    def connect(self, *dpids):
        self.rig.core = SimpleNamespace(switches=self.node)
        for dpid in dpids:
            self.wires[dpid] = self.rig.do(_Wire, self.rig, self.rig.net.switches[dpid])
        self.rig.core = None

    @property
    def leads(self):
        return bool(self.node.leadership and self.node.leadership.is_serving)

    def role_at(self, dpid):
        return self.wires[dpid]._end.role

    def expire(self):
        EtcdClient.call(self.line, "lease/revoke", {"ID": self.node.leader.lease}, 30)


class Cluster(Rig):
    """Two controllers on a ring of four. The API is that of the one that was elected last."""

    def __init__(self, settings):
        super().__init__(nx.cycle_graph(4), start=False)
        self.members = [Member(self, settings), Member(self, settings)]
        self.until(lambda: self.members[0].leads)

    def run(self, work):
        leading = [member.node.leadership for member in self.members if member.leads]
        return self.complete(work(max(leading, key=lambda t: t.lease.leader.generation).core))

    def until(self, condition, limit_s=10):
        deadline = self.loop.time() + limit_s
        while not condition():
            assert self.loop.time() < deadline
            self.wait(0.05)

    def close(self):
        for member in self.members:
            self.complete(member.node.stop())
            self.do(member.pool.stop)
        self.wait(0.01)
        super().close()


@pytest.fixture
def cluster(settings):
    cluster = Cluster(settings)
    yield cluster
    cluster.close()


def test_a_successor_adopts_the_rules_and_the_old_leader_is_a_slave(cluster):
    old, new = cluster.members
    assert [(old.role_at(n), new.role_at(n)) for n in old.wires] == [(Role.MASTER, Role.SLAVE)] * 4
    session = cluster.create([1], [3], protection="link")
    before, witness = cluster.net.snapshot(), Witness(cluster, [1])
    old.line.is_cut = True
    old.expire()
    cluster.until(lambda: new.leads and not old.node.leadership)
    cluster.wait(2)
    assert [(old.role_at(n), new.role_at(n)) for n in old.wires] == [(Role.SLAVE, Role.MASTER)] * 4
    assert cluster.session(session)["state"] == "active" and cluster.net.snapshot() == before
    assert not witness.packets and cluster.reached(1) == {3}  # it sends at each change of a rule


def test_a_leader_unsure_of_its_lease_repairs_but_stores_nothing_and_claims_no_switch(cluster):
    leader, follower = cluster.members
    session = cluster.create([1], [2])
    stored = read_records(leader.line)
    leader.line.is_cut = follower.line.is_cut = True
    wait_for(lambda: not leader.node.has_lease(), "the lease, which keeps real time, to lapse")
    cluster.create([3], [4], status=503)
    cluster.cut(1, 2)
    cluster.until(lambda: cluster.reached(1) == {2})
    assert cluster.reached(3) == set()

    cluster.do(cluster.net.fail, 3)
    cluster.net.revive(3, empty=True)
    cluster.wait(0.01)
    leader.connect(3)
    cluster.wait(1)
    assert leader.role_at(3) == Role.EQUAL and not cluster.net.switches[3].flows

    leader.line.is_cut = False
    wait_for(leader.node.has_lease, "the lease to be renewed")
    cluster.until(lambda: cluster.reached(1) == {2} and read_records(leader.line) != stored)
    assert leader.role_at(3) == Role.MASTER and cluster.session(session)["state"] == "active"


def test_a_leader_without_etcd_and_switches_steps_down(cluster):
    leader = cluster.members[0]
    leader.line.is_cut = True
    for wire in leader.wires.values():
        wire._up.open = False
    wait_for(lambda: not leader.node.has_lease(), "the lease to lapse")
    cluster.until(lambda: not leader.node.leadership)


def test_a_leader_that_hears_no_switch_gives_way_to_one_that_does(cluster):
    old, new = cluster.members
    for wire in old.wires.values():
        wire.fall_silent()
    cluster.until(lambda: new.leads, limit_s=4)


@pytest.mark.parametrize("generation", [2**62, 2**63 + 5, 2**64 - 1])
def test_a_switch_that_comes_with_any_generation_is_claimed(cluster, generation):
    leader, follower = cluster.members
    cluster.do(cluster.net.fail, 3)
    cluster.net.revive(3, empty=True)
    cluster.net.switches[3].generation = generation
    cluster.wait(0.01)
    leader.connect(3)
    follower.connect(3)
    cluster.until(lambda: 3 in leader.node.leadership.core.topology.switches)
    cluster.do(leader.node.leadership.end, "the test says so")
    cluster.until(lambda: leader.leads or follower.leads)
    cluster.create([1], [2, 3, 4])
    assert cluster.reached(1) == {2, 3, 4}


def test_a_write_of_unknown_outcome_leaves_memory_and_store_as_one(cluster):
    leader = cluster.members[0]
    body = {"sources": [ip(1)], "destinations": [ip(3)], "group": "239.1.1.1"}
    leader.line.loses_answers = True
    refusal = cluster.call("POST", "sessions", body, 503, Idempotency_Key="once")
    assert "may or may not" in refusal["detail"]
    leader.line.loses_answers = False
    cluster.until(lambda: cluster.reached(1) == {3} and any(m.leads for m in cluster.members))
    session = cluster.call("POST", "sessions", body, 201, Idempotency_Key="once")
    assert list(read_records(leader.line)) == [f"session/{session['id']}"]


def test_an_etcd_restored_under_the_leader_is_read_afresh(cluster):
    line = cluster.members[0].line
    kept = cluster.create([1], [3])
    snapshot = line.call("kv/range", line.folder("election"), 30)["kvs"]
    lost = cluster.create([2], [4])
    steps = [
        {"request_put": {k: pair.get(k, 0) for k in ("key", "value", "lease")}} for pair in snapshot
    ]
    line.call("kv/txn", {"success": [*steps, line.delete(f"records/0/session/{lost['id']}")]}, 30)
    cluster.until(lambda: cluster.reached(2) == set())
    assert [s["id"] for s in cluster.call("GET", "sessions")["sessions"]] == [kept["id"]]
    assert cluster.reached(1) == {3}


def test_nobody_leads_on_a_damaged_record_until_it_is_mended(cluster, settings):
    leader = cluster.members[0]
    cluster.create([1], [3])
    before, line = cluster.net.snapshot(), leader.line
    line.call("kv/txn", {"success": [line.put("records/0/session/1", "{")]}, 30)
    leader.expire()
    cluster.until(
        lambda: all("'session/1' is damaged" in str(m.node.fault) for m in cluster.members)
    )
    cluster.wait(0.5)
    assert cluster.net.snapshot() == before
    successor = Candidate(settings)
    successor.store.write({"session/1": None})
    successor.election.resign()
    cluster.until(lambda: any(member.leads for member in cluster.members))
    assert cluster.reached(1) == {3}
