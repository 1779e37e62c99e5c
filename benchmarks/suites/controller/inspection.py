"""What the benchmark asks of the fake network. These functions run in the fake's process."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tests.fake import Network, Type

Pair = tuple[str, str]


class Stream(NamedTuple):
    group: str
    sources: list[str]
    destinations: list[str]


def addresses(network: Network) -> list[str]:
    return list(network.hosts)


def announce(network: Network, hosts: Iterable[str]) -> None:
    for host in hosts:
        network.hosts[host].announce()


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


def cut(network: Network, cable: int) -> None:
    network.cut(network.cables[cable])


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
