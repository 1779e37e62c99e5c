"""Answers ARP for known hosts, and looks for the others. No ARP frame ever crosses a link."""

import asyncio
from collections.abc import Collection, Iterable
from contextlib import suppress

from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Endpoint, Port, is_host_address
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import PacketOut
from treecast.controller.packets import frames
from treecast.controller.packets.frames import Arp
from treecast.controller.tasks import Tasks, TokenBucket, now

_ROUNDS_S = (0.3, 0.7, 1.0)  # how long to wait after each round of probes
_FRAMES_PER_TURN = 500  # before other work gets the loop
_TURN_S, _LONGEST_TURN_S = 0.02, 0.5
_MAX_FRAMES = 1_000_000  # in one search: enough for 350 silent hosts among 2,800 switches
_MAX_ASKERS = 256
_SWEPT_SUBNETS = 4
_UNKNOWN_MAC = "00:00:00:00:00:00"


class ArpProxy:
    def __init__(self, topology: Topology, hosts: Hosts, tasks: Tasks) -> None:
        self._topology, self._hosts, self._tasks = topology, hosts, tasks
        self._askers: dict[str, dict[tuple[Port, Arp], None]] = {}  # by the address being sought
        self._searches: dict[asyncio.Event, set[str]] = {}
        self._budget = TokenBucket(
            rate=2000, burst=20_000
        )  # of frames, for searches that hosts start
        self._port_budgets: dict[Port, TokenBucket] = {}
        hosts.found.connect(self._found)

    def receive(self, at: Port, frame: bytes) -> None:
        arp = frames.read_arp(frame)
        if arp is None or not self._hosts.hear(at, arp.sender_mac, arp.sender_ip):
            return
        if not arp.is_request or arp.target_ip == arp.sender_ip:
            return
        target = self._hosts.locate(arp.target_ip)
        if target and not self._topology.is_down(target.at):
            self._answer(at, arp, target)
        else:
            self.seek(arp.target_ip, at)
            askers = self._askers.get(arp.target_ip)
            if askers is not None and len(askers) < _MAX_ASKERS:
                askers[at, arp] = None

    def seek(self, ip: str, asker: Port) -> None:
        """Look for an address in the background, unless the port has asked too often."""
        if ip in self._askers or not is_host_address(ip):
            return
        budget = self._port_budgets.setdefault(asker, TokenBucket(rate=20, burst=256))
        if budget.spend(now()) and self._budget.spend(now(), len(self._topology.switches)):
            self._askers[ip] = {}
            search = self._tasks.start(self.find([ip]))
            search.add_done_callback(lambda _: self._askers.pop(ip))

    async def find(self, names: Iterable[str]) -> None:
        """Probe for the hosts that are unknown or cut off, until they answer or time is up."""
        missing = {name for name in names if self.is_missing(name)}
        if not missing:
            return
        complete = asyncio.Event()
        self._searches[complete] = missing
        frames_left = _MAX_FRAMES
        try:
            for number, wait in enumerate(_ROUNDS_S):
                frames_left -= await self._probe_everywhere(missing, number == 0, frames_left)
                with suppress(TimeoutError):
                    await asyncio.wait_for(complete.wait(), wait)
                    return
        finally:
            del self._searches[complete]

    def is_missing(self, name: str) -> bool:
        host = self._hosts.locate(name)
        return host is None or (host.mac is not None and not self._topology.is_up(host.at))

    def probe_port(self, port: Port, names: Collection[str]) -> None:
        if self._topology.is_up(port) and port not in self._topology.trunks:
            self._post(port.dpid, self._probes(names), [port.number])

    async def _probe_everywhere(self, names: set[str], only_vacant: bool, most: int) -> int:
        """Return the number of frames sent. Names leave the set as their hosts answer."""
        probes, sent, turn = self._probes(names), 0, 0
        for dpid in list(self._topology.switches):
            if dpid not in self._topology.switches or not names or sent >= most:
                continue
            ports = [
                port.number
                for port in self._topology.edge_ports(dpid)
                if not (only_vacant and self._hosts.count_at(port))
            ]
            if ports:
                self._post(dpid, probes, ports)
                sent += len(probes)
            if sent - turn >= _FRAMES_PER_TURN:
                await self._end_turn(dpid)
                probes, turn = self._probes(names), sent
        return sent

    async def _end_turn(self, dpid: int) -> None:
        """Go no faster than the switches, or their probes for links would queue behind these."""
        with suppress(SwitchError, TimeoutError):
            async with asyncio.timeout(_LONGEST_TURN_S):
                await self._topology.switches[dpid].channel.commit([])
        await asyncio.sleep(_TURN_S)

    def _post(self, dpid: int, probes: list[bytes], ports: list[int]) -> None:
        self._topology.switches[dpid].channel.post([PacketOut(frame, ports) for frame in probes])

    def _probes(self, names: Collection[str]) -> list[bytes]:
        """Write ARP probes (RFC 5227), which leave no entry in any host's cache."""
        targets: list[tuple[str, str]] = []
        for name in sorted(names):
            host = self._hosts.locate(name)
            if "." in name:
                targets.append((name, frames.BROADCAST))
            elif host and host.ip and host.mac:
                targets.append((host.ip, host.mac))
            elif host is None:  # ARP cannot ask for a MAC address: try it with the likely addresses
                targets += [(ip, name) for ip in self._unseen_neighbours()]
        asker = frames.CONTROLLER_MAC, frames.NO_ADDRESS
        return [frames.write_arp(Arp(True, *asker, _UNKNOWN_MAC, ip), to) for ip, to in targets]

    def _unseen_neighbours(self) -> list[str]:
        known = {host.ip for host in self._hosts if host.ip}
        subnets = sorted({ip.rpartition(".")[0] for ip in known})[:_SWEPT_SUBNETS]
        return [ip for net in subnets for n in range(1, 255) if (ip := f"{net}.{n}") not in known]

    def _found(self, host: Endpoint) -> None:
        for complete, missing in self._searches.items():
            missing -= {name for name in (host.ip, host.mac) if name}
            if not missing:
                complete.set()
        if askers := self._askers.get(host.name):
            for at, request in askers:
                self._answer(at, request, host)
            askers.clear()

    def _answer(self, at: Port, request: Arp, target: Endpoint) -> None:
        if target.mac and target.at != at and self._topology.is_up(at):  # else it heard for itself
            reply = Arp(False, target.mac, request.target_ip, request.sender_mac, request.sender_ip)
            self._post(at.dpid, [frames.write_arp(reply, request.sender_mac)], [at.number])
