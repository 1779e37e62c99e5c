"""A Mininet network with its own namespace, Open vSwitch and controller.

    with Lab(treecast.read("testbed"), rate_mbps=50) as lab:
        lab.api.create_session(sources=[lab.ip("h1")], destinations=[lab.ip("h9")])
        lab.cable("s1", "s2").down()
        lab.run("ping", "-c1", lab.ip("h9"), host="h1")

Switches and hosts go by the names that ``treecast.topologies.wiring`` gives them.
"""

import re
import socket
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

from treecast.algorithms.errors import InvalidInput
from treecast.testbed.cables import Cable, Port
from treecast.testbed.client import Client, Json
from treecast.testbed.controller_process import ControllerProcess, Settings
from treecast.testbed.machine import LabError, require_lab
from treecast.testbed.nodes import LabNet
from treecast.testbed.ovs import Counters, OpenVSwitch
from treecast.testbed.relay import relay_out
from treecast.testbed.sandbox import Process, Sandbox
from treecast.testbed.waiting import wait_for
from treecast.topologies.wiring import wire

_ARP_REQUEST = bytes.fromhex("0806 0001 0800 06 04 0001")
_QOS = ("delay_ms", "jitter_ms", "loss")
_MAX_DELAY_MS = 1000


def _check_delay(delay_ms: float) -> None:
    if delay_ms > _MAX_DELAY_MS:
        raise InvalidInput(
            f"a link's delay is {delay_ms:g} ms, and a lab emulates up to {_MAX_DELAY_MS}; "
            "--no-delay leaves delays out"
        )


