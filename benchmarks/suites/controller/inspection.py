"""What the benchmark asks of the fake network. These functions run in the fake's process."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tests.fake import Network, Packet, Type, frames

Pair = tuple[str, str]

_CONTROLLER_MAC, _STREAM_PRIORITY = "02:7c:57:00:00:01", 30_000


class Stream(NamedTuple):
    group: str
    sources: list[str]
    destinations: list[str]


def addresses(network: Network) -> list[str]:
    return list(network.hosts)


def announce(network: Network, hosts: Iterable[str]) -> None:
    """Tell the controller alone: one process cannot flood thousands of frames to thousands."""
    for host in map(network.hosts.__getitem__, hosts):
        host.send(frames.arp(frames.ARP_REPLY, host.mac, host.ip, _CONTROLLER_MAC, host.ip))


def _broadcast(network: Network) -> Packet:
    host = next(iter(network.hosts.values()))
    return network.trace(host, frames.ethernet(frames.BROADCAST, host.mac, 0x88B5, bytes(46)))


def floods(network: Network) -> bool:
    """Tell whether the first host's broadcast reaches every other once."""
    return _broadcast(network).copies == Counter(list(network.hosts)[1:])


def first_flooding_cable(network: Network) -> int:
    return network.cables.index(_broadcast(network).cables[0])


def lasting_flows(network: Network) -> dict[int, tuple[int, int]]:
    """Digest each switch's flows for no session: what they do, and when they were written."""
    digests = {}
    for dpid, switch in network.switches.items():
        flows = [f for f in switch.flows if f.priority != _STREAM_PRIORITY and not f.hard_timeout]
        content = frozenset((flow.priority, flow.match, flow.instructions) for flow in flows)
        digests[dpid] = hash(content), hash(frozenset(flow.added for flow in flows))
    return digests


def delivers(network: Network, stream: Stream) -> bool:
    """Tell whether each destination gets one untagged copy, and nobody else any."""
    packets = [network.trace(source, stream.group) for source in stream.sources]
    clean = not any(packet.looped or packet.tagged or packet.to_controller for packet in packets)
    copies = sum((packet.copies for packet in packets), Counter[str]())
    return clean and copies == Counter(stream.destinations)


def count_undelivered(network: Network, streams: Iterable[Stream]) -> int:
    return sum(not delivers(network, stream) for stream in streams)


def cables_of(network: Network, streams: Iterable[Stream]) -> list[list[int]]:
    """Return the cables that each stream crosses, as positions in ``network.cables``."""
    position = {cable: number for number, cable in enumerate(network.cables)}
    return [
        [position[cable] for host in s.sources for cable in network.trace(host, s.group).cables]
        for s in streams
    ]


def cut(network: Network, cable: int, silently: bool = False) -> None:
    network.cut(network.cables[cable], silently)


def restore(network: Network, cable: int) -> None:
    network.restore(network.cables[cable])


def flows_by_group(network: Network, dpids: Iterable[int]) -> dict[str, list[int]]:
    """Digest each flow for a group address. One that is written again, even unchanged, differs."""
    digests = defaultdict(list)
    for dpid in dpids:
        switch = network.switches[dpid]
        for flow in switch.flows:
            if isinstance(address := flow.match.fields().get("ipv4_dst"), str):
                groups = [switch.groups[value] for kind, value in flow.actions if kind == "group"]
                digests[address].append(hash((dpid, flow.added, flow.instructions, *groups)))
    return digests


def count_flows(network: Network) -> int:
    return sum(len(switch.flows) for switch in network.switches.values())


def count_changes(network: Network) -> int:
    kinds = Type.FLOW_MOD, Type.GROUP_MOD
    return sum(switch.received[kind] for switch in network.switches.values() for kind in kinds)


def send_unicast(network: Network, pairs: Sequence[Pair]) -> None:
    for sender, receiver in pairs:
        network.hosts[sender].send_udp(network.hosts[receiver])


def count_uncarried(network: Network, pairs: Sequence[Pair]) -> int:
    """Count the pairs whose packets do not arrive, or not without the controller."""
    packets = {pair: network.trace(*pair) for pair in pairs}
    return sum(each.to_controller or each.copies != {to: 1} for (_, to), each in packets.items())
