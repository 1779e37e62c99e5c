"""Treecast's topologies and controller under Mininet's own command."""

import json
import subprocess
from contextlib import closing

import pytest

from tests.e2e.support import need
from treecast.testbed.controller_process import ControllerProcess
from treecast.testbed.ovs import OpenVSwitch
from treecast.testbed.sandbox import Sandbox
from treecast.testbed.waiting import wait_for
from treecast.topologies import mininet_topos

# As it comes, mn raises machine-wide limits, and answers an error by killing processes by name.
HARMLESS = """
from mininet.net import Mininet
Mininet.inited = True
def cleanup(): pass
"""


@pytest.fixture
def sandbox():
    need(mn="mininet")
    with closing(Sandbox()) as sandbox:
        yield sandbox


def start_mn(sandbox, topology, *flags):
    (harmless := sandbox.folder / "harmless.py").write_text(HARMLESS)
    datapath = "user" if OpenVSwitch(sandbox).datapath == "netdev" else "kernel"
    return sandbox.spawn(
        *("mn", "--custom", harmless, "--custom", mininet_topos.__file__, "--topo", topology),
        *("--switch", f"ovs,protocols=OpenFlow13,datapath={datapath}", *flags),
        stdin=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={"HOME": str(sandbox.folder)},
    )


@pytest.mark.parametrize(
    ("topology", "hosts", "links"),
    [
        ("regular,4,degree=3", 4, 6),
        ("single,3", 3, 0),
        ("linear,4", 4, 3),
        ("tree,2,2", 4, 2),
        ("torus,3,3", 9, 18),
    ],
)
def test_pingall_and_a_broadcast_with_random_mac_addresses(sandbox, topology, hosts, links):
    controller = ControllerProcess(sandbox, 0, {})

    def is_ready():
        network = controller.api.topology()
        ports = [port for switch in network["switches"] for port in switch["ports"]]
        return (
            len(network["links"]) == links
            and sum(bool(p["role"]) for p in ports) >= hosts + 2 * links
        )

    with closing(controller.relay):
        controller.start(wait=False)
        mn = start_mn(sandbox, topology, "--controller", "remote,port=6653")
        controller.wait_until_healthy()
        wait_for(is_ready, "discovery", 60)
        answer = "py [h.cmd('sysctl net.ipv4.icmp_echo_ignore_broadcasts=0') for h in net.hosts]"
        ping = "py net.hosts[0].cmd('ping -b -c2 10.255.255.255')"
        output = mn.communicate(f"pingall\n{answer}\n{ping}\n", timeout=60)[0]
    pairs = hosts * (hosts - 1)
    assert f"0% dropped ({pairs}/{pairs} received)" in output
    assert output.count("icmp_seq=1 ") == hosts


def test_a_file_is_wired_as_in_the_lab(sandbox):
    network = {"nodes": [{"id": "a", "hosts": 2}, {"id": "b"}], "edges": []}
    network["edges"].append({"source": "a", "target": "b"})
    (file := sandbox.folder / "two.json").write_text(json.dumps(network))
    mn = start_mn(sandbox, f"file,{file}", "--controller", "none")
    output = mn.communicate("net\nh3 ip route\n", timeout=60)[0]
    assert "s1-eth2:h2-eth0 s1-eth3:s2-eth2" in output
    assert "src 10.0.0.3" in output and "224.0.0.0/4 dev h3-eth0" in output


def test_a_bad_topology_is_refused_in_one_line(sandbox):
    mn = start_mn(sandbox, "fat-tree,3", "--controller", "none")
    output = mn.communicate(timeout=60)[0]
    assert mn.returncode == 1 and "needs an even k" in output and "Exception" not in output
