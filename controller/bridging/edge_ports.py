"""Decides which ports may flood to hosts, and blocks those that would close a loop.

A plain switch hides that it joins two ports, since it swallows LLDP. So a new port first listens:
it sends broadcast probes, and floods only if they reach no other port that does. Every switch also
reflects these probes by itself, which shows up one that has no controller to report them to.
"""

import asyncio
import logging
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from treecast.controller.bridging.flooding import Flooding
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Link, Port
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.probes import Probe, ProbeSigner
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import PacketOut
from treecast.controller.openflow.rules import TABLE
from treecast.controller.packets import frames
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import TICK_S, Tasks, now, sleep_to_tick

log = logging.getLogger(__name__)

_PROBES, _WAIT_S = 3, 0.08
_AGAIN_S = 1.0  # for a port that is blocked, or undecided
_FORMER_LINK_S = (
    10.0  # for its link to return, before a port that stays silent is taken for an edge
)
_PROBES_PER_S, _LEAST_ROUND_S = 100, 2.0  # on ports that are flooding
_MAX_AGE_S = 3.0
_HELD_FRAMES, _HOLD_S = 64, 1.0
_REFLECTED = frames.pack_mac(frames.REFLECTED_MAC)


@dataclass(slots=True)
class _Findings:
    peers: set[Port] = field(default_factory=set)
    unreported: Counter[int] = field(default_factory=Counter)  # reflections, by probe


