"""The flows that do not depend on any session."""

from collections.abc import Sequence
from enum import Enum

from treecast.controller.openflow.rules import (
    CONTROLLER,
    IN_PORT,
    POP_VLAN,
    UNTAGGED,
    VLAN_PRESENT,
    Action,
    Bucket,
    Cookie,
    Entry,
    Flow,
    Group,
    key,
    output,
)
from treecast.controller.packets import frames

_CONTROL, STREAM, _LINK_LOCAL, _NEW_STREAM, _STRAY, _PATH, _NO_PATH = (
    40_000,
    30_000,
    20_200,
    20_100,
    20_000,
    10_100,
    10_000,
)
_MOST_BUCKETS = 1000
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


def all_groups(copies: Sequence[tuple[Action, ...]]) -> tuple[Action, ...]:
    """Return actions that make the copies: one ALL group, unless it would not fit in a message."""
    parts = (copies[at : at + _MOST_BUCKETS] for at in range(0, len(copies), _MOST_BUCKETS))
    return tuple(Action("group", Group("all", tuple(map(Bucket, part)))) for part in parts)
