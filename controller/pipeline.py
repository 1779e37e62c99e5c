"""Every flow that Treecast installs. They all live in table 0.

A stream gets its tree's tag at the source's port and loses it at each destination's. In between,
flows match the port, the tag and the group, so a packet follows one version of one tree, and a
host cannot slip into one by tagging its own frames.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from itertools import pairwise
from typing import Any

from treecast.controller.names import Endpoint, Link, Port
from treecast.controller.network import frames
from treecast.controller.openflow.rules import (
    CONTROLLER,
    IN_PORT,
    POP_VLAN,
    PUSH_VLAN,
    UNTAGGED,
    VLAN_PRESENT,
    Abilities,
    Action,
    Bucket,
    Cookie,
    Entry,
    Flow,
    Group,
    Key,
    key,
    output,
    set_vlan,
)
from treecast.controller.routing.route import Tree

_CONTROL, _STREAM, _LINK_LOCAL, _NEW_STREAM, _STRAY, _PATH, _NO_PATH = (
    40_000,
    30_000,
    20_200,
    20_100,
    20_000,
    10_100,
    10_000,
)
_IPV4 = {"eth_type": frames.IPV4}
_MULTICAST = ("224.0.0.0", "240.0.0.0")
_GROUP_BIT = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_ECHO = key(
    _CONTROL + 2,  # above the flows that mute a port
    eth_type=frames.LLDP,
    eth_src=frames.CONTROLLER_MAC,
    vlan_vid=VLAN_PRESENT | frames.ECHO_TAG,
)


class Punt(Enum):
    """The kinds of frame that go to the controller, and the flows that send them."""

    LLDP = key(_CONTROL, eth_type=frames.LLDP, eth_src=frames.CONTROLLER_MAC)
    ARP = key(_CONTROL, eth_type=frames.ARP, vlan_vid=UNTAGGED)
    IGMP = key(_CONTROL, **_IPV4, ip_proto=frames.IGMP, vlan_vid=UNTAGGED)
    MULTICAST = key(_NEW_STREAM, **_IPV4, ipv4_dst=_MULTICAST, vlan_vid=UNTAGGED)
    UNICAST = key(_NO_PATH, **_IPV4, vlan_vid=UNTAGGED)


def base_flows(auto_sessions: bool) -> list[Flow]:
    """Return the flows that every switch has, whatever the sessions."""
    punts = [punt for punt in Punt if auto_sessions or punt is not Punt.MULTICAST]
    drops = [key(_STRAY, **_IPV4, ipv4_dst=_MULTICAST), key(_STRAY, **_IPV4, eth_dst=_GROUP_BIT)]
    if auto_sessions:
        drops.append(key(_LINK_LOCAL, **_IPV4, ipv4_dst=("224.0.0.0", "255.255.255.0")))
    return [
        *(Flow(punt.value, Cookie.BASE, (output(CONTROLLER),)) for punt in punts),
        *(Flow(drop, Cookie.BASE) for drop in drops),
        Flow(_ECHO, Cookie.BASE, (POP_VLAN, output(IN_PORT))),
    ]


def mute_entry(port: int, punt: Punt) -> Entry:
    priority, match = punt.value
    return Entry(key(priority + 1, in_port=port, **dict(match)), Cookie.MUTE)


def unicast_entry(mac: str, port: int) -> Entry:
    return Entry(
        key(_PATH, **_IPV4, eth_dst=mac, vlan_vid=UNTAGGED), Cookie.UNICAST, (output(port),)
    )


def ingress_key(group: str, source: Endpoint) -> Key:
    sender: dict[str, Any] = {"ipv4_src": source.ip} if source.ip else {}
    port = source.at.number
    return key(_STREAM, **_IPV4, **sender, in_port=port, ipv4_dst=group, vlan_vid=UNTAGGED)


def tag_of(flow_key: Key) -> int:
    """Return the tag that a stream's flow matches; an ingress flow matches none."""
    return int(flow_key.match[-1][1]) & ~VLAN_PRESENT


