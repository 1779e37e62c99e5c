"""Gives the link metrics that Treecast knows their usual names and units."""

import re
from itertools import chain
from typing import Any

import networkx as nx

from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.geography import derive_delays
from treecast.topologies.numerals import number_if_any, with_unit

METRICS = (
    *("cost", "weight", "hops", "delay", "delay_ms", "jitter", "jitter_ms", "loss"),
    *("capacity_mbps", "length_km"),
)
_SYNONYMS = {
    "delay": ("delay_ms", "latency_ms"),
    "capacity_mbps": ("bandwidth_mbps", "bw"),  # Mininet's bw is in Mbit/s
}
_NAMES = re.compile(r"id$|name|label|^key$|^ref$|^LinkSpeed", re.I)
_COSTS = re.compile("cost|weight|dist|length|metric|price", re.I)
_RATE = re.compile(r"(\d{1,6}(?:\.\d{1,6})?) ?([KMGT])(?:b(?:it)?(?:ps|/s))?", re.I)
_CARRIER = re.compile(r"(OC|STM)[- ]?(\d{1,3})c?(?:/(?:OC|STM)[- ]?\d{1,3}c?)?", re.I)
_MBPS = {"K": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6, "OC": 51.84, "STM": 155.52}


def parse_metrics(link: Attributes) -> Attributes:
    """Return a link's attributes with numbers in place of the metrics that were saved as text."""
    for name, value in link.items():
        if isinstance(value, str) and name.lower() in METRICS:
            link[name] = number_of(name, value)
    return link


def number_of(name: str, text: str) -> object:
    """Return the number in a link's value, which may have a unit, or else the text."""
    value = with_unit(text, name)
    return number_if_any(text) if value is None else value


def parse_numbers(builder: GraphBuilder) -> None:
    """Make numbers of each link attribute that is always one, though saved as text."""
    texts: dict[str, set[str]] = {}
    for link in builder.links:
        for name, value in link.attributes.items():
            if isinstance(value, str):
                texts.setdefault(name, set()).add(value)
    for name, values in texts.items():
        if _NAMES.search(name) or any(re.match(r"0\d", value) for value in values):
            continue
        numbers: dict[object, object] = {value: number_of(name, value) for value in values}
        if not any(isinstance(number, str) for number in numbers.values()):
            for attributes in (link.attributes for link in builder.links):
                if isinstance(attributes.get(name), str):
                    attributes[name] = numbers[attributes[name]]


def likely_costs(graph: nx.Graph) -> list[str]:
    """Return the attributes that every link has as a number, and that are named like a cost."""
    links = (link for *_, link in graph.edges(data=True))
    names = [name for name in next(links, ()) if _COSTS.search(str(name))]
    return [n for n in names if all(isinstance(v, int | float) for *_, v in graph.edges(data=n))]


def complete_metrics(builder: GraphBuilder) -> None:
    """Add the metrics that the file gives in other terms. What it states is never changed."""
    links = [link.attributes for link in builder.links]
    names = dict.fromkeys(chain.from_iterable(links))
    spelt = {name.strip().lower(): name for name in names}
    for metric in METRICS:
        others = [spelt[name] for name in (metric, *_SYNONYMS.get(metric, ())) if name in spelt]
        if metric not in names and others:
            for link in links:
                if others[0] in link:
                    link[metric] = link[others[0]]
    if "LinkSpeedRaw" in names or "LinkLabel" in names:
        for link in links:
            if speed := _zoo_speed(link):
                link.setdefault("capacity_mbps", speed)
    is_placed = "length_km" in spelt or any(builder.nodes.values()) or builder.from_topology_zoo
    if is_placed and spelt.keys().isdisjoint(("delay", *_SYNONYMS["delay"])):
        derive_delays(builder)


def _zoo_speed(link: Attributes) -> float | None:
    """Return a Topology Zoo link's Mbit/s, unless it has none, or a range such as "<10 Gbps"."""
    raw: Any = link.get("LinkSpeedRaw")
    if isinstance(raw, int | float) and 0 < raw < 1e18:
        return raw / 1e6
    label = str(link.get("LinkLabel")).strip()
    if rate := _RATE.fullmatch(label):
        return float(rate[1]) * _MBPS[rate[2].upper()]
    if carrier := _CARRIER.fullmatch(label):
        return round(int(carrier[2]) * _MBPS[carrier[1].upper()], 2)
    return None
