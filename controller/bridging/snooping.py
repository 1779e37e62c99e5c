"""IGMP and MLD snooping (RFC 4541): learns members and router ports, and passes messages on."""

import asyncio
import logging
from collections import defaultdict
from dataclasses import replace

from treecast.controller.bridging.membership import Membership
from treecast.controller.bridging.querier import PROMPT_ANSWER_S, Querier
from treecast.controller.model import names
from treecast.controller.model.names import Address, Domain, Port
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.packets import igmp
from treecast.controller.packets.frames import Datagram, Frame
from treecast.controller.packets.igmp import ROBUSTNESS, Change, Query, Record, Report
from treecast.controller.tasks import Signal, Tasks, TokenBucket, now

log = logging.getLogger(__name__)

_LONE_LEAVE_S = 0.6  # for an answer, on a port where no other host has been seen
_RESTORED_ROUTER_S = 260.0  # a default querier's silence, before it counts as gone
_RELAYS_PER_S, _RELAY_BURST = 2000, 20_000  # packet-outs, for one port's messages to all hosts


class Snooping:
    def __init__(self, topology: Topology, hosts: Hosts, querier: Querier, tasks: Tasks) -> None:
        self._topology, self._hosts, self._querier, self._tasks = topology, hosts, querier, tasks
        self.membership = Membership(hosts)
        self._routers: defaultdict[Domain, dict[Port, float]] = defaultdict(dict)  # until when
        self._budgets: defaultdict[Port, TokenBucket] = defaultdict(
            lambda: TokenBucket(_RELAYS_PER_S, _RELAY_BURST)
        )
        self.routers_changed: Signal[Domain] = Signal()
        topology.port_down.connect(self._forget_router)
        tasks.supervise("ageing group members", self._expire)

    def router_ports(self, domain: Domain) -> list[Port]:
        return sorted(self._routers.get(domain, ()))

    def receive(self, at: Port, frame: Frame, datagram: Datagram) -> None:
        """Take an IGMP or MLD message."""
        message, domain = igmp.read_message(datagram), Domain(":" in datagram.src, frame.vlan)
        if self._hosts.hear(at, frame.src, frame.vlan, datagram.src) is None:
            return
        if isinstance(message, Report):
            self._take_report(at, frame, datagram.src, message)
            for port in self._routers.get(domain, ()):  # and not to hosts, which would fall silent
                if port != at:
                    self._topology.send(port, frame.data)
        elif isinstance(message, Query):
            self._take_query(at, frame, datagram.src, message)
        else:
            self.note_router(at, frame, datagram)
            self._relay(at, frame)

    def note_router(self, at: Port, frame: Frame, datagram: Datagram) -> None:
        """Take a message that may be a multicast router's hello."""
        if (hold_s := igmp.read_router_hold_s(datagram)) is not None:
            self._add_router(Domain(":" in datagram.src, frame.vlan), at, hold_s)

    def restore(self, group: Address, name: str, at: Port, source: str | None) -> None:
        """Until it answers a query, a stored member is taken to want just what it has."""
        if names.is_port_name(name):
            self._add_router(group.domain, at, _RESTORED_ROUTER_S)
            return
        record = Record(Change.IS_EXCLUDE, group.ip)
        if source:
            record = Record(Change.ALLOW, group.ip, frozenset([source]))
        self.membership.apply(group, name, at, record, self._querier.lifetime_s(group.domain))

    def _take_report(self, at: Port, frame: Frame, sender: str, report: Report) -> None:
        membership, name = self.membership, sender if names.is_host_address(sender) else frame.src
        for record in report.records:
            if not names.is_routable(record.group):
                continue
            group = Address(record.group, frame.vlan)
            lifetime_s, members = self._querier.lifetime_s(group.domain), membership.of(group)
            if name != frame.src and frame.src in members:  # from before it had its address
                membership.apply(group, frame.src, at, Record(Change.TO_INCLUDE, group.ip), 0)
            leaves = record == Record(Change.TO_INCLUDE, group.ip)
            if member := members.get(name):
                (after := replace(member)).apply(record, now())
                leaves = not after.is_member
            shared = self._hosts.count_at(at) > 1
            if not (leaves and (report.is_old or shared)):
                membership.apply(group, name, at, record, lifetime_s)
            elif here := [other for other in members if members[other].port == at or other == name]:
                wait_s = ROBUSTNESS * PROMPT_ANSWER_S if shared else _LONE_LEAVE_S
                for other in here:
                    members[other].end_by(now() + wait_s)
                    members[other].is_asked = True
                self._tasks.start(self._ask_who_stays(group, at, here, wait_s))

    async def _ask_who_stays(
        self, group: Address, at: Port, here: list[str], wait_s: float
    ) -> None:
        """Hosts that we have never heard of may have held back their reports (RFC 2236, 3)."""
        for _ in range(ROBUSTNESS):
            self._querier.ask(at, group.domain, wait_s / ROBUSTNESS / 2, group.ip)
            await asyncio.sleep(wait_s / ROBUSTNESS + 0.001)
        for name in here:
            self.membership.expire(group, name)

    def _take_query(self, at: Port, frame: Frame, querier: str, query: Query) -> None:
        domain = Domain(":" in querier, frame.vlan)
        hold_s = self._querier.hear(domain, querier, query)
        if names.is_host_address(querier):  # else it is a snooping switch's, and no router's
            self._add_router(domain, at, hold_s)
        if query.group is None or not names.is_routable(query.group):
            self._relay(at, frame)
            return
        members = self.membership.of(Address(query.group, frame.vlan)).values()
        for port in sorted({*self.router_ports(domain), *(m.port for m in members)} - {at}):
            self._topology.send(port, frame.data)

    def _relay(self, at: Port, frame: Frame) -> None:
        if self._budgets[at].spend(now(), len(self._topology.switches)):
            self._tasks.start(self._querier.send_to_hosts(frame.data, but=at))

    def _add_router(self, domain: Domain, port: Port, hold_s: float) -> None:
        until = self._routers[domain].get(port)
        self._routers[domain][port] = max(until or 0, now() + hold_s)
        if until is None:
            log.info("port %s has a multicast router", port)
            self.routers_changed(domain)

    def _forget_router(self, port: Port) -> None:
        for domain, routers in self._routers.items():
            if routers.pop(port, None) is not None:
                self.routers_changed(domain)

    async def _expire(self) -> None:
        """What cannot be asked, because its switch is not connected, does not age."""
        querier, switches = self._querier, self._topology.switches
        while True:
            await asyncio.sleep(step_s := min(1.0, querier.answer_s / 2))
            time, overdue = now(), set()
            for group, name, member in self.membership:
                if member.port.dpid not in switches:
                    member.renew(time + querier.lifetime_s(group.domain))
                elif (expires_at := member.expires_at) <= time:
                    self.membership.expire(group, name)
                elif expires_at - time < querier.answer_s and not member.is_asked:
                    member.is_asked = True
                    overdue.add((member.port, group.domain))
            for port, domain in overdue:
                if querier.serves(domain):
                    anonymously = port not in self._routers.get(domain, ())
                    querier.ask(port, domain, step_s / 2, anonymously=anonymously)
            for domain, routers in list(self._routers.items()):
                for port, until in list(routers.items()):
                    if port.dpid in switches and until <= time:
                        del routers[port]
                        log.info("port %s no longer has a multicast router", port)
                        self.routers_changed(domain)
