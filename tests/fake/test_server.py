import socket
from contextlib import ExitStack

import networkx as nx
import pytest

from tests.fake import Network, Server, ServerProcess, frames
from tests.fake.messages import DP, Channel, flow, ofp, out, packet_out, parser


class Controller:
    def __init__(self, cleanup):
        self.cleanup = cleanup
        self.listener = cleanup.enter_context(socket.socket())
        self.listener.bind(("127.0.0.1", 0))
        self.listener.settimeout(30)
        self.port = self.listener.getsockname()[1]

    def accept(self, count):
        self.listener.listen(1)
        channels = {}
        for _ in range(count):
            channel = Channel(self.listener.accept()[0])
            self.cleanup.callback(channel.close)
            channels[channel.ask(parser.OFPFeaturesRequest(DP))[0].datapath_id] = channel
        return channels


@pytest.fixture
def controllers():
    with ExitStack() as cleanup:
        yield Controller(cleanup), Controller(cleanup)


def test_every_switch_reaches_every_controller_through_a_short_queue(controllers):
    with Server(Network(nx.path_graph(60)), [each.port for each in controllers]):
        first, second = (each.accept(60) for each in controllers)
        assert first.keys() == second.keys() == set(range(1, 61))
        second[2].ask(flow(out(ofp.OFPP_CONTROLLER)))
        probe = frames.ethernet("01:80:c2:00:00:0e", frames.NO_MAC, 0x88CC, b"probe")
        first[1].ask(packet_out(probe, out(2)))
        assert first[2].read().data == second[2].read().data == probe


def test_switches_reconnect(controllers):
    controller, _ = controllers
    with Server(Network(nx.path_graph(2)), [controller.port]) as server:
        channels = controller.accept(2)
        server.call(Network.fail, 2)
        assert channels[1].read().desc.state == ofp.OFPPS_LINK_DOWN
        with pytest.raises(EOFError):
            channels[2].read()
        channels[1].close()
        assert controller.accept(1).keys() == {1}
        server.call(Network.revive, 2)
        assert controller.accept(1).keys() == {2}


def test_a_slow_controller_loses_nothing(controllers):
    controller, _ = controllers
    with Server(Network(nx.path_graph(1)), [controller.port]) as server:
        channel = controller.accept(1)[1]
        channel.ask(flow(out(ofp.OFPP_CONTROLLER)))
        with server.paused() as network:
            for _ in range(200):
                network.hosts["10.0.0.1"].send_udp("239.1.1.1", bytes(60_000))
        assert len(channel.ask()) == 200


def test_a_process_of_its_own(controllers):
    controller, _ = controllers
    with ServerProcess(nx.path_graph(2), [controller.port]) as server:
        controller.accept(2)[2].ask(flow(out(1)))
        assert len(server.call(Network.snapshot)[2].flows) == 1
        with pytest.raises(KeyError):
            server.call(Network.fail, 3)
    assert server.process.exitcode == 0
