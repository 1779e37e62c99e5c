"""Treecast's rules are put back when they vanish; other applications' rules are not its own."""

import socket
from pathlib import Path

import networkx as nx
import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_recovered,
    assert_whole,
    burst,
    create,
    lab_fixtures,
    ladder,
    link_of,
    refusal,
    route,
    rules,
    rules_without_ids,
    set_link,
    start_controller,
    stream,
    wait_for_rules,
    wait_for_session,
)
from treecast.testbed.agents.common import enlarge, waiting_packets
from treecast.testbed.controller_process import default_command

shared_lab, lab = lab_fixtures(ladder())

FIRST_GROUP_ID = 0x7C570000


def reconnect_empty(lab, switch):
    lab.ovs.set_controllers([switch], [])  # Open vSwitch empties it
    assert lab.flows(switch) == []
    lab.ovs.set_controllers([switch], [lab.controller.target])


TAMPERINGS = {
    "all flows deleted": lambda lab, switch: lab.ofctl("del-flows", switch),
    "groups deleted": lambda lab, switch: lab.ofctl("del-groups", switch),
    "meters deleted": lambda lab, switch: lab.ofctl("del-meters", switch),
    "flow changed": lambda lab, s: lab.ofctl("mod-flows", s, f"ip,nw_dst={GROUP},actions=drop"),
    "reconnected empty": reconnect_empty,
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_a_switchs_rules_are_restored(lab, tampering):
    create(lab, "h2", "h1 h3", bandwidth_mbps=50)
    installed = rules_without_ids(lab, "s2")
    with stream(lab, "h2", "h1 h3") as flow:
        flow.wait_until_flowing()
        TAMPERINGS[tampering](lab, "s2")
        wait_for_rules(lab, installed, "s2", read=rules_without_ids)
        flow.wait_until_flowing()
        for report in flow.finish().values():
            assert_recovered(report, "h2")


def test_other_applications_rules_outlast_sessions_and_a_restart(lab):
    bare = rules(lab, "s2")
    lab.ofctl("add-group", "s2", "group_id=1,type=all,bucket=output:1")
    lab.ofctl("add-group", "s2", "group_id=2,type=all,bucket=output:1")
    lab.ofctl("add-meter", "s2", "meter=1,kbps,band=type=drop,rate=500")
    lab.ofctl("add-flow", "s2", "cookie=0x77,priority=5,ipv6,actions=meter:1,group:1")
    lab.ofctl("add-flow", "s2", "table=3,udp,nw_dst=239.9.9.9,actions=output:1")
    foreign = rules(lab, "s2") - bare
    try:
        create(lab, "h2", "h1 h3", bandwidth_mbps=50)
        lab.controller.kill()
        lab.ofctl("add-group", "s2", f"group_id={FIRST_GROUP_ID + 1},type=all,bucket=output:1")
        lab.controller.start()
        lab.wait_for_discovery()
        create(lab, "h2", "h3 h5", group="239.1.1.2")  # an id that a stale group has
        assert_whole(burst(lab, "h2", "h1 h3 h5", "239.1.1.2"), h3="h2", h5="h2")
        assert_whole(burst(lab, "h2", "h1 h3 h5"), h1="h2", h3="h2")
        for session in lab.api.sessions():
            lab.api.delete_session(session["id"])
        assert len(foreign) == 5
        wait_for_rules(lab, bare | foreign, "s2")
    finally:
        lab.ofctl("del-flows", "s2", "table=3")
        lab.ofctl("del-meter", "s2", "meter=1")
        for group in (1, 2):
            lab.ofctl("del-groups", "s2", f"group_id={group}")


def test_a_full_disk_fails_requests_but_not_repairs(make_lab, tmp_path):
    lab = make_lab(ladder(), controller=False)
    on_small_disk = 'mount -t tmpfs -o size=256k tmpfs "$0" && exec "$@"'
    command = ("unshare", "--mount", "sh", "-c", on_small_disk, tmp_path, *default_command())
    start_controller(lab, command, TREECAST_STATE=str(tmp_path / "state"))
    session = create(lab, "h1", "h3")
    installed = rules(lab)
    filler = Path(f"/proc/{lab.controller.process.pid}/root{tmp_path}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(256 << 10))

    with stream(lab, "h1", "h3", "h7") as flow:
        assert refusal(create, lab, "h2", "h5")["status"] == 507
        assert refusal(lab.api.join, session["id"], lab.ip("h7"))["status"] == 507
        assert refusal(lab.api.delete_session, session["id"])["status"] == 507
        assert refusal(set_link, lab, "s1", "s2", drained=True)["status"] == 507
        assert not link_of(lab, "s1", "s2")["drained"]
        assert [route(each) for each in lab.api.sessions()] == [route(session)]
        wait_for_rules(lab, installed)
        flow.wait_until_flowing()
        assert_whole(flow.reports(), h3="h1")
        lab.cable("s2", "s3").down()
        flow.wait_until_flowing()
        filler.unlink()
        lab.api.join(session["id"], lab.ip("h7"))
        flow.wait_until_flowing("h7")


def test_a_foreign_group_that_the_framework_cannot_parse_holds_up_no_request(lab):
    bucket = "bucket=actions=controller(userdata=01.02,meter_id=1)"
    lab.ofctl("add-meter", "s2", "meter=1,pktps,band=type=drop,rate=10")
    lab.ofctl("add-group", "s2", f"group_id=5,type=all,{bucket}")
    lab.controller.restart()  # which reads every switch's groups
    lab.wait_for_discovery()
    create(lab, "h1", "h3")
    assert_whole(burst(lab, "h1"), h3="h1")
    lab.ofctl("del-groups", "s2", "group_id=5")
    lab.ofctl("del-meter", "s2", "meter=1")


@pytest.mark.parametrize("flag", ["forward", "receive"])
def test_a_port_that_is_told_not_to_forward_counts_as_down(lab, flag):
    session, port = create(lab, "h1", "h3"), lab.cable("s2", "s3").src
    lab.ofctl("mod-port", port.switch, port.number, f"no-{flag}")
    wait_for_session(lab, session, lambda now: "s2>s3" not in route(now))
    assert f"port {lab.switches[port.switch].dpid}:{port.number} is down" in lab.controller.log()
    assert_whole(burst(lab, "h1"), h3="h1")
    lab.ofctl("mod-port", port.switch, port.number, flag)


def test_a_bridges_own_interface_can_be_a_host(make_lab):
    lab = make_lab(nx.path_graph(3))
    lab.run("ip", "address", "add", "10.0.0.200/8", "dev", "s3")
    lab.run("ethtool", "-K", "s3", "tx", "off")
    lab.run("ip", "link", "set", "s3", "up")
    lab.run("ping", "-c1", "-w10", "10.0.0.200", host="h1")
    lab.api.create_session(group=GROUP, sources=lab.ips("h1"), destinations=["10.0.0.200"])
    with enlarge(lab.open_socket(socket.AF_INET, socket.SOCK_DGRAM)) as udp:
        udp.bind((GROUP, 5001))
        membership = socket.inet_aton(GROUP) + socket.inet_aton("10.0.0.200")
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        burst(lab, "h1", "h2")
        assert len(list(waiting_packets(udp))) == 60
