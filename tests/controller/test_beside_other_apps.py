"""Treecast reads the switches' sockets itself; other apps must still get what is theirs."""

import re

import networkx as nx

from tests.controller.process import RYU_MANAGER, Controller
from treecast.testbed.waiting import wait_for

APP = """
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls

class Neighbour(RyuApp):
    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def ask(self, event):
        switch = event.msg.datapath
        if event.msg.data[12:14] == bytes([8, 6]):
            switch.send_msg(switch.ofproto_parser.OFPPortStatsRequest(switch))
            switch.send_barrier()

    @set_ev_cls([ofp_event.EventOFPPortStatsReply, ofp_event.EventOFPBarrierReply], MAIN_DISPATCHER)
    def note(self, event):
        self.logger.info("neighbour: %s of %d", type(event.msg).__name__, event.msg.datapath.id)
"""


def test_another_app_gets_packets_and_its_own_replies_only(tmp_path):
    (app := tmp_path / "neighbour.py").write_text(APP)
    controller = Controller(tmp_path, command=[*RYU_MANAGER, str(app)])
    with controller, controller.switches(nx.path_graph(3)) as server:
        server.call(lambda network: network.hosts["10.0.0.2"].announce())
        wait_for(lambda: "neighbour: OFPBarrierReply" in controller.log(), "the other app's reply")
        wait_for(lambda: controller.api.topology()["hosts"], "the host")
        heard = re.findall("neighbour: (.*)", controller.log())
        assert heard == ["OFPPortStatsReply of 2", "OFPBarrierReply of 2"]
        assert [host["ip"] for host in controller.api.topology()["hosts"]] == ["10.0.0.2"]
