"""Finds the first reason why a host does not get a group's stream, and says what to do."""

import asyncio
from itertools import pairwise
from typing import NamedTuple

from treecast.controller.bridging.bridge import Bridge
from treecast.controller.inspection.groups import Groups
from treecast.controller.inspection.inventory import Inventory
from treecast.controller.inspection.walk import Step, Walk, Walker
from treecast.controller.model.names import Address, Endpoint, Link, Port, is_port_name
from treecast.controller.model.route import Tree
from treecast.controller.model.session import Session
from treecast.controller.network.topology import Topology
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import now

_SAMPLE_S, _SENDING_S = 1.1, 5.0  # switches update their counters about twice a second
_MOST_SESSIONS = 8  # of one group, that are walked
_ENOUGH_TO_TELL = 10  # packets


class Question(NamedTuple):
    group: str
    host: str
    vlan: int | None = None  # by default, any
    source: str | None = None


class Trace(NamedTuple):
    reason: str | None
    session: Session | None = None
    source: str | None = None
    steps: list[tuple[Step, float | None]] = []  # noqa: RUF012  # with their packets a second


def _in(vlan: int | None) -> str:
    return f"in VLAN {vlan}" if vlan else "untagged"


class Tracer:
    def __init__(
        self,
        topology: Topology,
        bridge: Bridge,
        table: SessionTable,
        groups: Groups,
        inventory: Inventory,
    ) -> None:
        self._topology, self._hosts, self._table = topology, bridge.hosts, table
        self._search, self._membership = bridge.search, bridge.snooping.membership
        self._groups, self._inventory = groups, inventory

    async def trace(self, question: Question) -> Trace:
        """Of several sessions on the group, the one that gets furthest answers."""
        group, _, vlan, source = question
        sessions = [
            session
            for session in self._table.in_group(group)
            if session.exists and vlan in (None, session.spec.vlan)
            if source is None or source in session.spec.senders
        ]
        if not sessions:
            return Trace(self._no_session(question))
        await self._search.find({(question.host, session.spec.vlan) for session in sessions})
        sessions.sort(key=lambda each: (not self._trees(each, question), -each.heard_at()))
        traces = await asyncio.gather(
            *(self._trace(s, question) for s in sessions[:_MOST_SESSIONS])
        )
        return max(traces, key=lambda each: (each.reason is None, len(each.steps)))

    def _no_session(self, question: Question) -> str:
        group, host, vlan, source = question
        seen = (sender for address, sender in self._groups.uncarried() if address.ip == group)
        sender = source or next(seen, "SOURCE")
        which = f" {_in(vlan)}" * bool(vlan) + f" from {source}" * bool(source)
        flags = f"-g {group} -s {sender} -d {host}" + f" --vlan {vlan}" * bool(vlan)
        return f"there is no session for {group}{which}: run 'treecast session create {flags}'"

    def _trees(self, session: Session, question: Question) -> list[tuple[Tree, Endpoint]]:
        """Return the trees that lead to the host's port."""
        host = self._hosts.locate(question.host, session.spec.address)
        return [
            (tree, receiver)
            for forest in session.plan.route.forests
            for tree in forest.trees
            if host and forest.group.ip == question.group
            for receiver in [each for each in tree.receivers if each.at == host.at][:1]
        ]

    async def _trace(self, session: Session, question: Question) -> Trace:
        if not (trees := self._trees(session, question)):
            return Trace(self._why_unserved(session, question), session)
        used = trees[0][0].source.name
        if question.source not in (None, used):
            return Trace(
                f"source {question.source} is unused: {question.host} gets the stream of {used}; "
                "take that one out of the session to change over",
                session,
                used,
            )
        group = session.spec.address
        group = group if session.spec.backup_group else group._replace(ip=question.group)
        traces = await asyncio.gather(*(self._follow(session, group, *each) for each in trees))
        return min(traces, key=lambda each: each.reason is not None)

    def _why_unserved(self, session: Session, question: Question) -> str:
        spec, name, it = session.spec, question.host, f"session {session.id}"
        host = self._hosts.locate(name, spec.address)
        if host is None and not is_port_name(name):
            for other in (h for h in self._hosts if name == h.mac or name in h.addresses):
                return (
                    f"{name} is {_in(other.vlan)}, and {it} is {_in(spec.vlan)}: "
                    "change the session's vlan, or the host's VLAN"
                )
        aliases = {name, host.ip, host.mac, str(host.at)} if host else {name}
        for alias in aliases & session.plan.unreachable.keys():
            return self._with_remedy(session.plan.unreachable[alias or ""])
        if host is None:
            return f"host {name} has not been found: check its address, and that its port is up"
        if aliases & set(spec.senders) and not aliases & set(spec.destinations):
            return f"{name} sends in {it}, and nothing is sent back to a sender"
        if aliases & set(spec.destinations):
            return f"{it} has no stripe on {question.group} now: its answer lists those in use"
        if not spec.igmp:
            command = f"treecast session join {session.id} {name}"
            return f"{name} is not a destination of {it}: run '{command}'"
        if any(member.port == host.at for member in self._membership.of(spec.address).values()):
            return (
                f"{name} has joined {spec.address}, but its source filter leaves out "
                f"{', '.join(spec.sources[:3])}: have it join for that source, or for any"
            )
        return (
            f"{name} has not joined {spec.address}: no IGMP or MLD report has come from it; "
            "start its receiver on the right interface, and let queries through its firewall"
        )

    def _with_remedy(self, reason: str) -> str:
        down = self._inventory.down()[1]
        remedy = "check its cable and its switch"
        if "bound" in reason:
            remedy = "loosen the bound"
        elif "Mbit/s" in reason:
            remedy = "reserve less, or free that link"
        elif "drained" in reason:
            remedy = "undrain the link"
        elif "cannot be reached" in reason:
            remedy = "join the parts of the network"
        else:
            down = []
        links = ", ".join(map(str, down[:3])) + f" and {len(down) - 3} more" * (len(down) > 3)
        return f"{reason}; {remedy}" + f", or mend what is down: link {links}" * bool(down)

    async def _follow(self, session: Session, group: Address, tree: Tree, host: Endpoint) -> Trace:
        path = tree._replace(receivers=(host,)).paths()[host][::-1]
        spare = [link for detour in tree.detours if detour.link in path for link in detour.path]
        switches = {tree.source.at.dpid, *(link.dst.dpid for link in path)}

        async def walk() -> Walk:
            return await Walker(self._topology, path + spare, host.at).walk(
                group, tree.source, switches
            )

        began, first = now(), await walk()
        if first.fault:
            return Trace(first.fault, session, tree.source.name, [(s, None) for s in first.steps])
        await asyncio.sleep(_SAMPLE_S)
        elapsed, second = now() - began, await walk()
        before = {(s.at, s.flow.entry.key): s for s in first.steps if s.flow}
        grown: list[int | None] = []
        dropped = 0
        for step in second.steps:
            old = before.get((step.at, step.flow.entry.key)) if step.flow else None
            grown.append(
                step.flow.packets - old.flow.packets if step.flow and old and old.flow else None
            )
            dropped += step.dropped - old.dropped if old else 0
        reason = second.fault or self._by_counters(
            session, group, tree, second.steps, grown, dropped
        )
        rates = [None if count is None else round(count / elapsed, 1) for count in grown]
        return Trace(reason, session, tree.source.name, list(zip(second.steps, rates, strict=True)))

    def _by_counters(
        self,
        session: Session,
        group: Address,
        tree: Tree,
        steps: list[Step],
        grown: list[int | None],
        dropped: int,
    ) -> str | None:
        if grown[0] == 0 and not self._is_sending(session, tree.source.name):
            return self._why_silent(session, group, tree.source)
        if dropped > 0:
            return (
                f"the meter at source {tree.source.name} is dropping packets, as it sends more "
                f"than the {session.spec.bandwidth_mbps:g} Mbit/s reserved: "
                "raise bandwidth_mbps, or send slower"
            )
        for (here, left), (there, came) in pairwise(zip(steps, grown, strict=True)):
            if came == 0 and (left or 0) >= _ENOUGH_TO_TELL:
                link = Link(Port(here.at.dpid, here.out_port or 0), there.at).cable
                return f"packets enter link {link} and do not come out: check its cable and its MTU"
        return None

    @staticmethod
    def _is_sending(session: Session, source: str) -> bool:
        return session.heard_at(source) > max(0, now() - _SENDING_S)

    def _why_silent(self, session: Session, group: Address, source: Endpoint) -> str:
        for address, sender in self._groups.uncarried():
            at = self._groups.port_of(address, sender)
            if address.ip == group.ip and address != group and at == source.at:
                return (
                    f"source {source.name} sends {_in(address.vlan)}, and session {session.id} is "
                    f"{_in(group.vlan)}: change the session's vlan, or the sender's VLAN"
                )
        for other in session.spec.sources:
            if self._is_sending(session, other):
                return (
                    f"source {source.name} is silent, while {other} sends and is unused here: "
                    "set source_timeout_s, or take the silent one out of the session"
                )
        return (
            f"source {source.name} is silent: the rules are in place, and nothing for {group} "
            f"comes in at port {source.at}; start its sender, and check which interface it sends on"
        )
