"""Keeps a spanning tree for flooding, and writes the ports' roles to their switches.

Unlike a session's tree, it changes by break-before-make: flooded frames carry no version, so a
link may join only once the ports that it replaces have stopped forwarding.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from treecast.controller.bridging import spanning_tree
from treecast.controller.model.errors import RuleRefused
from treecast.controller.model.names import Link, Port
from treecast.controller.model.settings import Settings
from treecast.controller.network.topology import RECONNECTING_S, Switch, Topology
from treecast.controller.openflow.messages import PacketOut
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Cookie
from treecast.controller.pipeline.flooding import FORWARDING, PortRole, fixed_flows
from treecast.controller.tasks import Signal, Tasks, now, wait_until

log = logging.getLogger(__name__)

_DRAIN_S = 0.05  # for frames that passed a port just before it was closed
_LOOK_AGAIN_S = 0.25
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.05, 30.0


class Flooding:
    def __init__(
        self, topology: Topology, reconciler: Reconciler, settings: Settings, tasks: Tasks
    ) -> None:
        self._topology, self._reconciler = topology, reconciler
        self._settings, self._tasks = settings, tasks
        # By switch, the ports that may still forward, each with a fresh token.
        self._closing: dict[int, dict[Port, object]] = {}
        self._last_link: dict[Port, tuple[int, float]] = {}  # the far switch, and when it was lost
        self._muted: defaultdict[int, set[tuple[int, Cookie]]] = defaultdict(set)
        self._changed: set[int] = set()
        self._writers: dict[int, asyncio.Task[None]] = {}
        self._replan = asyncio.Event()
        self._is_complete = True
        self._roots: list[int] = []
        self.listening: set[Port] = set()  # ports whose first role is about to be decided
        self.edge_up: Signal[Port] = Signal()  # its switch has confirmed that it floods
        self.blocked: Signal[Port] = Signal()
        topology.switch_up.connect(self._switch_up)
        topology.switch_down.connect(self._switch_down)
        topology.port_down.connect(self._port_down)
        topology.link_up.connect(self._link_up)
        topology.link_down.connect(self._link_down)
        topology.link_set.connect(lambda _: self._replan.set())
        tasks.supervise("the spanning tree", self._run)

    @property
    def is_settled(self) -> bool:
        return self._is_complete and not (self._replan.is_set() or self._writers or self.listening)

    async def settle(self, limit_s: float) -> None:
        await wait_until(lambda: self.is_settled, limit_s)

    def may_forward(self, port: Port) -> bool:
        return port in self._closing.get(port.dpid, ()) or self._topology.role(port) in FORWARDING

    def set_role(self, port: Port, role: PortRole | None) -> None:
        roles = self._topology.switches[port.dpid].roles
        if (before := roles.pop(port.number, None)) in FORWARDING and role is not before:
            self._closing.setdefault(port.dpid, {})[port] = object()
        if role:
            roles[port.number] = role
        if role is not before:
            self._write_soon(port.dpid)
            if role is PortRole.BLOCKED:
                self.blocked(port)

    def mute(self, port: Port, kind: Cookie, seconds: float) -> None:
        """Stop copying a port's frames to the controller for a while. They are still flooded."""
        muted = self._muted[port.dpid]

        async def unmute() -> None:
            await asyncio.sleep(seconds)
            muted.discard((port.number, kind))
            self._write_soon(port.dpid)

        muted.add((port.number, kind))
        self._write_soon(port.dpid)
        self._tasks.start(unmute())

    async def flood(self, frames: Sequence[bytes]) -> None:
        """Send the controller's own frames to every host, and wait until they have set out."""
        commits = []
        for switch in filter(None, map(self._topology.switches.get, self._roots)):
            ports = [port for port, role in switch.roles.items() if role in FORWARDING]
            switch.channel.post([PacketOut(frame, ports) for frame in frames if ports])
            commits.append(switch.channel.commit([]))
        await asyncio.gather(*commits, return_exceptions=True)

    def _switch_up(self, dpid: int) -> None:
        for number in list(self._topology.switches[dpid].roles):
            if not self._topology.is_up(port := Port(dpid, number)):
                self._port_down(port)
            elif self._topology.role(port) is PortRole.EDGE:
                self.edge_up(port)
        self._replan.set()

    def _switch_down(self, dpid: int) -> None:
        """Whatever it goes on forwarding, its neighbours' ports and loop probes account for."""
        self._closing.pop(dpid, None)
        if writer := self._writers.pop(dpid, None):
            writer.cancel()
        self._replan.set()

    def _port_down(self, port: Port) -> None:
        had_link = self._topology.role(port) in (PortRole.TREE, PortRole.STANDBY)
        exists = port.number in self._topology.switches[port.dpid].ports
        self.set_role(port, PortRole.STANDBY if had_link and exists else None)

    def _link_up(self, cable: Link) -> None:
        for port in cable:
            self._last_link.pop(port, None)
            if self._topology.role(port) in (PortRole.EDGE, PortRole.BLOCKED):
                self.set_role(port, PortRole.STANDBY)
        self._replan.set()

    def _link_down(self, cable: Link) -> None:
        topology = self._topology
        if all(topology.role(end) is PortRole.STANDBY for end in cable):
            return
        for near, far in (cable, cable.reverse):
            if topology.role(near) is PortRole.TREE and not topology.has_failed(cable):
                self._last_link[near] = far.dpid, now()
            elif near.dpid in topology.switches:
                self.set_role(near, PortRole.STANDBY)
        self._replan.set()

    async def _run(self) -> None:
        """On thousands of switches a plan takes long, so the streams' repairs get a head start."""
        took_s = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(None if self._is_complete else _LOOK_AGAIN_S):
                    await self._replan.wait()
            await asyncio.sleep(2 * took_s)
            await self._topology.wait_for_joins()
            self._replan.clear()
            began = now()
            self._plan()
            took_s = now() - began

    def _plan(self) -> None:
        topology = self._topology
        tree, unconfirmed = dict[Link, None](), dict[Port, bool]()
        switches, in_tree, standby = topology.switches, PortRole.TREE, PortRole.STANDBY
        for cable in topology.links:
            (a, p), (b, q) = cable
            role, other = switches[a].roles.get(p), switches[b].roles.get(q)
            if role is other is in_tree:
                tree[cable] = None
            elif not role is other is standby:
                for end in cable:
                    self.set_role(end, standby)
        for dpid, switch in switches.items():
            for number, role in switch.roles.items():
                if role is in_tree and (dpid, number) not in topology.link_at:
                    port = Port(dpid, number)
                    unconfirmed[port] = self._may_close(port, switch)
        unconfirmed |= {port: False for ports in self._closing.values() for port in ports}
        drained = set(filter(topology.is_drained, topology.links))
        changes = spanning_tree.plan(topology.graph, tree, drained, unconfirmed)
        for port in changes.close:
            self.set_role(port, PortRole.STANDBY)
        for cable in changes.add:
            for end in cable:
                self.set_role(end, PortRole.TREE)
        self._is_complete, self._roots = changes.is_complete, changes.roots

    def _may_close(self, port: Port, switch: Switch) -> bool:
        """A switch that has only lost its controller goes on flooding, and has time to return."""
        far, lost_at = self._last_link.get(port, (port.dpid, switch.connected_at))
        if far in self._topology.reconnecting:
            return False
        other = self._topology.switches.get(far)
        return other is None or now() - max(lost_at, other.connected_at) > RECONNECTING_S

    def _write_soon(self, dpid: int) -> None:
        self._changed.add(dpid)
        if dpid not in self._writers and dpid in self._topology.switches:
            self._writers[dpid] = self._tasks.start(self._write(dpid))

    async def _write(self, dpid: int) -> None:
        topology, switch = self._topology, self._topology.switches[dpid]
        able, pause = switch.capabilities, _FIRST_RETRY_S
        try:
            while dpid in self._changed:
                self._changed.discard(dpid)
                roles = dict(switch.roles)
                closing = dict(self._closing.get(dpid, {}))
                flows = fixed_flows(self._settings, able, roles, self._muted.get(dpid, ()))
                if (error := await self._reconciler.set_fixed(dpid, flows)) is None:
                    self._confirm(switch, roles, closing)
                elif isinstance(error, RuleRefused):
                    log.warning("flooding is incomplete: %s", error)
                    if pause > _FIRST_RETRY_S:  # it may be out of groups or meters
                        able = able._replace(all_groups=False, packet_meters=False)
                    await asyncio.sleep(pause)
                    pause = min(4 * pause, _LONGEST_RETRY_S)
                    self._changed.add(dpid)
        finally:
            if topology.switches.get(dpid) is switch:
                del self._writers[dpid]

    def _confirm(
        self, switch: Switch, roles: dict[int, PortRole], closing: dict[Port, object]
    ) -> None:
        before, switch.confirmed_roles = switch.confirmed_roles, roles
        for number, role in roles.items():
            port = Port(switch.channel.dpid, number)
            if role is PortRole.EDGE and (before.get(number) is not role or port in closing):
                self.edge_up(port)
        if closing:
            self._tasks.start(self._drain(closing))

    async def _drain(self, closing: dict[Port, object]) -> None:
        await asyncio.sleep(_DRAIN_S)
        for port, token in closing.items():
            if (ports := self._closing.get(port.dpid, {})).get(port) is token:
                del ports[port]
        if not self._is_complete:
            self._replan.set()
