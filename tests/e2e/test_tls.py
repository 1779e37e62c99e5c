"""OpenFlow over TLS, between Open vSwitch and the stock ``ryu-manager``."""

import networkx as nx

from tests.controller.process import make_certificate
from tests.e2e.support import need
from treecast.testbed.stream import Stream


def test_switches_are_controlled_over_tls(make_lab, tmp_path):
    need(openssl="openssl")
    ours, theirs = (make_certificate(tmp_path, name) for name in ("controller", "switches"))
    lab = make_lab(nx.path_graph(3), controller=False)
    controller = lab.add_controller(start=False)
    flags = "--ctl-cert", ours[0], "--ctl-privkey", ours[1], "--ca-certs", theirs[0]
    controller.command += tuple(map(str, flags))
    controller.start()
    lab.vsctl("set-ssl", theirs[1], theirs[0], ours[0])
    lab.connect(f"ssl:127.0.0.1:{controller.openflow_port}")
    lab.wait_for_discovery()

    group = lab.api.create_session(sources=lab.ips("h1"), destinations=lab.ips("h3"))["group"]
    with Stream(lab, group, senders=["h1"], receivers=["h3"], pps=200, count=100) as stream:
        assert stream.finish()["h3"].sources["h1"].received == 100
    assert "Traceback" not in controller.log()
