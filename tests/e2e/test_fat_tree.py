"""Real packets over a fat tree of 80 Open vSwitch bridges and 256 links."""

import pytest

from tests.e2e.scenes import (
    assert_recovered,
    assert_whole,
    burst,
    create,
    source_of,
    stream,
    wait_for_session,
)
from tests.e2e.support import running_lab
from treecast.controller.pipeline.base import Priority
from treecast.topologies.generators import fat_tree

PODS = 8
HOSTS = [f"h{number}" for number in range(1, 2 * PODS + 1)]  # two in each pod
OTHER_GROUP = "239.2.2.2"


@pytest.fixture(scope="module")
def lab():
    graph = fat_tree(PODS)
    for node, switch in graph.nodes(data=True):
        switch["hosts"] = int(switch["layer"] == "edge" and node % 2 == 0)
    with running_lab(graph) as lab:
        assert (len(lab.switches), len(lab.cables), list(lab.hosts)) == (80, 256, HOSTS)
        yield lab


def cables(lab, session):
    return [lab.cable_of(link) for link in session["forest"]["links"]]


def test_a_forest_reaches_every_pod_and_nobody_else(lab):
    destinations = HOSTS[1::2]
    session = create(lab, "h1 h9", " ".join(destinations), group="239.3.3.3")
    served = source_of(lab, session)
    assert set(served) == set(destinations)
    assert_whole(burst(lab, "h1 h9", " ".join([*destinations, "h3", "h15"]), "239.3.3.3"), **served)


def test_a_failure_moves_one_stream_and_spares_another(lab):
    hit = create(lab, "h1", "h8 h16")
    spared = create(lab, "h3", "h7 h15", group=OTHER_GROUP)
    cable = next(c for c in cables(lab, hit)[1:] if c not in cables(lab, spared))
    with (
        stream(lab, "h1", "h8 h16", pps=100) as moving,
        stream(lab, "h3", "h7 h15", group=OTHER_GROUP, pps=100) as staying,
    ):
        moving.wait_until_flowing()
        cable.down()
        wait_for_session(lab, hit, lambda now: cable not in cables(lab, now))
        moving.wait_until_flowing()
        for report in moving.finish().values():
            assert_recovered(report, "h1")
        assert_whole(staying.finish(), h7="h3", h15="h3")
    assert lab.api.session(spared["id"])["last_change"] == spared["last_change"]
    assert lab.controller.log().count(" is down: ") == 1


def test_unicast_has_rules_only_along_its_paths(lab):
    lab.run("ping", "-c3", "-i0.2", "-w30", lab.ip("h14"), host="h5")
    flows = [flow for switch in lab.switches for flow in lab.flows(switch)]
    assert sum(f"priority={Priority.PATH.value}," in flow for flow in flows) == 2 * 5  # each way
