"""The file transfer and its measurements, on rules installed by hand."""

import networkx as nx
import pytest

from tests.e2e.support import running_lab
from treecast.testbed.transfer import Delivery, transfer

GROUP, OTHER_GROUP = "239.1.1.1", "239.1.1.2"
RATE_MBPS, SIZE = 10, 500_000
LEAST_S = SIZE * 8e-6 / RATE_MBPS
TO_BOTH = {"h2": "h1", "h3": "h1"}


@pytest.fixture(scope="module")
def shared_lab():
    """h1 on s1, then a hub s2, then h2 on s3 and h3 on s4. There is no loop, so bridging works."""
    graph = nx.Graph([("source", "hub"), ("hub", "left"), ("hub", "right")])
    graph.nodes["hub"]["hosts"] = 0
    with running_lab(graph, controller=False, rate_mbps=RATE_MBPS) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    for switch in shared_lab.switches:
        shared_lab.ofctl("replace-flows", switch, "-", input="priority=0,actions=normal")
    return shared_lab


def towards_h3(lab, actions):
    lab.ofctl("add-flow", "s4", f"udp,nw_dst={GROUP},actions={actions}")


def times(outcome):
    return {flow.destination: flow.fct_s for flow in outcome.flows}


def test_multicast_crosses_each_link_once_at_its_rate(lab):
    shares = []
    outcome = transfer(lab, [Delivery(TO_BOTH, GROUP)], SIZE, RATE_MBPS, progress=shares.append)
    assert [flow.failure for flow in outcome.flows] == [None, None]
    assert min(times(outcome).values()) > LEAST_S
    assert (outcome.links, outcome.repairs) == (3, 0)
    assert outcome.link_bytes == pytest.approx(3 * SIZE * 1.04, rel=0.02)
    assert outcome.link_time_s == pytest.approx(LEAST_S * 1.04, rel=0.1)
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("deliveries", "copies"),
    [([Delivery(TO_BOTH)], 4), ([Delivery(TO_BOTH, GROUP), Delivery(TO_BOTH, OTHER_GROUP)], 6)],
    ids=["unicast", "two sessions"],
)
def test_two_copies_share_the_first_link(lab, deliveries, copies):
    outcome = transfer(lab, deliveries, SIZE, RATE_MBPS)
    assert max(flow.fct_s for flow in outcome.flows) > 2 * LEAST_S
    assert outcome.link_bytes == pytest.approx(copies * SIZE * 1.04, rel=0.02)


def test_losses_are_repaired(lab):
    lab.ofctl("add-meter", "s4", "meter=1,pktps,burst,band=type=drop,rate=400,burst_size=20")
    towards_h3(lab, "meter:1,normal")
    outcome = transfer(lab, [Delivery(TO_BOTH, GROUP)], SIZE, RATE_MBPS)
    assert [flow.failure for flow in outcome.flows] == [None, None]
    assert outcome.repairs > 0
    assert times(outcome)["h3"] > 1.5 * LEAST_S


@pytest.mark.parametrize("midway", [False, True])
def test_a_destination_that_is_cut_off_fails_and_the_other_finishes(lab, midway):
    def cut_off(share):
        if share:
            towards_h3(lab, "drop")

    cut_off(not midway)
    delivery, size = Delivery(TO_BOTH, GROUP), 4 * SIZE if midway else SIZE
    served, failed = transfer(
        lab, [delivery], size, RATE_MBPS, patience_s=1, progress=cut_off
    ).flows
    assert served.fct_s and served.failure is None
    assert failed.fct_s is None and failed.failure.endswith(f" of {size:,} bytes")
    assert failed.failure.startswith("received 0 ") != midway


def test_a_rate_beyond_the_machine_is_flagged(lab):
    for cable in lab.cables:
        cable.set_rate(100_000)
    try:
        outcome = transfer(lab, [Delivery(TO_BOTH, GROUP)], 10_000_000, 100_000)
    finally:
        for cable in lab.cables:
            cable.set_rate(RATE_MBPS)
    assert outcome.cpu_bound and None not in times(outcome).values()


def test_a_slow_link_is_not_taken_for_a_slow_machine(lab):
    lab.cable("s2", "s4").set_rate(0.5)
    try:
        outcome = transfer(lab, [Delivery(TO_BOTH, GROUP)], 100_000, RATE_MBPS)
    finally:
        lab.cable("s2", "s4").set_rate(RATE_MBPS)
    assert times(outcome)["h3"] > 1.5 and not outcome.cpu_bound
