"""Fake OpenFlow 1.3 switches, cables and hosts. They share no code with Treecast or Ryu.

In one process, with no sockets:

    network = Network(networkx.cycle_graph(4), clock)
    connection = network.switches[1].connect(replies.append)
    connection.feed(hello + flow_mod)
    assert network.trace("10.0.0.1", "239.1.1.1").copies == {"10.0.0.3": 1}

Against a controller that listens on loopback (`ServerProcess` runs the same in its own process):

    with Server(network, [6653]) as server:
        with server.paused():
            network.cut(network.cable(1, 2))

Where the specification leaves a choice, the fake does as Open vSwitch does. It is stricter in
checking chains of groups, and it refuses what it does not implement. Meters drop nothing.
"""

from tests.fake.host import Host
from tests.fake.network import Network
from tests.fake.packet import Cable, Packet
from tests.fake.process import ServerProcess
from tests.fake.server import Server
from tests.fake.switch import Connection, Role, Switch
from tests.fake.tables import GroupType, Limits
from tests.fake.wire import Error, Type

__all__ = [
    "Cable",
    "Connection",
    "Error",
    "GroupType",
    "Host",
    "Limits",
    "Network",
    "Packet",
    "Role",
    "Server",
    "ServerProcess",
    "Switch",
    "Type",
]
