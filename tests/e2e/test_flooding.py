"""Real switches flood each frame once, with or without a controller, and never in a loop."""

import random
import time

import networkx as nx

from tests.e2e.scenes import assert_whole, burst, create, lab_fixtures, ladder, settle
from tests.e2e.wires import (
    MARK,
    PlainSwitch,
    Taps,
    assert_flooded,
    broadcasting,
    marked,
    new_cable,
    plug,
    roles,
    wait_until_flooded,
)
from tests.fake import frames
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(ladder())

KINDS = "broadcast", "224.0.0.251", "ff02::fb", "GOOSE", "PTP", "unknown unicast"


def every_kind(lab, host):
    untagged = [marked(lab, host, kind) for kind in KINDS]
    untagged.append(marked(lab, host, "broadcast", bytes(1500 - len(MARK))))
    return [frames.tagged(frame, vlan) for frame in untagged for vlan in (None, 10)]


def test_every_kind_of_frame_arrives_once_and_arp_works_with_the_controller_dead(lab):
    assert_flooded(lab, "h1", every_kind(lab, "h1"))
    lab.controller.kill()
    assert_flooded(lab, "h8", every_kind(lab, "h8"))
    lab.run("ip", "neighbour", "flush", "all", host="h2")
    assert " 3 received, 0%" in lab.run("ping", "-c3", "-i0.05", lab.ip("h4"), host="h2")


def test_known_unicast_takes_a_shortest_path_and_reaches_nobody_else(lab):
    for one, other, links in ("h4", "h6", 2), ("h2", "h5", 1), ("h3", "h6", 1):
        lab.run("ping", "-c2", "-i0.3", lab.ip(other), host=one)
        frame = frames.ethernet(lab.hosts[other].mac, lab.hosts[one].mac, 0x88B5, MARK.ljust(1400))
        with Taps(lab) as taps:
            before = lab.counters()
            lab.inject(one, *[frame] * 100)
            heard = taps.finish([other], [frame])
        assert {host: got for host, got in heard.items() if got} == {other: {frame: 100}}
        busy = {p for p, now in lab.counters().items() if now.tx_bytes - before[p].tx_bytes > 10**5}
        assert len(busy) == links + 1


def test_a_storm_is_cut_down_at_its_port_and_others_are_still_heard(make_lab):
    lab = make_lab(nx.path_graph(3), settings={"TREECAST_STORM_PPS": "100"})
    storm, other = marked(lab, "h1", "broadcast"), marked(lab, "h2", "broadcast")
    with Taps(lab) as taps:
        started = time.monotonic()
        for _ in range(20):
            lab.inject("h1", *[storm] * 100)
            lab.inject("h2", other)
        heard = taps.finish()["h3"]
    assert 100 <= heard[storm] <= 100 * (2 + time.monotonic() - started) and heard[other] == 20


def test_no_frame_arrives_twice_through_cuts_new_cables_and_restarts(make_lab):
    lab, dice = make_lab(ladder()), random.Random(0)

    def flap():
        (cable := dice.choice(lab.cables)).down()
        time.sleep(dice.choice([0, 0.03, 0.3]))
        cable.up()

    def add_cable():
        for end in new_cable(lab):
            plug(lab, end, dice.choice([*lab.switches]))

    def fall_silent():
        (cable := dice.choice(lab.cables)).silence()
        wait_for(lambda: cable not in lab.discovered(), "the link to be lost")
        cable.silence(False)

    def reboot():
        lab.stop_switch(name := dice.choice([*lab.switches]))
        lab.start_switch(name)

    def add_cable_with_no_controller():
        lab.controller.kill()
        add_cable()
        lab.controller.start()

    events = [flap] * 6 + [add_cable] * 2 + [fall_silent, reboot, add_cable_with_no_controller]
    with broadcasting(lab, "h1", "h5", "h8"):
        for event in dice.sample(events, len(events)):
            event()
            lab.wait_for_discovery()
        wait_until_flooded(lab, "h1")
    assert_flooded(lab, "h1", every_kind(lab, "h1"))


def test_a_plain_switch_on_two_of_ours_makes_no_loop_and_fails_over(make_lab):
    lab = make_lab(ladder())
    plain = PlainSwitch(lab, {"h4": None, "h8": None})
    with broadcasting(lab, "h1", "h4"):
        ports = [plain.connect(switch) for switch in ("s1", "s6")]
        now = settle(lambda: roles(lab), lambda now: all(map(now.get, ports)))
        assert sorted(map(now.get, ports)) == ["blocked", "edge"]
        lab.controller.restart()
        lab.wait_for_discovery()
    for sender in "h2", "h8":
        assert_flooded(lab, sender, every_kind(lab, sender))
    create(lab, "h3", "h4")
    assert burst(lab, "h3", "h4")["h4"].packets == 60

    [in_use] = [port for port in ports if now[port] == "edge"]
    with broadcasting(lab, "h1", "h4"):
        lab.run("ip", "link", "delete", plain.uplinks[in_use])
        wait_until_flooded(lab, "h2")
    settle(lambda: burst(lab, "h3", "h4", count=5)["h4"].packets, lambda packets: packets == 5)


def test_without_bridging_the_rest_is_left_to_other_applications(make_lab):
    lab = make_lab(nx.path_graph(2), settings={"TREECAST_BRIDGING": "false"})
    sent = every_kind(lab, "h1")
    with Taps(lab) as taps:
        lab.inject("h1", *sent)
        assert not taps.finish()["h2"]
    lab.run("ping", "-c1", "-w10", lab.ip("h2"), host="h1")
    create(lab, "h1", "h2")
    assert_whole(burst(lab, "h1"), h2="h1")
    for switch in lab.switches:
        lab.ofctl("add-flow", switch, "priority=1,actions=flood")
    assert_flooded(lab, "h1", sent)