class EdgePorts:
    def __init__(self, topology: Topology, hosts: Hosts, flooding: Flooding, tasks: Tasks) -> None:
        self._topology, self._hosts, self._flooding, self._tasks = topology, hosts, flooding, tasks
        self._signer = ProbeSigner((frames.BROADCAST, frames.LOOP_PROBE_MAC, frames.LOOP_PROBE))
        self._sequence = count()
        self._due: set[Port] = set()
        self._again: set[Port] = set()
        self._findings: dict[Port, _Findings] = {}  # of the ports that are being tested
        self._held: dict[Port, deque[tuple[float, bytes]]] = {}
        topology.switch_up.connect(self._switch_up)
        topology.switch_leaving.connect(self._switch_leaving)
        topology.port_up.connect(self._port_up)
        topology.port_down.connect(self._port_down)
        topology.link_up.connect(self._link_up)
        hosts.left.connect(lambda port, _: self.test(port))  # a loop makes every host seem to move
        flooding.edge_up.connect(self._edge_up)
        tasks.supervise("testing blocked ports", self._test_again)
        tasks.supervise("probing for loops", self._probe_all)

    def test(self, port: Port) -> None:
        topology = self._topology
        if port in self._findings or port in topology.link_at or not topology.is_up(port):
            return
        if topology.role(port) is PortRole.TREE:
            return
        if not self._due:
            self._tasks.start(self._start_tests())
        self._due.add(port)

    def hold(self, port: Port, frame: bytes) -> None:
        """Keep a frame that came before its port was flooding, to be flooded once it is."""
        topology = self._topology
        if port in topology.link_at or topology.role(port) in (PortRole.TREE, PortRole.BLOCKED):
            return
        held = self._held.get(port)
        if held is None and self._floods(port):
            self._replay(port, [frame])
            return
        self._held.setdefault(port, deque(maxlen=_HELD_FRAMES)).append((now(), frame))
        if topology.role(port) is PortRole.STANDBY:  # which has hosts now, it seems
            self.test(port)

    def receive(self, at: Port, frame: bytes) -> None:
        probe = self._signer.read(frame)
        if probe is None or now() - probe.sent_at > _MAX_AGE_S:
            return
        origin, reflected = probe.origin, frame[6:12] == _REFLECTED
        findings = self._findings.get(origin)
        if findings and (at == origin or not reflected):
            findings.unreported[probe.sequence] += 1 if reflected else -1
        if reflected or at == origin:
            return
        for port, peer in ((origin, at), (at, origin)):
            if port in self._findings:
                self._findings[port].peers.add(peer)
        topology = self._topology
        if topology.role(origin) is PortRole.EDGE and topology.role(at) is PortRole.EDGE:
            self._block(max(origin, at), min(origin, at))
        elif topology.role(origin) is PortRole.EDGE and topology.role(at) is PortRole.TREE:
            self._block(origin, at)

    def _floods(self, port: Port) -> bool:
        switch = self._topology.switches[port.dpid]
        roles = switch.roles.get(port.number), switch.confirmed_roles.get(port.number)
        return roles == (PortRole.EDGE, PortRole.EDGE)

    def _switch_up(self, dpid: int) -> None:
        switch = self._topology.switches[dpid]
        settled = (PortRole.STANDBY, PortRole.EDGE) if switch.taken_over else (PortRole.STANDBY,)
        for number in switch.ports:
            if switch.roles.get(number) not in settled:
                self._listen(Port(dpid, number))

    def _switch_leaving(self, dpid: int, _: list[Link]) -> None:
        for port in {*self._findings, *self._held}:
            if port.dpid == dpid:
                self._forget(port)

    def _port_up(self, port: Port) -> None:
        if self._topology.role(port) is PortRole.STANDBY:
            self._tasks.start(self._wait_for_link(port))
        else:
            self._listen(port)

    def _port_down(self, port: Port) -> None:
        self._forget(port)
        for blocked in self._again:  # one of them may have to take over
            self.test(blocked)

    def _link_up(self, cable: Link) -> None:
        for port in cable:
            self._forget(port)

    def _listen(self, port: Port) -> None:
        self.test(port)
        if port in self._due and self._topology.role(port) is None:
            self._flooding.listening.add(port)

    def _forget(self, port: Port) -> None:
        self._findings.pop(port, None)
        self._held.pop(port, None)
        self._again.discard(port)
        self._flooding.listening.discard(port)

    async def _wait_for_link(self, port: Port) -> None:
        switch = self._topology.switches[port.dpid]
        came_up = switch.up_since[port.number]
        await asyncio.sleep(_FORMER_LINK_S)
        if switch.up_since[port.number] == came_up and port not in self._topology.trunks:
            self.test(port)

    async def _start_tests(self) -> None:
        topology, by_switch = self._topology, defaultdict[int, dict[Port, _Findings]](dict)
        await topology.wait_for_joins()
        due, self._due = self._due, set()
        for port in sorted(due):
            if topology.is_up(port) and port not in topology.link_at:
                by_switch[port.dpid][port] = self._findings[port] = _Findings()
            else:
                self._forget(port)
        for dpid, tests in by_switch.items():
            self._tasks.start(self._run_tests(dpid, tests))

    async def _run_tests(self, dpid: int, tests: dict[Port, _Findings]) -> None:
        """A barrier follows the last wait, so that a slow controller misses no reflection."""

        def running() -> list[Port]:
            return [port for port in tests if self._findings.get(port) is tests[port]]

        with suppress(SwitchError):
            for number in range(_PROBES + 1):
                if not (ports := running()):
                    return
                probes = list(map(self._probe, ports)) if number < _PROBES else []
                await self._topology.switches[dpid].channel.commit(probes)
                await asyncio.sleep(_WAIT_S if probes else 0)
            for port in running():
                self._decide(port, self._findings.pop(port))

    def _decide(self, port: Port, findings: _Findings) -> None:
        flooding, role = self._flooding, self._topology.role(port)
        flooding.listening.discard(port)
        self._again.discard(port)
        if role is PortRole.EDGE:  # which each report has already dealt with
            return
        peers = sorted(findings.peers)
        if rival := next(filter(flooding.may_forward, peers), None):
            self._block(port, rival)
        elif any(left > 0 for left in findings.unreported.values()) or not all(
            peer.dpid in self._topology.switches for peer in peers
        ):
            self._again.add(port)
        elif self._topology.had_silent_link(port) and port not in self._held:
            flooding.set_role(port, PortRole.STANDBY)  # for the link may come back at any time
        else:
            if role is PortRole.BLOCKED:
                log.info("port %s is no longer blocked", port)
            self._topology.make_edge(port)
            flooding.set_role(port, PortRole.EDGE)

    def _block(self, port: Port, rival: Port) -> None:
        if self._topology.role(port) is not PortRole.BLOCKED:
            log.warning("port %s is blocked: it leads to %s, which would be a loop", port, rival)
            self._flooding.set_role(port, PortRole.BLOCKED)
            self._hosts.forget_ports([port])
        self._held.pop(port, None)
        self._again.add(port)

    def _edge_up(self, port: Port) -> None:
        if port in self._held:
            self._tasks.start(self._release(port))

    async def _release(self, port: Port) -> None:
        await self._flooding.settle(_HOLD_S)
        if (held := self._held.pop(port, None)) and self._floods(port):
            self._replay(port, [frame for time, frame in held if now() - time < _MAX_AGE_S])

    def _replay(self, port: Port, held: list[bytes]) -> None:
        channel = self._topology.switches[port.dpid].channel
        channel.post([PacketOut(frame, [TABLE], port.number) for frame in held])

    def _probe(self, port: Port) -> PacketOut:
        probe = Probe(port, next(self._sequence) % 2**32, now())
        return PacketOut(self._signer.write(probe), [port.number])

    async def _test_again(self) -> None:
        while True:
            await asyncio.sleep(_AGAIN_S)
            for port in self._again:
                self.test(port)

    async def _probe_all(self) -> None:
        """A cable between two plain switches makes a loop without any port coming up here."""
        topology = self._topology
        while True:
            started = due = now()
            for dpid in list(topology.switches):
                if dpid in topology.switches and (ports := topology.edge_ports(dpid)):
                    probes = [self._probe(Port(dpid, number)) for number in ports]
                    topology.switches[dpid].channel.post(probes)
                    due = max(due, now() - TICK_S) + len(ports) / _PROBES_PER_S
                    if due > now():
                        await sleep_to_tick(due - now())
            await asyncio.sleep(started + _LEAST_ROUND_S - now())
