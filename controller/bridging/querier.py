"""The IGMP and MLD querier, which gives way to a router with a lower address (RFC 3376, 6.6.2)."""

import asyncio
import logging
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

from treecast.controller.bridging.flooding import Flooding
from treecast.controller.model.names import Address, Domain, Port
from treecast.controller.model.settings import Settings
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import PacketOut
from treecast.controller.packets import frames, igmp
from treecast.controller.packets.igmp import ROBUSTNESS, Query
from treecast.controller.tasks import Tasks, now

log = logging.getLogger(__name__)

PROMPT_ANSWER_S = 1.0  # also RFC 2236's last member query interval
_LONGEST_ANSWER_S = 10.0


@dataclass(slots=True)
class _OtherQuerier:
    until: float
    lifetime_s: float  # of a membership, by its timing
    wins: bool


class Querier:
    """It asks only in the domains in which some session needs the answers."""

    def __init__(
        self, topology: Topology, flooding: Flooding, settings: Settings, tasks: Tasks
    ) -> None:
        self._topology, self._tasks = topology, tasks
        self._addresses, self._interval_s = settings.querier, settings.igmp_interval_s
        self.answer_s = min(_LONGEST_ANSWER_S, self._interval_s / 3)
        self._rounds: dict[Domain, asyncio.Task[None]] = {}
        self._others: dict[Domain, _OtherQuerier] = {}
        flooding.edge_up.connect(self._edge_up)

    def serve(self, domains: Collection[Domain]) -> None:
        for domain in self._rounds.keys() - domains:
            self._rounds.pop(domain).cancel()
        for domain in set(domains) - self._rounds.keys():
            self._rounds[domain] = self._tasks.supervise("the querier", partial(self._run, domain))

    def serves(self, domain: Domain) -> bool:
        return domain in self._rounds

    def lifetime_s(self, domain: Domain) -> float:
        own, other = ROBUSTNESS * self._interval_s + self.answer_s, self._other(domain)
        return other.lifetime_s if other and (other.wins or not self.serves(domain)) else own

    def hear(self, domain: Domain, querier: str, query: Query) -> float:
        """Note another's query. Return for how long that one counts as present."""
        silence_s = query.robustness * query.interval_s
        theirs, ours = frames.pack_ip(querier), frames.pack_ip(self._addresses[domain.ipv6])
        wins, known = any(theirs) and (theirs < ours or not any(ours)), self._other(domain)
        if wins and not (known and known.wins):
            log.info("%s is the querier", Address(querier, domain.vlan))
        if wins or not (known and known.wins):
            until = now() + silence_s + _LONGEST_ANSWER_S / 2
            self._others[domain] = _OtherQuerier(until, silence_s + _LONGEST_ANSWER_S, wins)
        return silence_s + _LONGEST_ANSWER_S / 2

    def ask(
        self,
        port: Port,
        domain: Domain,
        answer_s: float,
        group: str | None = None,
        anonymously: bool = False,
    ) -> None:
        """Query one port. A host that filters by reverse path may hear only an anonymous query."""
        querier = self._addresses[domain.ipv6]
        querier = frames.NO_ADDRESS if anonymously and not domain.ipv6 else querier
        self._topology.send(
            port, igmp.write_query(domain, querier, answer_s, self._interval_s, group)
        )

    async def send_to_hosts(self, frame: bytes, but: Port | None = None) -> None:
        """The switches would not flood it, since they pass all IGMP and MLD to the controller."""
        topology = self._topology
        for number, dpid in enumerate(list(topology.switches), start=1):
            if switch := topology.switches.get(dpid):
                ports = [port for port in topology.edge_ports(dpid) if (dpid, port) != but]
                switch.channel.post([PacketOut(frame, ports)] if ports else [])
            if number % 100 == 0:
                await asyncio.sleep(0.02)

    def _other(self, domain: Domain) -> _OtherQuerier | None:
        other = self._others.get(domain)
        return other if other and other.until > now() else None

    def _edge_up(self, port: Port) -> None:
        if self._rounds:
            self._tasks.start(self._ask_new_port(port))

    async def _ask_new_port(self, port: Port) -> None:
        for _ in range(ROBUSTNESS):
            for domain in self._rounds:
                self.ask(port, domain, PROMPT_ANSWER_S / 2)
            await asyncio.sleep(PROMPT_ANSWER_S)

    async def _run(self, domain: Domain) -> None:
        answer_s, wait_s = min(self.answer_s, PROMPT_ANSWER_S), self._interval_s / 4
        while True:
            while (other := self._other(domain)) and other.wins:
                await asyncio.sleep(other.until - now() + 0.001)
            querier = self._addresses[domain.ipv6]
            await self.send_to_hosts(igmp.write_query(domain, querier, answer_s, self._interval_s))
            await asyncio.sleep(wait_s)
            answer_s, wait_s = self.answer_s, self._interval_s
