"""Follows a stream to one port, by the rules that the switches really hold."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Address, Endpoint, Link, Port, dpid_text
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.lookup import Counted, Packet, lookup, outputs
from treecast.controller.openflow.messages import Query
from treecast.controller.openflow.rules import RECONCILED_MASK, Cookie, Group, vlan_vid
from treecast.controller.packets import frames
from treecast.controller.pipeline.base import to_group

_UDP, _MOST_HOPS = 17, 1000
_RESTORES = "Treecast puts it right at its next audit, and logs it if the switch refuses"


class Step(NamedTuple):
    at: Port
    flow: Counted | None = None
    out_port: int | None = None
    dropped: int = 0  # by its meter


class Walk(NamedTuple):
    steps: list[Step]
    fault: str | None


class _Rules(NamedTuple):
    flows: list[Counted]
    groups: dict[int, Group]
    dropped: dict[int, int]


class Walker:
    """Reads each switch once. It goes only along ``links``: a path first, and then its detours."""

    def __init__(self, topology: Topology, links: list[Link], end: Port) -> None:
        self._topology, self._end = topology, end
        self._links = {link.src: link for link in links}
        self._rank = {port: rank for rank, port in enumerate([end, *self._links])}
        self._rules: dict[int, _Rules | None] = {}
        self._hops = 0

    async def walk(self, group: Address, source: Endpoint, ahead: set[int]) -> Walk:
        """The switches ``ahead`` are read at one moment, so that their counters compare."""
        await asyncio.gather(*map(self._read, ahead))
        packet = to_group(group) | {"vlan_vid": vlan_vid(group.vlan), "ip_proto": _UDP}
        packet["eth_dst"] = frames.multicast_mac(group.ip)
        known = {"eth_src": source.mac, "ipv6_src" if ":" in group.ip else "ipv4_src": source.ip}
        return await self._from(source.at, packet | {k: v for k, v in known.items() if v})

    async def _read(self, dpid: int) -> _Rules | None:
        if dpid not in self._rules:
            self._rules[dpid] = None
            with suppress(KeyError, SwitchError):
                ask = self._topology.switches[dpid].channel.ask
                flows = [Counted(*each) for each in await ask(Query.ALL_FLOWS) or ()]
                groups, dropped = await ask(Query.GROUPS), await ask(Query.METER_DROPS)
                self._rules[dpid] = _Rules(flows, dict(groups or ()), dict(dropped or ()))
        return self._rules[dpid]

    async def _from(self, at: Port, packet: Packet) -> Walk:
        topology, switch = self._topology, f"switch {dpid_text(at.dpid)}"
        packet, self._hops = packet | {"in_port": at.number}, self._hops + 1
        if (rules := await self._read(at.dpid)) is None:
            return Walk(
                [Step(at)], f"{switch} is not connected: check its power and its controller"
            )
        flow = lookup(rules.flows, packet)
        if flow is None or flow.entry.cookie not in (Cookie.INGRESS, Cookie.TRANSIT):
            return Walk([Step(at, flow)], self._not_ours(switch, flow, rules, packet))

        step = Step(at, flow, None, rules.dropped.get(flow.entry.meter or 0, 0))
        copies = outputs(
            flow.entry.actions, packet, rules.groups, lambda n: topology.is_up(Port(at.dpid, n))
        )
        onward = [(Port(at.dpid, n), copy) for n, copy in copies if Port(at.dpid, n) in self._rank]
        walks = []
        for port, copy in sorted(onward, key=lambda each: self._rank[each[0]]):
            rest = Walk([], None)
            if not topology.is_up(port) or (port != self._end and port not in topology.link_at):
                what = f"port {port}" if port == self._end else f"link {self._links[port].cable}"
                rest = Walk([], f"{what} is down: mend it, or wait for the repair")
            elif port != self._end and self._hops < _MOST_HOPS:
                rest = await self._from(topology.link_at[port].dst, copy)
            elif port != self._end:
                rest = Walk([], f"the rules lead round in a loop through {switch}: {_RESTORES}")
            walks.append(Walk([step._replace(out_port=port.number), *rest.steps], rest.fault))
            if rest.fault is None:
                return walks[-1]
        if walks:
            return walks[0]
        for link in self._links.values():
            if link.src.dpid == at.dpid and topology.has_failed(link):
                return Walk([step], f"link {link.cable} is down: mend it, or wait for the repair")
        return Walk(
            [step], f"the rule on {switch} has been changed, and ends the stream: {_RESTORES}"
        )

    @staticmethod
    def _not_ours(switch: str, flow: Counted | None, rules: _Rules, packet: Packet) -> str:
        streams = (f for f in rules.flows if f.entry.cookie in (Cookie.INGRESS, Cookie.TRANSIT))
        own = lookup(streams, packet)
        if flow is None or own is None:
            return f"the stream's rule is missing on {switch}: {_RESTORES}"
        cookie, priority = flow.entry.cookie, flow.entry.key.priority
        whose = "another flow" if cookie & RECONCILED_MASK == Cookie.BASE else "a foreign flow"
        return (
            f"{whose} on {switch} (priority {priority}, cookie {cookie:#x}) takes the packets "
            f"first: remove it, or give it a priority below {own.entry.key.priority}"
        )