class Lab:
    """Emulates a graph of switches while its ``with`` block lasts.

    A link is shaped to its ``capacity_mbps``, else to ``rate_mbps``, else not at all, and delayed
    by its ``delay_ms`` or ``delay`` unless ``delay`` is false. Hosts' own links are neither.
    With ``ipv6``, hosts have IPv6 addresses too. With ``bfd``, switches watch their cables.

    With ``controller``, the block begins once a controller with these ``settings`` has discovered
    every link and been told its capacity and cost; ``port`` is where the machine should reach
    its API. Without, the switches stay empty until ``ofctl`` or ``add_controller`` fills them.
    """

    def __init__(
        self,
        graph: Any,
        *,
        rate_mbps: float | None = None,
        delay: bool = True,
        controller: bool = True,
        settings: Settings | None = None,
        port: int = 0,
        ipv6: bool = False,
        bfd: bool = False,
    ) -> None:
        self.graph, self._ipv6, self._bfd = graph, ipv6, bfd
        self._wiring = wire(graph)
        self.switches = {switch.name: switch for switch in self._wiring.switches}
        self.hosts = {host.name: host for host in self._wiring.hosts}
        self.cables: list[Cable] = []
        self.controllers: list[ControllerProcess] = []
        self._rate_mbps, self._delay, self._port = rate_mbps, delay, port
        self._first_settings = (settings or {}) if controller else None
        self._targets: list[str] = []
        self._stopped: set[str] = set()
        self._cleanup = ExitStack()
        if delay:
            _check_delay(max((link.delay_ms or 0 for link in self._wiring.links), default=0))

    def __enter__(self) -> Self:
        require_lab()
        try:
            self._start()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def _start(self) -> None:
        self.net = LabNet()
        self._cleanup.callback(self.net.release)
        self.sandbox = Sandbox()
        self._cleanup.callback(self.sandbox.close)
        if self._first_settings is not None:
            self.add_controller(self._first_settings, start=False).start(wait=False)
        self.ovs = OpenVSwitch(self.sandbox)
        self._lay_out()
        self._add_bridges(*self.switches)
        if self.controllers:
            self.controller.wait_until_healthy()
            self.connect(self.controller)
            self.describe_links()
        for host in self.hosts if self._ipv6 else ():
            self._enable_ipv6(host)

    def _enable_ipv6(self, host: str) -> None:
        device = self.interface(host)
        settings = (f"net.ipv6.conf.{device}.{name}=0" for name in ("accept_dad", "disable_ipv6"))
        self.run("sysctl", "-qw", *settings, host=host)
        self.run("ip", "address", "add", f"{self.ipv6(host)}/64", "dev", device, host=host)

    def _lay_out(self) -> None:
        sandbox, net = self.sandbox, self.net
        for name, switch in self.switches.items():
            net.addSwitch(name, dpid=switch.dpid, sandbox=sandbox, power=self._power)
        for name, host in self.hosts.items():
            pid = net.addHost(name, ip=f"{host.ip}/8", mac=host.mac, sandbox=sandbox).pid
            sandbox.adopt(pid)
            peer = ("peer", "name", self.interface(name), "netns", pid)
            sandbox.run("ip", "link", "add", self.host_port(name).device, "type", "veth", *peer)
            net.addLink(name, host.switch, 0, host.port, addr1=None, addr2=None)
        for link in self._wiring.links:
            self.cables.append(Cable(sandbox, self.ovs, link, self._rate_mbps, self._delay))
            net.addLink(link.src, link.dst, link.src_port, link.dst_port, addr1=None, addr2=None)
        net.build()

    def _ports(self, *switches: str) -> list[Port]:
        ports = [*map(self.host_port, self.hosts), *(end for c in self.cables for end in c.ends)]
        return [port for port in ports if port.switch in switches]

    def _add_bridges(self, *names: str) -> None:
        ports = [(port.switch, port.device, port.number) for port in self._ports(*names)]
        self.ovs.add_bridges({name: self.switches[name].dpid for name in names}, ports)
        if self._bfd:
            self.ovs.enable_bfd(e.device for c in self.cables for e in c.ends if e.switch in names)

    # Controllers

    @property
    def controller(self) -> ControllerProcess:
        """The first controller."""
        if not self.controllers:
            raise LabError("this lab has no controller of its own")
        return self.controllers[0]

    @property
    def api(self) -> Client:
        return self.controller.api

    def add_controller(
        self, settings: Settings | None = None, *, start: bool = True
    ) -> ControllerProcess:
        """Add a controller. The switches know nothing of it before ``connect``."""
        index = len(self.controllers)
        added = ControllerProcess(self.sandbox, index, settings or {}, 0 if index else self._port)
        self._cleanup.callback(added.relay.close)
        self.controllers.append(added)
        if start:
            added.start()
        return added

    def connect(self, *controllers: ControllerProcess | str) -> None:
        """Point the switches at these controllers, or targets such as ``tcp:127.0.0.1:6653``.

        Open vSwitch empties a switch that gains its first controller or loses its last.
        """
        self._targets = [c if isinstance(c, str) else c.target for c in controllers]
        self.ovs.set_controllers(self.switches.keys() - self._stopped, self._targets)

    def outside_target(self, host: str, port: int) -> str:
        """Return a target for ``connect`` that leads to a controller outside the lab."""
        relay = relay_out(self.sandbox, host, port)
        self._cleanup.callback(relay.close)
        return f"tcp:127.0.0.1:{relay.port}"

    def discovered(self, api: Client | None = None) -> dict[Cable, Json]:
        """Return the controller's entry for each cable that it knows now."""
        links = (api or self.api).topology()["links"]
        return {cable: link for link in links if (cable := self.cable_of(link))}

    def wait_for_discovery(self, api: Client | None = None, timeout: float = 120) -> None:
        """Wait until the controller knows every switch and cable, and floods to every host."""

        def complete() -> bool:
            if api is None:
                self.controller.require_running()
            known = {s["dpid"]: s["ports"] for s in (api or self.api).topology()["switches"]}
            if any(switch.dpid not in known for switch in self.switches.values()):
                return False
            up = (port for ports in known.values() for port in ports if port["up"])
            settled = all(port["role"] for port in up if "role" in port)
            return settled and len(self.discovered(api)) == len(self.cables)

        wait_for(complete, "the controller to discover the network", timeout, interval=0.1)

    def describe_links(self, api: Client | None = None, *, qos: bool = False) -> None:
        """Wait for discovery, then tell the controller each link's capacity and cost.

        With ``qos`` it is also told the graph's delay, jitter and loss, which it else measures.
        """
        self.wait_for_discovery(api)
        for cable, link in self.discovered(api).items():
            facts = {"capacity_mbps": cable.rate_mbps, "cost": cable.link.cost}
            facts = {name: value for name, value in facts.items() if value != link.get(name)}
            if qos:
                facts |= {name: getattr(cable.link, name) for name in _QOS}
            if known := {name: value for name, value in facts.items() if value is not None}:
                (api or self.api).change_link(link["id"], **known)

    def introduce(self, api: Client | None = None) -> None:
        """Let the controller know all that the graph says of the links, and where each host is."""
        self.describe_links(api, qos=True)
        for host in self.hosts:
            self.announce(host)

    # Hosts

    def ip(self, host: str) -> str:
        return self.hosts[host].ip

    def ipv6(self, host: str) -> str:
        return f"fd00::{host.removeprefix('h')}"

    def ips(self, *hosts: str) -> list[str]:
        return [self.ip(host) for host in hosts]

    def host_name(self, name: str) -> str:
        """Return the host that the REST API calls so; a stranger's name is returned as it is."""
        for host in self.hosts.values():
            port = f"{self.switches[host.switch].dpid}:{host.port}"
            if name in (host.ip, self.ipv6(host.name), host.mac, port):
                return host.name
        return name

    def interface(self, host: str) -> str:
        return f"{host}-eth0"

    def host_port(self, host: str) -> Port:
        return Port(self.hosts[host].switch, self.hosts[host].port)

    def _pid(self, host: str | None) -> int | None:
        return None if host is None else self.net[host].pid

    def run(self, *argv: object, host: str | None = None, **options: Any) -> str:
        """Run a program on a host, or else beside the switches, and return its output.

        It takes ``input`` and ``timeout``. A failure raises ``LabError`` unless ``check=False``.
        """
        return self.sandbox.run(*argv, inside=self._pid(host), **options)

    def spawn(self, *argv: object, host: str | None = None, **options: Any) -> Process:
        """Start a program, with ``Popen``'s options. It ends with the lab at the latest."""
        return self.sandbox.spawn(*argv, inside=self._pid(host), **options)

    def open_socket(self, *kind: int, host: str | None = None) -> socket.socket:
        """Return ``socket.socket(*kind)`` on a host, or else beside the switches."""
        return self.sandbox.open_socket(*kind, inside=self._pid(host))

    def inject(self, host: str, *frames: bytes) -> None:
        """Send Ethernet frames from a host just as they are."""
        with self.open_socket(socket.AF_PACKET, socket.SOCK_RAW, host=host) as raw:
            raw.bind((self.interface(host), 0))
            for frame in frames:
                raw.send(frame)

    def announce(self, host: str) -> None:
        """Send a gratuitous ARP, as a host does when it is plugged in."""
        mac = bytes.fromhex(self.hosts[host].mac.replace(":", ""))
        address = socket.inet_aton(self.ip(host))
        self.inject(host, b"\xff" * 6 + mac + _ARP_REQUEST + mac + address + bytes(6) + address)

    def set_host_port(self, host: str, *, up: bool) -> None:
        self.run("ip", "link", "set", self.host_port(host).device, "up" if up else "down")

    def move_host(self, host: str, switch: str, *, announce: bool = True) -> None:
        """Plug a host into a new port of a switch. Its programs keep running."""
        old = self.host_port(host)
        new = Port(switch, 1 + max((port.number for port in self._ports(switch)), default=0))
        self.set_host_port(host, up=False)
        self.vsctl("del-port", old.device)
        self.run("ip", "link", "set", old.device, "name", new.device)
        self.hosts[host] = replace(self.hosts[host], switch=switch, port=new.number)
        self.set_host_port(host, up=True)
        self.ovs.add_port(switch, new.device, new.number)
        if announce:
            self.announce(host)

    # Cables

    def cable(self, one: str, other: str, index: int = 0) -> Cable:
        """Return the cable between two switches; ``index`` chooses among parallel ones."""
        for name in {one, other} - self.switches.keys():
            raise InvalidInput(f"{name!r} is no switch: they are s1 to s{len(self.switches)}")
        between = [c for c in self.cables if {c.src.switch, c.dst.switch} == {one, other}]
        if index >= len(between):
            raise InvalidInput(f"there are {len(between)} cables between {one} and {other}")
        return between[index]

    def cable_of(self, link: Mapping[str, Any]) -> Cable | None:
        """Return the cable that a link of the REST API's topology, or of a forest, stands for."""
        ends = {Port(f"s{int(link[end], 16)}", link[f"{end}_port"]) for end in ("src", "dst")}
        return next((cable for cable in self.cables if set(cable.ends) == ends), None)

    # Switches

    def stop_switch(self, name: str) -> None:
        """Cut the power: its ports go down, and it loses its rules and its controllers."""
        if name not in self._stopped:
            self._stopped.add(name)
            own = self._ports(name)
            far = [end for c in self._cables_at(name) for end in c.ends if end.switch != name]
            commands = "".join(f"link set {port.device} down\n" for port in (*far, *own))
            self.run("ip", "-batch", "-", input=commands)
            self.ovs.set_controllers([name], [])
            for command in ("del-flows", "del-groups", "del-meters"):
                self.ofctl(command, name)

    def start_switch(self, name: str) -> None:
        if name in self._stopped:
            self._stopped.remove(name)
            self.vsctl("del-br", name)  # only now, since that makes all switches pause
            for cable in self._cables_at(name):
                if self._stopped.isdisjoint(end.switch for end in cable.ends):
                    cable.up()
            for host in self.hosts.values():
                if host.switch == name:
                    self.set_host_port(host.name, up=True)
            self._add_bridges(name)
            self.ovs.set_controllers([name], self._targets)

    def _power(self, name: str, on: bool) -> None:
        (self.start_switch if on else self.stop_switch)(name)

    def _cables_at(self, switch: str) -> list[Cable]:
        return [cable for cable in self.cables if switch in (cable.src.switch, cable.dst.switch)]

    def vsctl(self, *arguments: object) -> str:
        return self.ovs.vsctl(*arguments)

    def ofctl(self, command: str, switch: str, *arguments: object, input: str = "") -> str:
        return self.ovs.ofctl(command, switch, *arguments, input=input)

    def flows(self, switch: str, match: str = "", *, stats: bool = False) -> list[str]:
        """Return a switch's flows as ``ovs-ofctl`` prints them; without ``stats``, comparably."""
        text = self.ofctl("dump-flows", switch, "--stats" if stats else "--no-stats", match)
        return sorted(line.strip() for line in text.splitlines() if "actions=" in line)

    def groups(self, switch: str) -> list[str]:
        lines = self.ofctl("dump-groups", switch).splitlines()
        return sorted(line.strip() for line in lines if "group_id=" in line)

    def meters(self, switch: str) -> list[str]:
        entries = self.ofctl("dump-meters", switch).split("meter=")[1:]
        return sorted("meter=" + " ".join(entry.split()) for entry in entries)

    def is_live(self, cable: Cable) -> bool:
        """Tell whether fast-failover groups at both ends would use the cable."""
        states = (
            re.search(rf"^ {number}\(.*\n.*\n.*LIVE", self.ofctl("dump-ports-desc", switch), re.M)
            for switch, number in cable.ends
        )
        return all(states)

    def counters(self) -> dict[Port, Counters]:
        """Return the OpenFlow counters of every port of the running switches."""
        return {
            Port(name, number): counts
            for name in self.switches.keys() - self._stopped
            for number, counts in self.ovs.counters(name).items()
        }
