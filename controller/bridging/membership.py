"""The IGMP querier, which knows each host's groups and source filters."""

import asyncio
import logging
from collections import Counter
from dataclasses import dataclass

from treecast.controller.model.names import Port, is_host_address
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import PacketOut
from treecast.controller.packets import igmp
from treecast.controller.packets.frames import Datagram
from treecast.controller.packets.igmp import NOTHING, ROBUSTNESS, Filter
from treecast.controller.tasks import Signal, Tasks, now

log = logging.getLogger(__name__)

MEMBERSHIPS_PER_PORT = 4096
_SOURCES_PER_FILTER = 1024
_PROMPT_ANSWER_S = 1.0  # also RFC 2236's last member query interval


@dataclass(slots=True)
class _Member:
    filter: Filter
    port: Port
    expires_at: float


class Membership:
    """Reports are always heard; queries are sent only while some session needs them."""

    def __init__(self, topology: Topology, hosts: Hosts, interval_s: float, tasks: Tasks) -> None:
        self._topology, self._hosts, self._tasks = topology, hosts, tasks
        self._interval_s = interval_s
        self._answer_s = min(10.0, interval_s / 3)
        self._lifetime_s = ROBUSTNESS * interval_s + self._answer_s
        self._groups: dict[str, dict[str, _Member]] = {}
        self._count: Counter[Port] = Counter()
        self._querier: asyncio.Task[None] | None = None
        self.changed: Signal[str] = Signal()
        topology.switch_up.connect(self._greet_switch)
        topology.port_up.connect(lambda port: tasks.start(self._greet(port)))
        tasks.supervise("ageing group members", self._expire)

    def members(self, group: str) -> dict[str, Filter]:
        return {name: member.filter for name, member in self._groups.get(group, {}).items()}

    def set_querying(self, needed: bool) -> None:
        if needed and not self._querier:
            self._querier = self._tasks.supervise("the querier", self._query)
        elif self._querier and not needed:
            self._querier.cancel()
            self._querier = None

    def receive(self, at: Port, datagram: Datagram) -> None:
        records = igmp.read_report(datagram.payload)
        if not records or not self._hosts.hear(at, datagram.src_mac, datagram.src):
            return
        name = datagram.src if is_host_address(datagram.src) else datagram.src_mac
        for record in records:
            member = self._groups.get(record.group, {}).get(name)
            wanted = (member.filter if member else NOTHING).after(record)
            if wanted != NOTHING:
                self.admit(record.group, name, at, wanted)
            elif member and self._hosts.count_at(at) > 1:
                self._ask_neighbours(record.group, member)
            elif member:
                self._remove(record.group, name, "left")

    def admit(self, group: str, name: str, at: Port, wanted: Filter) -> None:
        before = self._groups.get(group, {}).get(name)
        if len(wanted.sources) > _SOURCES_PER_FILTER:
            return
        if before:
            self._count[before.port] -= 1
        elif self._count[at] >= MEMBERSHIPS_PER_PORT:
            return
        self._count[at] += 1
        self._groups.setdefault(group, {})[name] = _Member(wanted, at, now() + self._lifetime_s)
        if before is None or (before.filter, before.port) != (wanted, at):
            log.debug("host %s joined %s", name, group)
            self.changed(group)

    def _ask_neighbours(self, group: str, leaver: _Member) -> None:
        """Hosts that share a port may have held back their reports on hearing the leaver's."""
        deadline = now() + ROBUSTNESS * _PROMPT_ANSWER_S
        if leaver.expires_at > deadline:
            leaver.expires_at = deadline
            self._tasks.start(self._greet(leaver.port, group))

    def _remove(self, group: str, name: str, how: str) -> None:
        self._count[self._groups[group].pop(name).port] -= 1
        if not self._groups[group]:
            del self._groups[group]
        log.debug("host %s %s %s", name, how, group)
        self.changed(group)

    def _greet_switch(self, dpid: int) -> None:
        for port in self._topology.edge_ports(dpid) if self._querier else ():
            self._tasks.start(self._greet(port))

    async def _greet(self, port: Port, group: str | None = None) -> None:
        query = igmp.write_query(_PROMPT_ANSWER_S / 2, self._interval_s, group)
        for _ in range(ROBUSTNESS):
            if self._querier and self._topology.is_up(port) and port not in self._topology.trunks:
                self._topology.switches[port.dpid].channel.post([PacketOut(query, [port.number])])
            await asyncio.sleep(_PROMPT_ANSWER_S)

    async def _query(self) -> None:
        answer_s, wait_s = min(self._answer_s, _PROMPT_ANSWER_S), self._interval_s / 4
        while True:
            query = igmp.write_query(answer_s, self._interval_s)
            for number, dpid in enumerate(list(self._topology.switches), start=1):
                if switch := self._topology.switches.get(dpid):
                    ports = [port.number for port in self._topology.edge_ports(dpid)]
                    switch.channel.post([PacketOut(query, ports)] if ports else [])
                if number % 100 == 0:
                    await asyncio.sleep(0.02)
            await asyncio.sleep(wait_s)
            answer_s, wait_s = self._answer_s, self._interval_s

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(min(1.0, self._interval_s / 2))
            time = now()
            for group, members in list(self._groups.items()):
                for name, member in list(members.items()):
                    switch = self._topology.switches.get(member.port.dpid)
                    # A member cannot answer queries that never reach it.
                    if switch is None:
                        member.expires_at = time + self._lifetime_s
                    elif member.expires_at < time:
                        self._remove(group, name, "fell silent in")
