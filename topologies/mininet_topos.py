"""Treecast's topologies for Mininet's own command:

    sudo mn --custom topologies/mininet_topos.py --topo fat-tree,4 \\
        --switch ovs,protocols=OpenFlow13 --controller remote

``--topo`` takes ``testbed``, a generator with its arguments, or ``file,PATH``.

A distribution's ``mn`` runs on the system's Python, which has neither Treecast nor NetworkX. So
this file imports only Mininet, and asks the Python that Treecast is installed in for the wiring.
"""

import inspect
import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from mininet.node import Host
from mininet.topo import Topo


class MulticastHost(Host):
    """A host that can send and receive IPv4 multicast through any Open vSwitch datapath."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        self.pexec(["sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1"])

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        interface = self.defaultIntf().name
        # The userspace datapath forwards a checksum that was left to the hardware unfinished.
        self.pexec(["ethtool", "-K", interface, "tx", "off"])
        self.pexec(["ip", "route", "add", "224.0.0.0/4", "dev", interface])
        # It has no default route, so it would take a querier's address for a forged one.
        self.pexec(
            ["sysctl", "-qew", *(f"net.ipv4.conf.{n}.rp_filter=0" for n in ("all", interface))]
        )
        return result


def _treecast_python() -> str:
    this_file = Path(inspect.getfile(_treecast_python)).resolve()  # mn sets no __file__
    for folder in this_file.parents:
        for environment in (folder, folder / ".venv"):
            if (environment / "pyvenv.cfg").exists():
                return str(environment / "bin" / "python")
    return sys.executable


class TreecastTopo(Topo):
    """Anything that ``treecast.read`` takes, wired and addressed as in ``treecast lab``."""

    def build(self, *words: object, **named: object) -> None:
        topology = ":".join([*map(str, words), *(f"{k}={value}" for k, value in named.items())])
        command = [_treecast_python(), "-P", "-m", "treecast.topologies.wiring", topology]
        answer = subprocess.run(command, stdout=subprocess.PIPE, check=False)
        if answer.returncode:
            sys.exit(answer.returncode)  # mn answers an exception by deleting every bridge
        wiring = json.loads(answer.stdout)
        for switch in wiring["switches"]:
            self.addSwitch(switch["name"], dpid=switch["dpid"])
        for host in wiring["hosts"]:
            self.addHost(host["name"], cls=MulticastHost, ip=f"{host['ip']}/8", mac=host["mac"])
            self.addLink(host["name"], host["switch"], port1=0, port2=host["port"])
        for link in wiring["links"]:
            self.addLink(link["src"], link["dst"], port1=link["src_port"], port2=link["dst_port"])


_GENERATORS = ("testbed", "fat-tree", "random", "regular", "scale-free", "waxman", "doar-leslie")
topos = {"file": TreecastTopo, **{name: partial(TreecastTopo, name) for name in _GENERATORS}}
