"""The flows of a session's trees.

A stream gets its tree's tag at the source's port and loses it at each destination's. In a VLAN,
that tag takes the place of the hosts' own, so a full-size frame still fits. In between, flows match
the port, the tag and the group, so a packet follows one version of one tree, and a host cannot
enter one by tagging its own frames.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from treecast.controller.model.names import Address, Endpoint, Link, Port
from treecast.controller.model.route import Tag, Tree
from treecast.controller.openflow.rules import (
    IN_PORT,
    POP_VLAN,
    PUSH_VLAN,
    VLAN_PRESENT,
    Action,
    Bucket,
    Capabilities,
    Cookie,
    Flow,
    Group,
    Key,
    Meter,
    key,
    output,
    set_vlan,
    vlan_vid,
)
from treecast.controller.pipeline.base import Priority, all_groups, to_group


def ingress_key(group: Address, source: Endpoint) -> Key:
    fields = to_group(group) | {"in_port": source.at.number, "vlan_vid": vlan_vid(group.vlan)}
    if source.ip:
        fields["ipv6_src" if group.domain.ipv6 else "ipv4_src"] = source.ip
    elif source.mac:
        fields["eth_src"] = source.mac
    return key(Priority.STREAM, **fields)


def group_of(stream: Key) -> str:
    fields = dict(stream.match)
    return str(fields.get("ipv4_dst") or fields.get("ipv6_dst"))


def tag_of(transit: Key) -> Tag:
    return group_of(transit), dict(transit.match)["vlan_vid"] & ~VLAN_PRESENT


class TreeFlows:
    """The flows of one tree, as ``(dpid, flow)``. One with no receivers drops at its source."""

    def __init__(
        self,
        group: Address,
        tree: Tree,
        kbps: int | None,
        capabilities: Callable[[int], Capabilities],
    ) -> None:
        self._group, self._tree, self._kbps, self._capabilities = group, tree, kbps, capabilities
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
            push = () if self._group.vlan else (PUSH_VLAN,)
            actions = (*push, set_vlan(self._tree.tag), *self._replicate(source.at))
        else:
            local = [(output(port),) for port in self._host_ports[source.at.dpid]]
            actions = self._fan_out(source.at.dpid, local) or sum(local, ())
        metered = actions and self._capabilities(source.at.dpid).meters
        flow_key = ingress_key(self._group, source)
        return Flow(
            flow_key, Cookie.INGRESS, actions, Meter(self._kbps) if self._kbps and metered else None
        )

    def _transit(self, at: Port, tag: int, actions: tuple[Action, ...]) -> tuple[int, Flow]:
        fields = to_group(self._group)
        flow_key = key(Priority.STREAM, **fields, in_port=at.number, vlan_vid=vlan_vid(tag))
        return at.dpid, Flow(flow_key, Cookie.TRANSIT, actions)

    def _replicate(self, arrival: Port) -> tuple[Action, ...]:
        """Send a tagged packet to the switch's children and, as it was sent, to its hosts."""
        onward = [self._forward(link, arrival) for link in self._onward[arrival.dpid]]
        to_hosts = [output(port) for port in self._host_ports[arrival.dpid]]
        restore = set_vlan(self._group.vlan) if self._group.vlan else POP_VLAN
        copies = [*((action,) for action in onward), *((restore, action) for action in to_hosts)]
        listed = (*onward, restore, *to_hosts) if to_hosts else tuple(onward)
        return self._fan_out(arrival.dpid, copies) or listed

    def _fan_out(self, dpid: int, copies: Sequence[tuple[Action, ...]]) -> tuple[Action, ...]:
        """Return ALL groups for the copies, or nothing if a list of outputs must do."""
        able = self._capabilities(dpid)
        chained = any(copy[0].kind == "group" for copy in copies)
        if len(copies) < 2 or not able.all_groups or (chained and not able.chaining):
            return ()
        return all_groups(copies)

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
