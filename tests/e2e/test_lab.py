"""The lab and the stream tool, on rules installed by hand."""

import socket

import networkx as nx
import pytest

from tests.e2e.support import need_delay, running_lab
from treecast.testbed.cables import Port
from treecast.testbed.machine import LabError
from treecast.testbed.stream import Receiver, Sender, Stream
from treecast.testbed.waiting import wait_for

GROUP = "239.1.1.1"
TAG = "push_vlan:0x8100,set_field:4101->vlan_vid"


def fork():
    """h1 and h2 on s1, which has two cables to s2 (h3) and one to s3 (h4)."""
    graph = nx.MultiGraph([("a", "b"), ("a", "b"), ("a", "c")])
    graph.nodes["a"]["hosts"] = 2
    return graph


def forward(lab, switch, actions):
    vlan = "dl_vlan=5," if actions.startswith("pop_vlan") else ""
    lab.ofctl("add-flow", switch, f"{vlan}udp,nw_dst={GROUP},actions={actions}")


def install_tree(lab):
    forward(lab, "s1", f"{TAG},output:3,output:5")
    forward(lab, "s2", "pop_vlan,output:1")
    forward(lab, "s3", "pop_vlan,output:1")


@pytest.fixture(scope="module")
def shared_lab():
    with running_lab(fork(), controller=False) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    install_tree(shared_lab)
    return shared_lab


@pytest.fixture
def own_lab(make_lab):
    lab = make_lab(fork(), controller=False)
    install_tree(lab)
    return lab


def is_down(lab, port):
    return lab.vsctl("get", "Interface", port.device, "link_state").strip() == "down"


def to_both(lab, **options):
    return Stream(lab, GROUP, senders=["h1"], receivers=["h3", "h4"], **options)


def test_full_size_tagged_packets_arrive_once_and_the_counters_agree(lab):
    before = lab.counters()
    with to_both(lab, watchers=["h2"], count=200) as stream:
        reports = stream.finish()
    for host in ("h3", "h4"):
        got = reports[host].sources["h1"]
        assert (got.received, got.first, got.lost, got.duplicated) == (200, 0, 0, 0)
    assert reports["h2"].packets == 0
    sent = {port: now.tx_bytes - before[port].tx_bytes for port, now in lab.counters().items()}
    assert sent[lab.cable("s1", "s2").src] == 200 * 1518
    assert sent[lab.cable("s1", "s2", 1).src] == 0


def test_duplicates_and_leaked_tags_are_seen(lab):
    forward(lab, "s1", f"{TAG},output:2,output:3,output:4")
    with to_both(lab, watchers=["h2"], count=50) as stream:
        reports = stream.finish()
    assert reports["h3"].sources["h1"].duplicated == 50
    assert reports["h4"].sources == {}
    assert (reports["h2"].packets, reports["h2"].tagged) == (50, 50)


def test_source_filters(lab):
    only = Receiver(lab, "h3", GROUP, include=["h1"])
    all_but = Receiver(lab, "h4", GROUP, exclude=["h1"])
    with Stream(lab, GROUP, senders=["h1", "h2"], count=50) as stream:
        stream.finish()
    assert (set(only.report().sources), set(all_but.report().sources)) == ({"h1"}, {"h2"})
    only.close()
    all_but.close()


@pytest.mark.parametrize("silently", [False, True])
def test_a_broken_cable_loses_packets_on_its_branch_alone(own_lab, silently):
    lab = own_lab
    cable = lab.cable("s1", "s2")
    with to_both(lab) as stream:
        stream.wait_until_flowing()
        cable.silence() if silently else cable.down()
        stream.wait_until_flowing("h4", more=200)
        assert is_down(lab, cable.dst) != silently
        cable.silence(False) if silently else cable.up()
        stream.wait_until_flowing()
        reports = stream.finish()
    broken = reports["h3"].sources["h1"]
    assert broken.longest_loss >= 100 and broken.gap_ms >= 100 and broken.tail == 0
    assert reports["h4"].sources["h1"].lost == 0


