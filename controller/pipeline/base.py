"""The flows that every switch has, and the order of all flows."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cache
from ipaddress import IPv4Network
from typing import Any

from treecast.controller.model.names import Address
from treecast.controller.model.settings import Settings
from treecast.controller.openflow.rules import (
    CONTROLLER,
    IN_PORT,
    POP_VLAN,
    UNTAGGED,
    Action,
    Bucket,
    Cookie,
    Entry,
    Flow,
    Group,
    key,
    output,
    vlan_vid,
)
from treecast.controller.packets import frames, igmp

Fields = dict[str, Any]


class Priority(IntEnum):
    """A flow that mutes another has the next priority up."""

    ECHO = 40_002
    CONTROL = 40_000
    STREAM = 30_000
    BLOCKED = 25_000
    LINK_LOCAL = 21_000
    MULTICAST = 20_000
    PATH = 10_100
    NO_PATH = 10_050
    BROADCAST = 10_010
    FLOOD = 10_000
    LISTENING = 9_000
    STANDBY = 8_999


TO_CONTROLLER = (output(CONTROLLER),)
IPV4: Fields = {"eth_type": frames.IPV4}
IPV6: Fields = {"eth_type": frames.IPV6}
LINK_LOCAL = IPv4Network("224.0.0.0/24")
LABEL_PREFIX = "0a:7c:57"
GROUP_BIT = "01:00:00:00:00:00"
# What is carried without bridging.
PLAIN_ARP: Fields = {"eth_type": frames.ARP, "vlan_vid": UNTAGGED}
PLAIN_UNICAST: Fields = IPV4 | {"vlan_vid": UNTAGGED, "eth_dst": ("00:00:00:00:00:00", GROUP_BIT)}

_MOST_BUCKETS = 1000
_MULTICAST = IPv4Network("224.0.0.0/4")
_ROUTABLE_SCOPES = ("ff03::", "ff0f::"), ("ff04::", "ff04::"), ("ff08::", "ff08::")  # 3 to 15
_BRIDGE_PROTOCOLS = "01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0"  # which no bridge forwards (802.1Q)


def to_block(block: IPv4Network) -> Fields:
    return IPV4 | {"ipv4_dst": (str(block.network_address), str(block.netmask))}


def to_group(group: Address) -> Fields:
    return IPV6 | {"ipv6_dst": group.ip} if group.domain.ipv6 else IPV4 | {"ipv4_dst": group.ip}


def carried(bridging: bool) -> list[Fields]:
    """Return matches for all that Treecast carries outside sessions."""
    return [{}] if bridging else [PLAIN_ARP, PLAIN_UNICAST]


@cache
def base_flows(settings: Settings) -> tuple[Flow, ...]:
    lldp: Fields = {"eth_type": frames.LLDP, "eth_src": frames.CONTROLLER_MAC}
    echo = key(Priority.ECHO, **lldp, vlan_vid=vlan_vid(frames.ECHO_TAG))
    probe = key(Priority.CONTROL, eth_type=frames.LOOP_PROBE, eth_src=frames.LOOP_PROBE_MAC)
    reflect = Action("set_eth_src", frames.REFLECTED_MAC), output(IN_PORT)
    flows = [
        Flow(echo, Cookie.BASE, (POP_VLAN, output(IN_PORT))),
        Flow(probe, Cookie.LOOP_PROBE, (*TO_CONTROLLER, *reflect)),
        Flow(key(Priority.CONTROL, **lldp), Cookie.LLDP, TO_CONTROLLER),
        *(Flow(key(at, **fields), why, TO_CONTROLLER) for at, why, fields in _punts(settings)),
    ]
    if settings.bridging:
        flows.append(Flow(key(Priority.BLOCKED, eth_dst=_BRIDGE_PROTOCOLS), Cookie.BASE))
    return tuple(flows)


def _punts(settings: Settings) -> Iterator[tuple[Priority, Cookie, Fields]]:
    reflected = {"eth_type": frames.LOOP_PROBE, "eth_src": frames.REFLECTED_MAC}
    yield Priority.CONTROL, Cookie.LOOP_PROBE, reflected
    yield Priority.CONTROL, Cookie.REPLY, {"eth_dst": frames.CONTROLLER_MAC}
    yield Priority.CONTROL, Cookie.IGMP, IPV4 | {"ip_proto": frames.IGMP}
    for kind in igmp.MLD_TYPES:
        yield Priority.CONTROL, Cookie.IGMP, IPV6 | {"ip_proto": frames.ICMPV6, "icmpv6_type": kind}
    if settings.bridging or settings.auto_sessions:
        # With bridging, the ports' own flows take the link-local block first.
        for block in [_MULTICAST] if settings.bridging else _MULTICAST.address_exclude(LINK_LOCAL):
            yield Priority.MULTICAST, Cookie.MULTICAST, to_block(block)
        for scopes in _ROUTABLE_SCOPES:
            yield Priority.MULTICAST, Cookie.MULTICAST, IPV6 | {"ipv6_dst": scopes}
    labels = f"{LABEL_PREFIX}:00:00:00", "ff:ff:ff:00:00:00"
    yield Priority.NO_PATH, Cookie.NO_PATH, {"eth_dst": labels}
    for fields in carried(settings.bridging):
        yield Priority.LISTENING, Cookie.LISTENING, fields


def mute_entries(settings: Settings, port: int, kind: Cookie) -> list[Entry]:
    """Return drops for what the base flows with this cookie send the controller from a port."""
    keys = (flow.key for flow in base_flows(settings) if flow.cookie == kind)
    return [Entry(key(at + 1, in_port=port, **dict(match)), Cookie.MUTE) for at, match in keys]


def stray_entry(port: int, group: Address, tag: int | None) -> Entry:
    """Return a drop for a stream that no session carries."""
    fields = to_group(group) | {"in_port": port, "vlan_vid": vlan_vid(tag)}
    return Entry(key(Priority.MULTICAST + 1, **fields), Cookie.MUTE)


def all_groups(copies: Sequence[tuple[Action, ...]]) -> tuple[Action, ...]:
    """Return actions that make the copies: one ALL group, unless it would not fit in a message."""
    parts = (copies[at : at + _MOST_BUCKETS] for at in range(0, len(copies), _MOST_BUCKETS))
    return tuple(Action("group", Group("all", tuple(map(Bucket, part)))) for part in parts)
