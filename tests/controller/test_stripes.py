"""Sessions that avoid load, that are striped, and that are packed together."""

from collections import Counter

import networkx as nx
import pytest

import treecast
from tests.controller.rig import GROUP, Witness, hops, ip


@pytest.fixture
def limited(make_rig):
    def make(graph, mbps=10):
        rig = make_rig(graph)
        for link in rig.call("GET", "topology")["links"]:
            rig.call("PATCH", f"links/{link['id']}", {"capacity_mbps": mbps})
        return rig

    return make


def most_reserved(rig):
    return max(rig.core.reservations.reserved_kbps.values()) / 1000


def served(rig, session, *sources):
    """Return, for each stripe, the hosts that the sources reach between them, each once."""
    reached = [[h for s in sources for h in rig.reached(s, e["group"])] for e in session["stripes"]]
    return [sorted(hosts) for hosts in reached]


def flow(rig, source, group=GROUP, seconds=3):
    for _ in range(10 * seconds):
        for _ in range(20):
            rig.do(rig.host(source).send_udp, group, bytes(1400))
        rig.wait(0.1)


def test_congestion_goes_the_long_way_round_reserved_load(limited):
    rig = limited(nx.cycle_graph(6))
    rig.create([1], [2], bandwidth_mbps=4)
    assert hops(rig.create([1], [2], group="239.2.2.2")) == {(1, 2)}
    assert len(hops(rig.create([1], [2], group="239.3.3.3", objective="congestion"))) == 5


def test_congestion_goes_round_measured_load_but_not_round_its_own(limited):
    rig = limited(nx.cycle_graph(6))
    first = rig.create([1], [2], objective="congestion", bandwidth_mbps=9)
    rig.change(first, bandwidth_mbps=None)
    flow(rig, 1)
    assert hops(rig.change(first)) == {(1, 2)}
    rig.change(first, objective="cost")
    flow(rig, 1)
    assert len(hops(rig.create([1], [2], group="239.3.3.3", objective="congestion"))) == 5


def test_ties_go_to_the_idler_links(limited):
    rig = limited(nx.cycle_graph(6))
    one, other = (rig.create([1], [4], group=f"239.2.2.{n}", bandwidth_mbps=1) for n in (1, 2))
    assert len(hops(one)) == len(hops(other)) == 3 and not hops(one) & hops(other)


def test_stripes_carry_more_than_any_link(limited):
    rig = limited(treecast.read("testbed"))
    bare, hosts = rig.session_rules(), [4, 7, 8, 12, 13]
    rig.create([1], hosts, 409, bandwidth_mbps=30)
    refusal = rig.create([1], hosts, 409, bandwidth_mbps=31, stripes=8)
    assert (refusal["metric"], refusal["best"]) == ("bandwidth_mbps", 30)

    session = rig.create([1], hosts, bandwidth_mbps=30, stripes=8)
    stripes = session["stripes"]
    assert stripes[0]["group"] == GROUP and stripes[0]["forest"] == session["forest"]
    assert len({each["group"] for each in stripes}) == len(stripes) <= session["max_stripes"] == 8
    assert sum(each["share"] for each in stripes) == pytest.approx(1)
    assert sum(each["rate_mbps"] for each in stripes) == pytest.approx(30, abs=0.01)
    assert served(rig, session, 1) == [hosts] * len(stripes) and most_reserved(rig) <= 10
    rig.create([1], [2], 409, group=stripes[-1]["group"])
    rig.call("DELETE", f"sessions/{session['id']}")
    assert rig.session_rules() == bare and most_reserved(rig) == 0


def test_stripes_start_at_any_source(limited):
    rig = limited(nx.path_graph(3))
    session = rig.create([1, 3], [2], stripes=4)
    assert [(each["share"], each["rate_mbps"]) for each in session["stripes"]] == [(0.5, 10)] * 2
    assert {each["forest"]["source_of"][ip(2)] for each in session["stripes"]} == {ip(1), ip(3)}
    assert served(rig, session, 1, 3) == [[2], [2]]


def test_stripes_keep_their_groups_and_shares_through_joins_repair_and_restart(limited):
    rig = limited(nx.circular_ladder_graph(5))
    session = rig.create([1], [3, 8], stripes=3, protection="link")

    def terms(answer):
        return [(each["group"], each["share"]) for each in answer["stripes"]]

    witness = Witness(rig, [1], session["stripes"][-1]["group"])
    assert terms(rig.member("PUT", session, 9)) == terms(session) and len(terms(session)) == 3
    rig.restart()
    rig.wait(3)
    witness.assert_unharmed(3, 8)
    rig.cut(1, 2)
    rig.wait(0.2)
    assert terms(rig.session(session)) == terms(session)
    assert served(rig, session, 1) == [[3, 8, 9]] * 3
    rig.net.restore(rig.net.cable(1, 2))
    rig.wait(10)
    assert min(each["rate_mbps"] for each in rig.session(session)["stripes"]) >= 5
    assert len(rig.change(session, stripes=None)["stripes"]) == 1
    assert rig.reached(1, session["stripes"][-1]["group"]) == set()


