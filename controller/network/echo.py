"""Tells a switch that has died from one that has only lost its controller.

Every switch has a flow that sends a certain frame back where it came from. One that still does so
for its neighbours is still forwarding, and is given time to reconnect before streams leave it.
"""

import asyncio
from contextlib import suppress

from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Link, Port
from treecast.controller.network.topology import RECONNECTING_S, Topology
from treecast.controller.openflow.messages import Channel, PacketOut
from treecast.controller.packets import frames
from treecast.controller.tasks import Tasks, now

_FIRST_WAIT_S = 0.03  # which a repair has to wait too, unless a port goes down
_WAIT_S, _INTERVAL_S = 0.5, 0.25


class Echo:
    def __init__(self, topology: Topology, tasks: Tasks) -> None:
        self._topology, self._tasks = topology, tasks
        self._expected: dict[Port, asyncio.Event] = {}
        topology.switch_leaving.connect(self._start)

    def receive(self, at: Port) -> None:
        if answered := self._expected.get(at):
            answered.set()

    def _start(self, dpid: int, links: list[Link]) -> None:
        topology = self._topology
        delay_ms = min((topology.values(link.cable)["delay_ms"] for link in links), default=0)
        if links and dpid not in topology.reconnecting:
            topology.reconnecting.add(dpid)
            self._tasks.start(self._watch(dpid, [link.dst for link in links], delay_ms / 500))

    async def _watch(self, dpid: int, neighbours: list[Port], round_trip_s: float) -> None:
        deadline, wait_s = now() + RECONNECTING_S, _FIRST_WAIT_S
        while await self._answers(neighbours, wait_s + round_trip_s):
            await asyncio.sleep(_INTERVAL_S)
            wait_s = _WAIT_S
            if dpid in self._topology.switches or now() > deadline:
                break
        self._topology.reconnecting.discard(dpid)
        self._topology.grace_ended()

    async def _answers(self, neighbours: list[Port], wait_s: float) -> bool:
        answered, ports = asyncio.Event(), list(filter(self._topology.is_up, neighbours))
        for port in ports:
            self._expected[port] = answered
            self._topology.switches[port.dpid].channel.post([PacketOut(frames.ECHO, [port.number])])
        if ports:
            await self._catch_up(ports)
            with suppress(TimeoutError):
                await asyncio.wait_for(answered.wait(), wait_s)
        if not answered.is_set():
            await self._catch_up(ports)
        for port in ports:
            self._expected.pop(port, None)
        return answered.is_set()

    async def _catch_up(self, ports: list[Port]) -> None:
        """Hear the neighbours out, so that a slow controller does not take a switch for dead."""
        switches = filter(None, (self._topology.switches.get(port.dpid) for port in ports))
        if barriers := [self._tasks.start(_barrier(switch.channel)) for switch in switches]:
            await asyncio.wait(barriers, timeout=_WAIT_S)


async def _barrier(channel: Channel) -> None:
    with suppress(SwitchError):
        await channel.commit([])
