"""The flows of a session's trees.

A stream gets its tree's tag at the source's port and loses it at each destination's. In a VLAN,
that tag takes the place of the hosts' own, so a full-size frame still fits. In between, flows match
the port, the tag and the group, so a packet follows one version of one tree, and a host cannot
enter one by tagging its own frames.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from treecast.controller.model.names import Address, Endpoint, Link, Port
from treecast.controller.model.route import Role, Tag, Tree
from treecast.controller.model.session import Placement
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
from treecast.controller.packets import frames
from treecast.controller.pipeline.base import Priority, all_groups, to_group

RESERVED_PRIORITY = 4  # in the tag's priority bits: video, in IEEE 802.1Q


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


def stream_flows(
    placement: Placement, capabilities: Callable[[int], Capabilities]
) -> Iterator[tuple[int, Flow]]:
    """Yield all of a session's flows, with their switches."""
    forests = placement.route.forests
    backups = {
        tree.source: _TreeFlows(forest.group, tree, capabilities)
        for forest in forests
        for tree in forest.trees
        if forest.role is Role.BACKUP and tree.receivers
    }
    for backup in backups.values():
        yield from backup.transit_flows()
    for forest in forests:
        for tree in forest.trees if forest.role is not Role.BACKUP else ():
            flows, kbps = _TreeFlows(forest.group, tree, capabilities), placement.kbps_of(forest)
            yield tree.source.at.dpid, flows.ingress(kbps, backups.get(tree.source))
            yield from flows.transit_flows()


def _readdress(group: Address) -> tuple[Action, ...]:
    set_ip = Action("set_ipv6_dst" if group.domain.ipv6 else "set_ipv4_dst", group.ip)
    return Action("set_eth_dst", frames.multicast_mac(group.ip)), set_ip


class _TreeFlows:
    """The flows of one tree. One with no receivers drops at its source."""

    def __init__(
        self, group: Address, tree: Tree, capabilities: Callable[[int], Capabilities]
    ) -> None:
        self._group, self._tree, self._capabilities = group, tree, capabilities
        self._kind, self._address = sorted(to_group(group).items())
        self._restore = set_vlan(group.vlan) if group.vlan else POP_VLAN
        self._detour = {detour.link: detour for detour in tree.detours}
        self._onward: defaultdict[int, list[Link]] = defaultdict(list)
        self._host_ports: defaultdict[int, list[int]] = defaultdict(list)
        for link in sorted(tree.links):
            self._onward[link.src.dpid].append(link)
        for port in sorted({receiver.at for receiver in tree.receivers} - {tree.source.at}):
            self._host_ports[port.dpid].append(port.number)

    def ingress(self, kbps: int | None, backup: "_TreeFlows | None") -> Flow:
        """One flow makes both copies of a dual session, so its meter drops from both or neither."""
        source = self._tree.source
        actions = self._launch(bool(kbps), has_tag=bool(self._group.vlan))
        if backup:
            tagged = bool(self._tree.links) and self._restore not in actions
            if tagged and not backup._tree.links:
                actions, tagged = (*actions, self._restore), False
            if backup._group != self._group:
                actions += _readdress(backup._group)
            actions += backup._launch(bool(kbps), has_tag=tagged or bool(self._group.vlan))
        metered = actions and self._capabilities(source.at.dpid).meters
        meter = Meter(kbps) if kbps and metered else None
        return Flow(ingress_key(self._group, source), Cookie.INGRESS, actions, meter)

    def transit_flows(self) -> Iterator[tuple[int, Flow]]:
        tree = self._tree
        for link in tree.links:
            yield self._transit(link.dst, tree.tag, self._replicate(link.dst))
        for detour in tree.detours:
            far = detour.link.dst.dpid
            for _, at in detour.path:
                actions = [output(k.src.number) for k in detour.path if k.src.dpid == at.dpid]
                if at.dpid in (detour.rejoins or (far,)):
                    actions += set_vlan(tree.tag), *self._replicate(at)
                elif at.dpid == far and self._host_ports[far]:
                    actions += self._restore, *map(output, self._host_ports[far])
                yield self._transit(at, detour.tag, tuple(actions))

    def _launch(self, reserved: bool, has_tag: bool) -> tuple[Action, ...]:
        at = self._tree.source.at
        if not self._tree.links:
            local = [(output(port),) for port in self._host_ports[at.dpid]]
            return self._fan_out(at.dpid, local) or sum(local, ())
        push = () if has_tag else (PUSH_VLAN,)
        priority = (Action("set_vlan_pcp", RESERVED_PRIORITY),) if reserved else ()
        return *push, set_vlan(self._tree.tag), *priority, *self._replicate(at)

    def _transit(self, at: Port, tag: int, actions: tuple[Action, ...]) -> tuple[int, Flow]:
        match = self._kind, ("in_port", at.number), self._address, ("vlan_vid", vlan_vid(tag))
        return at.dpid, Flow(Key(Priority.STREAM, match), Cookie.TRANSIT, actions)

    def _replicate(self, arrival: Port) -> tuple[Action, ...]:
        """Send a tagged packet to the switch's children and, as it was sent, to its hosts."""
        onward: list[Action] = []
        for link in self._onward.get(arrival.dpid, ()):
            onward += self._forward(link, arrival)
        to_hosts = list(map(output, self._host_ports.get(arrival.dpid, ())))
        if len(onward) == 1 and not to_hosts:
            return tuple(onward)
        restore = self._restore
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

    def _forward(self, link: Link, arrival: Port) -> list[Action]:
        """A bucket has one way out, so a detour that branches at once takes a group for each."""

        def leave_by(port: Port) -> Action:
            return output(IN_PORT if port == arrival else port.number)

        detour, usual = self._detour.get(link), (leave_by(link.src),)
        if detour is None:
            return list(usual)
        groups: list[Action] = []
        for spare, _ in detour.path:
            if spare.dpid == link.src.dpid:
                buckets = (
                    Bucket(() if groups else usual, watch=link.src.number),
                    Bucket((set_vlan(detour.tag), leave_by(spare)), watch=spare.number),
                )
                groups.append(Action("group", Group("failover", buckets)))
        return groups
