"""Names, addresses and port numbers for a graph of switches that is to be emulated.

The Nth node of the graph is switch ``sN`` with dpid N. Hosts are numbered on from switch to
switch: ``hN`` has the Nth address of 10.0.0.0/8 and the MAC address N, as under ``mn --mac``.
A switch's hosts take its first ports and its links the rest.

``python -m treecast.topologies.wiring TOPOLOGY`` prints the wiring as JSON.
"""

import json
import math
import sys
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from ipaddress import IPv4Address
from numbers import Real
from typing import Any

import treecast
from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.topologies.naming import label_of

MAX_NODES = 1000
_FIRST_ADDRESS = IPv4Address("10.0.0.0")


@dataclass(frozen=True)
class Switch:
    name: str
    dpid: str
    node: Hashable
    label: str


@dataclass(frozen=True)
class Host:
    name: str
    ip: str
    mac: str
    switch: str
    port: int


@dataclass(frozen=True)
class Link:
    src: str
    src_port: int
    dst: str
    dst_port: int
    capacity_mbps: float | None
    delay_ms: float | None
    cost: float | None
    jitter_ms: float | None
    loss: float | None


@dataclass(frozen=True)
class Wiring:
    switches: list[Switch]
    hosts: list[Host]
    links: list[Link]


def _amount(owner: str, attributes: Mapping[str, Any], *names: str) -> float | None:
    """Return the first of the named attributes that is set."""
    for name in names:
        if (value := attributes.get(name)) is not None:
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InvalidInput(f"{owner}: {name} must be a number, 0 or more, not {value!r}")
            return float(value)
    return None


def _host_count(node: Hashable, attributes: Mapping[str, Any]) -> int:
    count = _amount(f"node {node!r}", attributes, "hosts")
    if count is not None and not count.is_integer():
        raise InvalidInput(f"node {node!r}: hosts must be a whole number, not {count}")
    return 1 if count is None else int(count)


def wire(graph: Any) -> Wiring:
    """Lay out a NetworkX graph. Opposite arcs make one cable, and self-loops none."""
    counts = {node: _host_count(node, data) for node, data in graph.nodes(data=True)}
    if not 0 < (size := len(counts) + sum(counts.values())) <= MAX_NODES:
        raise InvalidInput(f"a lab holds 1 to {MAX_NODES} switches and hosts, not {size}")
    switches = {
        node: Switch(f"s{number}", f"{number:016x}", node, label_of(graph, node) or str(node))
        for number, node in enumerate(graph, 1)
    }
    ports: Counter[Hashable] = Counter()

    def plug(node: Hashable) -> tuple[str, int]:
        ports[node] += 1
        return switches[node].name, ports[node]

    homes = (node for node, count in counts.items() for _ in range(count))
    hosts = [
        Host(f"h{n}", str(_FIRST_ADDRESS + n), n.to_bytes(6).hex(":"), *plug(node))
        for n, node in enumerate(homes, 1)
    ]
    links = []
    weights = [graph.graph["weight"]] if graph.graph.get("weight") else ["cost", "weight"]
    for u, v, data in (graph.to_undirected() if graph.is_directed() else graph).edges(data=True):
        if u != v:
            owner = f"link {u!r}-{v!r}"
            capacity = _amount(owner, data, "capacity_mbps") or None
            delay = _amount(owner, data, "delay_ms", "delay")
            cost = _amount(owner, data, *weights)
            jitter = _amount(owner, data, "jitter_ms", "jitter")
            if (loss := _amount(owner, data, "loss")) is not None and loss >= 1:
                loss = None  # a score or a percentage, where the controller takes a probability
            links.append(Link(*plug(u), *plug(v), capacity, delay, cost, jitter, loss))
    return Wiring(list(switches.values()), hosts, links)


if __name__ == "__main__":
    try:
        json.dump(asdict(wire(treecast.read(sys.argv[1]))), sys.stdout, default=str)
    except TreecastError as error:
        sys.exit(f"treecast: {error}")
