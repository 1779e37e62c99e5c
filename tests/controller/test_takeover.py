"""A new leader starts from the network that the last one knew, and checks it afterwards."""

import networkx as nx
import pytest

from tests.controller.rig import hops
from tests.fake import Type


@pytest.fixture
def led(make_rig):
    rig = make_rig(nx.cycle_graph(6))
    rig.led = rig.create([1], [2, 3])
    rig.wait(3)
    rig.kill()
    return rig


def received(rig, *kinds):
    return sum(switch.received[kind] for switch in rig.net.switches.values() for kind in kinds)


def test_it_has_the_links_before_any_probe_and_rewrites_nothing(led):
    probes, rules = received(led, Type.PACKET_OUT), received(led, Type.FLOW_MOD, Type.GROUP_MOD)
    led.start(connect=False, recent=True)
    led.wait(0.01)
    led.connect(*led.net.switches)
    for _ in range(100):
        if len(led.core.topology.switches) < 6:
            led.wait(0.002)
    assert len(led.core.topology.links) == 6 and received(led, Type.PACKET_OUT) == probes
    led.wait(20)
    assert led.session(led.led)["state"] == "active" and len(led.core.topology.links) == 6
    assert received(led, Type.FLOW_MOD, Type.GROUP_MOD) == rules


@pytest.mark.parametrize("silently", [False, True])
def test_a_link_that_failed_between_two_leaders_is_found_out(led, silently):
    led.cut(1, 2, silently)
    led.start(recent=True)
    led.wait(3)
    assert len(led.core.topology.links) == 5 and (1, 2) not in hops(led.session(led.led))
    assert led.reached(1) == {2, 3}


def test_a_switch_that_lost_its_rules_between_two_leaders_gets_them_back(led):
    before = led.session_rules()
    led.net.switches[2].wipe()
    led.start(recent=True)
    led.wait(15)
    assert not led.core.topology.switches[2].taken_over
    assert led.session_rules() == before and led.reached(1) == {2, 3}
