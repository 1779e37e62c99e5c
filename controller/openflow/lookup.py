"""What a switch would do with a packet, by the rules that it reports."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from ipaddress import ip_address
from typing import Any, NamedTuple

from treecast.controller.openflow.rules import IN_PORT, UNTAGGED, Action, Entry, Group, vlan_vid

Packet = dict[str, Any]  # by match field


class Counted(NamedTuple):
    entry: Entry
    packets: int


def _number(value: Any) -> int:
    if isinstance(value, str):
        is_mac = len(value) == 17 and value[2::3] == ":::::"
        return int(value.replace(":", ""), 16) if is_mac else int(ip_address(value))
    return int(value)


def _matches(flow: Counted, packet: Packet) -> bool:
    """A field that is not known, such as the UDP port, fits if the flow has ever matched."""
    for name, wanted in flow.entry.key.match:
        if name not in packet:
            if not flow.packets:
                return False
            continue
        value, mask = wanted if isinstance(wanted, tuple) else (wanted, -1)
        if (_number(packet[name]) ^ _number(value)) & _number(mask):
            return False
    return True


def lookup(flows: Iterable[Counted], packet: Packet) -> Counted | None:
    matching = (flow for flow in flows if _matches(flow, packet))
    return max(matching, key=lambda flow: flow.entry.key.priority, default=None)


def outputs(
    actions: Iterable[Action],
    packet: Packet,
    groups: Mapping[int, Group],
    is_up: Callable[[int], bool],
) -> Iterator[tuple[int, Packet]]:
    """Yield each port that a copy leaves by, with the copy."""
    for kind, value in actions:
        if kind == "output":
            if value != packet["in_port"]:
                yield packet["in_port"] if value == IN_PORT else value, packet
        elif kind == "group" and (group := groups.get(value)):
            live = [b for b in group.buckets if b.watch is None or is_up(b.watch)]
            others = {number: each for number, each in groups.items() if number != value}
            for bucket in live[:1] if group.kind == "failover" else live:
                yield from outputs(bucket.actions, packet, others, is_up)
        elif kind in ("set_vlan", "pop_vlan"):
            packet = packet | {"vlan_vid": vlan_vid(value) if kind == "set_vlan" else UNTAGGED}
        elif kind.startswith("set_"):
            packet = packet | {kind.removeprefix("set_"): value}
