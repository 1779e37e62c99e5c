"""Chains whose bounds and choice of servers count the whole way from the origin."""

import networkx as nx
import pytest

from tests.controller.rig import ip


@pytest.fixture
def ring(make_rig):
    return make_rig(nx.cycle_graph(10))


def whole_way(session):
    return session["feed"]["worst_path"]["hops"] + session["forest"]["worst_path"]["hops"]


def test_the_server_on_the_way_is_chosen_over_the_nearest(ring):
    body = {"origin": ip(1), "from_origin": True}
    assert ring.create([2, 6], [5], origin=ip(1))["forest"]["source_of"] == {ip(5): ip(6)}
    assert ring.create([2, 6], [5], group="239.1.1.2", **body)["forest"]["source_of"] == {
        ip(5): ip(2)
    }


def test_bounds_count_the_feed_through_joins_and_repairs(ring):
    body = {"origin": ip(1), "from_origin": True}
    ring.create([3, 9], [5], 409, path_bounds={"hops": 3}, **body)
    session = ring.create([3, 9], [5], path_bounds={"hops": 6}, protection="link", **body)
    assert whole_way(session) == 4 and not session["failover"]["keeps_bounds"]
    ring.change(session, 409, path_bounds={"hops": 3})
    assert ring.member("PUT", session, 6)["state"] == "active"
    ring.cut(1, 2)
    ring.wait(1)
    repaired = ring.session(session)
    assert repaired["forest"]["source_of"] == {ip(5): ip(9), ip(6): ip(9)}
    assert whole_way(repaired) == 6 and ring.reached(1) == {9} and ring.reached(9) == {5, 6}
    ring.restart()
    ring.wait(15)
    assert ring.session(session)["from_origin"] and ring.reached(9) == {5, 6}


def test_a_path_may_cross_the_switch_of_a_server_that_is_not_used(ring):
    for a in (1, 2, 3):
        ring.set_link(a, a + 1, cost=0.5)
    body = {"origin": ip(1), "from_origin": True, "path_bounds": {"hops": 4}}
    assert set(ring.create([2, 4], [3, 5], **body)["forest"]["source_of"]) == {ip(3), ip(5)}
    assert ring.reached(2) | ring.reached(4) == {3, 5}


@pytest.mark.parametrize(
    ("fields", "cause"), [({}, "needs an origin"), ({"origin": ip(1), "algorithm": "smt"}, "auto")]
)
def test_it_needs_an_origin_and_a_solver_that_takes_offsets(ring, fields, cause):
    assert cause in ring.create([2], [5], 422, from_origin=True, **fields)["detail"]
