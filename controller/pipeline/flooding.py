"""The flows that flood: a few for each port, by its role.

A port that has no role has no flow, so nothing is flooded from or to a cable that has just been
plugged in, whether or not there is a controller.
"""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from enum import StrEnum, auto
from functools import lru_cache

from treecast.controller.model.settings import Settings
from treecast.controller.openflow.rules import (
    Capabilities,
    Cookie,
    Entry,
    Flow,
    Key,
    Meter,
    key,
    output,
)
from treecast.controller.packets import frames
from treecast.controller.pipeline import base
from treecast.controller.pipeline.base import Fields, Priority

_MOST_OUTPUTS = 16  # in a flow; more go into a group, which all the flows share


class PortRole(StrEnum):
    EDGE = auto()  # has hosts, and floods
    TREE = auto()  # has a link of the spanning tree
    STANDBY = auto()  # has, or last had, another link
    BLOCKED = auto()  # leads to the same plain switch as an edge port


FORWARDING = PortRole.EDGE, PortRole.TREE

_Class = tuple[Priority, Cookie, Fields]
_LINK_LOCAL: _Class = Priority.LINK_LOCAL, Cookie.EDGE_BROADCAST, base.to_block(base.LINK_LOCAL)
_GROUP: _Class = Priority.BROADCAST, Cookie.EDGE_BROADCAST, {"eth_dst": (base.GROUP_BIT,) * 2}
_ANY: _Class = Priority.FLOOD, Cookie.EDGE_UNICAST, {}
_ARP: _Class = Priority.FLOOD, Cookie.EDGE_BROADCAST, base.PLAIN_ARP
_IPV4: _Class = Priority.FLOOD, Cookie.EDGE_UNICAST, base.PLAIN_UNICAST
_SEARCH: _Class = Priority.BROADCAST, Cookie.TREE, {"eth_src": frames.CONTROLLER_MAC}
_CLASSES = {  # by whether there is bridging
    (True, PortRole.EDGE): (_LINK_LOCAL, _GROUP, _ANY),
    (True, PortRole.TREE): (_LINK_LOCAL, _ANY),
    (False, PortRole.EDGE): (_ARP, _IPV4),
    (False, PortRole.TREE): (_ARP, _IPV4, _SEARCH),
}
_ROLE_OF: dict[int, PortRole] = {
    Cookie.EDGE_BROADCAST: PortRole.EDGE,
    Cookie.EDGE_UNICAST: PortRole.EDGE,
    Cookie.TREE: PortRole.TREE,
    Cookie.STANDBY: PortRole.STANDBY,
    Cookie.BLOCKED: PortRole.BLOCKED,
}


def fixed_flows(
    settings: Settings,
    able: Capabilities,
    roles: Mapping[int, PortRole],
    muted: Container[tuple[int, Cookie]] = (),
) -> Iterator[Flow]:
    """Yield all of a switch's lasting flows that belong to no session.

    The controller gets a copy of what hosts flood, to learn from, unless the port is ``muted``.
    """
    yield from base.base_flows(settings)
    flood = tuple(output(port) for port in sorted(roles) if roles[port] in FORWARDING)
    if len(flood) > _MOST_OUTPUTS and able.all_groups:
        flood = base.all_groups([(action,) for action in flood])
    copied = *flood, *base.TO_CONTROLLER
    metered = able.packet_meters and settings.storm_pps
    for port, role in roles.items():
        meter = Meter(settings.storm_pps, "pps", port) if metered else None
        for flow_key, cookie in _keys(settings.bridging, port, role):
            if role is PortRole.EDGE:
                yield Flow(flow_key, cookie, flood if (port, cookie) in muted else copied, meter)
            else:
                yield Flow(flow_key, cookie, flood if role is PortRole.TREE else ())


@lru_cache(16_384)
def _keys(bridging: bool, port: int, role: PortRole) -> list[tuple[Key, Cookie]]:
    carried = base.carried(bridging)
    if role is PortRole.STANDBY:  # it only records the role: a listening flow comes first
        return [(key(Priority.STANDBY, in_port=port, **carried[0]), Cookie.STANDBY)]
    if role is PortRole.BLOCKED:
        return [(key(Priority.BLOCKED, in_port=port, **each), Cookie.BLOCKED) for each in carried]
    return [
        (key(priority, in_port=port, **fields), cookie if role is PortRole.EDGE else Cookie.TREE)
        for priority, cookie, fields in _CLASSES[bridging, role]
    ]


def read_roles(entries: Iterable[Entry]) -> dict[int, PortRole]:
    """Of two roles, left by a change that was cut short, the one that does not forward wins."""
    ours = sorted((entry for entry in entries if entry.cookie in _ROLE_OF), key=lambda e: e.cookie)
    ports = ((dict(entry.key.match).get("in_port"), entry.cookie) for entry in ours)
    return {port: _ROLE_OF[cookie] for port, cookie in ports if isinstance(port, int)}


def has_whole_roles(entries: Collection[Entry], flows: Iterable[Flow]) -> bool:
    """Tell whether a switch floods just as these flows would have it: no change was cut short."""
    wanted = {flow[:3] for flow in flows if flow.cookie in _ROLE_OF}
    return bool(entries) and wanted == {entry[:3] for entry in entries}