def test_a_session_without_destinations_is_striped_once_it_has_one(limited):
    rig = limited(nx.cycle_graph(4))
    session = rig.create([1], stripes=2)
    assert served(rig, rig.member("PUT", session, 3), 1) == [[3], [3]]


@pytest.mark.parametrize("sending", [False, True])
def test_rebalance_moves_sessions_without_loss_or_overbooking(limited, sending):
    rig = limited(nx.complete_graph(4))
    groups = [f"239.2.2.{n}" for n in range(3)]
    sessions = [rig.create([1], [2], group=group, bandwidth_mbps=3) for group in groups]
    fixed = rig.create([3], [4], bandwidth_mbps=1)
    assert rig.call("POST", "rebalance")["sessions"] == []
    for session in sessions:  # a new objective would reroute it
        live = rig.core.table.get(session["id"])
        live.spec = live.spec.changed({"objective": "congestion"})
    for group in groups if sending else ():
        rig.do(rig.host(1).send_udp, group)

    rules, report = rig.session_rules(), rig.call("POST", "rebalance?dry_run=true")
    assert (report["congestion_before"], report["congestion_after"]) == (0.9, 0.3)
    assert rig.session_rules() == rules

    witnesses, peaks = [Witness(rig, [1], group) for group in groups], []
    rig.on_rule_change = lambda: [peaks.append(most_reserved(rig)), *(w.step() for w in witnesses)]
    done = rig.call("POST", "rebalance")
    assert done == report | {"dry_run": False} and done["complete"] and len(done["moved"]) >= 2
    assert max(peaks) <= 10 and most_reserved(rig) == 3
    for witness in witnesses:
        witness.assert_unharmed(2)
    assert rig.session(fixed)["forest"] == fixed["forest"]
    assert rig.call("POST", "rebalance")["moved"] == []


def test_rebalance_leaves_a_sending_session_its_stripes_and_sources(limited):
    rig = limited(treecast.read("testbed"))
    members = [([1, 2], [7, 9, 12]), ([2], [5, 7, 13]), ([3, 1], [7, 12, 16]), ([1], [9, 13])]
    options = {"group": None, "stripes": 3, "objective": "congestion"}
    sessions = [rig.create(*each, **options) for each in members]
    for session, (sources, _) in zip(sessions, members, strict=True):
        rig.do(rig.host(sources[0]).send_udp, session["group"])

    def terms(answer):
        return [(e["group"], e["share"], e["forest"]["source_of"]) for e in answer["stripes"]]

    done, load = rig.call("POST", "rebalance"), Counter()
    for session in sessions:
        now = rig.session(session)
        assert terms(now) == terms(session)
        for stripe in now["stripes"]:
            load.update(dict.fromkeys(hops(stripe), stripe["share"]))
    assert max(load.values()) / 10 == pytest.approx(done["congestion_after"])
    assert done["congestion_after"] <= done["congestion_before"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"stripes": 2, "protection": "dual"}, "disjoint paths that stripes would use"),
        ({"stripes": 2, "origin": ip(5)}, "cannot have an origin"),
        ({"stripes": 2, "algorithm": "smt"}, "must be auto or fast"),
        ({"stripes": 2, "stripe_groups": [GROUP]}, "must differ"),
        ({"stripes": 2, "stripe_groups": ["ff15::1"]}, "one IP version"),
        ({"stripe_groups": ["239.2.2.2"]}, "0 at most"),
        ({"stripes": 33}, "stripes: "),
        ({"backup_group": "239.2.2.2"}, "only protection 'dual'"),
        ({"protection": "dual", "backup_group": GROUP}, "must differ"),
        ({"protection": "dual", "origin": ip(5)}, "cannot have an origin"),
        ({"source_timeout_s": 1, "origin": ip(5)}, "source_timeout_s: "),
        ({"destination_bounds": {ip(4): {"hops": 1}}}, "not among the destinations"),
    ],
)
def test_combinations_that_make_no_sense_are_refused(ring, fields, words):
    assert words in ring.create([1], [3], 422, **fields)["detail"]


def test_a_destination_may_have_bounds_of_its_own(ring):
    ring.set_link(1, 2, cost=9)
    session = ring.create(
        [1], [2, 3], destination_bounds={ip(2): {"hops": 1}}, path_bounds={"hops": 4}
    )
    assert hops(session) == {(1, 2), (2, 3)}
    ring.cut(1, 2)
    ring.wait(1)
    assert "hops <= 1" in ring.session(session)["unreachable"][ip(2)] and ring.reached(1) == {3}
    assert ring.member("DELETE", session, 2)["destination_bounds"] == {}