class TreeFlows:
    """The flows of one tree, as ``(dpid, flow)``. One with no receivers drops at its source."""

    def __init__(
        self, group: str, tree: Tree, kbps: int | None, abilities: Callable[[int], Abilities]
    ) -> None:
        self._group, self._tree, self._kbps, self._abilities = group, tree, kbps, abilities
        self._detour = {detour.link: detour for detour in tree.detours}
        self._onward: defaultdict[int, list[Link]] = defaultdict(list)
        self._host_ports: defaultdict[int, list[int]] = defaultdict(list)
        for link in sorted(tree.links):
            self._onward[link.src.dpid].append(link)
        for port in sorted({receiver.at for receiver in tree.receivers} - {tree.source.at}):
            self._host_ports[port.dpid].append(port.number)

    def __iter__(self) -> Iterator[tuple[int, Flow]]:
        tree = self._tree
        yield tree.source.at.dpid, self._ingress()
        for link in tree.links:
            yield self._transit(link.dst, tree.tag, self._replicate(link.dst))
        for detour in tree.detours:
            for before, after in pairwise(detour.path):
                yield self._transit(before.dst, detour.tag, (output(after.src.number),))
            end = detour.path[-1].dst
            yield self._transit(end, detour.tag, (set_vlan(tree.tag), *self._replicate(end)))

    def _ingress(self) -> Flow:
        source = self._tree.source
        if self._tree.links:
            actions = (PUSH_VLAN, set_vlan(self._tree.tag), *self._replicate(source.at))
        else:
            local = [(output(port),) for port in self._host_ports[source.at.dpid]]
            actions = self._fan_out(source.at.dpid, local) or sum(local, ())
        metered = actions and self._abilities(source.at.dpid).meters
        flow_key = ingress_key(self._group, source)
        return Flow(flow_key, Cookie.INGRESS, actions, self._kbps if metered else None)

    def _transit(self, at: Port, tag: int, actions: tuple[Action, ...]) -> tuple[int, Flow]:
        vlan = VLAN_PRESENT | tag
        flow_key = key(_STREAM, **_IPV4, in_port=at.number, ipv4_dst=self._group, vlan_vid=vlan)
        return at.dpid, Flow(flow_key, Cookie.TRANSIT, actions)

    def _replicate(self, arrival: Port) -> tuple[Action, ...]:
        """Send a tagged packet to the switch's children and, untagged, to its hosts."""
        onward = [self._forward(link, arrival) for link in self._onward[arrival.dpid]]
        to_hosts = [output(port) for port in self._host_ports[arrival.dpid]]
        copies = [*((action,) for action in onward), *((POP_VLAN, action) for action in to_hosts)]
        untag = [POP_VLAN] if to_hosts else []
        return self._fan_out(arrival.dpid, copies) or (*onward, *untag, *to_hosts)

    def _fan_out(self, dpid: int, copies: Sequence[tuple[Action, ...]]) -> tuple[Action, ...]:
        """Return an ALL group for the copies, or nothing if a list of outputs must do."""
        able = self._abilities(dpid)
        chained = any(copy[0].kind == "group" for copy in copies)
        if len(copies) < 2 or not able.all_groups or (chained and not able.chaining):
            return ()
        return (Action("group", Group("all", tuple(map(Bucket, copies)))),)

    def _forward(self, link: Link, arrival: Port) -> Action:
        def leave_by(port: Port) -> Action:
            return output(IN_PORT if port == arrival else port.number)

        detour = self._detour.get(link)
        if detour is None:
            return leave_by(link.src)
        spare = detour.path[0].src
        buckets = (
            Bucket((leave_by(link.src),), watch=link.src.number),
            Bucket((set_vlan(detour.tag), leave_by(spare)), watch=spare.number),
        )
        return Action("group", Group("failover", buckets))