def test_a_stream_that_never_comes_back_counts_as_lost(own_lab):
    with to_both(own_lab) as stream:
        stream.wait_until_flowing()
        own_lab.set_host_port("h3", up=False)
        stream.wait_until_flowing("h4", more=100)
        got = stream.finish()["h3"].sources["h1"]
    assert got.lost == got.tail >= 50


def test_a_slow_link_queues_without_harm_to_others(own_lab):
    own_lab.cable("s1", "s2").set_rate(10)
    with to_both(own_lab, pps=4000, count=1000) as stream:
        reports = stream.finish()
    slow, fast = (reports[host].sources["h1"] for host in ("h3", "h4"))
    assert slow.received == fast.received == 1000
    assert slow.max_delay_ms > 500  # 1,000 packets are sent in 0.25 s, and take 1.2 s to pass
    assert fast.delay_ms < slow.delay_ms / 2


def test_delay_from_the_graph_and_set_later(make_lab):
    need_delay()
    graph = fork()
    graph.edges["a", "b", 0]["delay"] = 40
    lab = make_lab(graph, controller=False, rate_mbps=50)
    install_tree(lab)

    def least_delays():
        with to_both(lab, count=100) as stream:
            got = [report.sources["h1"] for report in stream.finish().values()]
        assert [each.received for each in got] == [100, 100]
        return [each.min_delay_ms for each in got]

    assert least_delays() == pytest.approx([43, 4], abs=4)
    lab.cable("s1", "s2").set_delay(10)
    lab.cable("s1", "s3").set_delay(25)
    assert least_delays() == pytest.approx([13, 28], abs=4)


def test_a_stopped_switch_comes_back_empty_with_its_links_still_shaped(own_lab):
    lab = own_lab
    lab.cable("s1", "s2").set_rate(20)
    lab.ofctl("add-group", "s2", "group_id=7,type=all,bucket=output:1")
    lab.ofctl("add-meter", "s2", "meter=3,kbps,band=type=drop,rate=500")
    assert [len(rules("s2")) for rules in (lab.flows, lab.groups, lab.meters)] == [1, 1, 1]
    lab.stop_switch("s2")
    assert is_down(lab, lab.cable("s1", "s2").src)
    assert {port.switch for port in lab.counters()} == {"s1", "s3"}
    assert lab.flows("s2") == []
    lab.start_switch("s2")
    assert lab.flows("s2") == lab.groups("s2") == lab.meters("s2") == []
    assert "rate 20Mbit" in lab.run("tc", "class", "show", "dev", "s2-eth2")
    install_tree(lab)
    with to_both(lab) as stream:
        stream.wait_until_flowing()


def test_a_moved_host_keeps_its_programs(own_lab):
    receiver = Receiver(own_lab, "h2", GROUP)
    own_lab.move_host("h2", "s3")
    assert own_lab.host_port("h2") == Port("s3", 3)
    assert own_lab.counters()[Port("s3", 3)].rx_packets >= 1  # its announcement
    forward(own_lab, "s3", "pop_vlan,output:3")
    Sender(own_lab, "h1", GROUP)
    receiver.wait_for(source="h1")


def test_switches_call_every_controller_that_they_are_given(own_lab):
    with own_lab.open_socket() as one, own_lab.open_socket() as other:
        for port, listener in enumerate((one, other), 7000):
            listener.bind(("127.0.0.1", port))
            listener.listen()
            listener.settimeout(20)
        own_lab.connect("tcp:127.0.0.1:7000", "tcp:127.0.0.1:7001")
        for listener in (one, other):
            with listener.accept()[0] as switch:
                assert switch.recv(2, socket.MSG_WAITALL) == b"\x04\x00"  # OpenFlow 1.3 hello


def test_labs_do_not_see_each_other(lab, own_lab):
    own_lab.ofctl("del-flows", "s1")
    stranger = Receiver(own_lab, "h3", GROUP, join=False)
    with to_both(lab, count=20) as stream:
        wait_for(lambda: stream.receivers["h3"].received() == 20, "the packets")
    assert stranger.report().packets == 0


def test_a_failed_program_is_reported_in_its_own_words(lab):
    with pytest.raises(LabError, match=r"ip link show 'no such' failed: .*no such"):
        lab.run("ip", "link", "show", "no such", host="h1")
