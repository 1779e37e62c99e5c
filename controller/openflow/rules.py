"""Flows, groups and actions as immutable values."""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache
from typing import Any, Literal, NamedTuple

IN_PORT = 0xFFFFFFF8
TABLE = 0xFFFFFFF9
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
VLAN_PRESENT = 0x1000
UNTAGGED = 0

Match = tuple[tuple[str, Any], ...]  # (field, value or (value, mask)), sorted by field


class Cookie(IntEnum):
    """Marks a flow as Treecast's, and says what it is for."""

    BASE = 0x7C57_0000_0000_0000
    TRANSIT = 0x7C57_0000_0000_0001
    INGRESS = 0x7C57_0000_0000_0002
    # These send a kind of frame to the controller, which tells the kind by the cookie.
    LLDP = 0x7C57_0000_0000_0003
    LOOP_PROBE = 0x7C57_0000_0000_0004
    REPLY = 0x7C57_0000_0000_0005
    IGMP = 0x7C57_0000_0000_0006
    MULTICAST = 0x7C57_0000_0000_0007
    NO_PATH = 0x7C57_0000_0000_0008
    LISTENING = 0x7C57_0000_0000_0009
    # These record a port's role on the switch, where the next controller finds it.
    EDGE_BROADCAST = 0x7C57_0000_0001_0000
    EDGE_UNICAST = 0x7C57_0000_0001_0001
    TREE = 0x7C57_0000_0001_0002
    STANDBY = 0x7C57_0000_0001_0003
    BLOCKED = 0x7C57_0000_0001_0004
    # These time out by themselves, so they are not reconciled.
    UNICAST = 0x7C57_0001_0000_0000
    MUTE = 0x7C57_0001_0000_0001
    LABEL = 0x7C57_0001_0000_0002


RECONCILED_MASK = 0xFFFF_FFFF_0000_0000
ROLES_MASK = 0xFFFF_FFFF_FFFF_0000
EXACT_MASK = 0xFFFF_FFFF_FFFF_FFFF


class Action(NamedTuple):
    kind: Literal[
        "output",
        "group",
        "push_vlan",
        "pop_vlan",
        "set_vlan",
        "set_eth_dst",
        "set_eth_src",
        "set_ipv4_dst",
        "set_ipv6_dst",
        "set_vlan_pcp",
        "other",
    ]
    value: Any = 0


class Bucket(NamedTuple):
    actions: tuple[Action, ...]
    watch: int | None = None  # the port whose liveness selects a fast-failover bucket


class Group(NamedTuple):
    kind: Literal["all", "failover", "other"]
    buckets: tuple[Bucket, ...]


class Meter(NamedTuple):
    """Drops what is over the rate. Flows share one only if they give it the same ``port``."""

    rate: int
    unit: Literal["kbps", "pps"] = "kbps"
    port: int | None = None


class Key(NamedTuple):
    """What tells one flow from another on a switch."""

    priority: int
    match: Match


class Flow(NamedTuple):
    """A wanted flow. Its group actions hold whole ``Group`` values; ids come later."""

    key: Key
    cookie: int
    actions: tuple[Action, ...] = ()
    meter: Meter | None = None


class Entry(NamedTuple):
    """A flow as a switch holds it: its group actions and its meter are ids."""

    key: Key
    cookie: int
    actions: tuple[Action, ...] = ()
    meter: int | None = None


class Capabilities(NamedTuple):
    """The optional parts of OpenFlow that a switch has."""

    all_groups: bool = True
    failover_groups: bool = True
    chaining: bool = True
    meters: bool = True  # that count kbit/s
    packet_meters: bool = True


PUSH_VLAN = Action("push_vlan")
POP_VLAN = Action("pop_vlan")


def key(priority: int, **fields: Any) -> Key:
    return Key(priority, tuple(sorted(fields.items())))


@lru_cache(4096)
def output(port: int) -> Action:
    return Action("output", port)


def set_vlan(tag: int) -> Action:
    return Action("set_vlan", tag)


def vlan_vid(tag: int | None) -> int:
    """Return the value of the match field for frames with this tag, or with none."""
    return UNTAGGED if tag is None else VLAN_PRESENT | tag
