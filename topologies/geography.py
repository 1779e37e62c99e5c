"""Where nodes are on the Earth, and the propagation delay that follows from it."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from statistics import median
from typing import Any

from treecast.topologies.builder import Attributes, GraphBuilder

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
UNKNOWN_DELAY_MS = 1.0

Point = tuple[float, ...]


def coordinates(node: Attributes) -> Point | None:
    """Return a node's longitude and latitude in degrees, if it has both."""
    fields = {str(name).lower(): value for name, value in node.items()}
    longitude = next((fields[f] for f in ("longitude", "lon", "lng", "long") if f in fields), None)
    latitude = fields.get("latitude", fields.get("lat"))
    return _on_earth(longitude, latitude)


def _on_earth(longitude: Any, latitude: Any) -> Point | None:
    try:
        point = float(longitude), float(latitude)
    except (TypeError, ValueError, OverflowError):
        return None
    return point if abs(point[0]) <= 180 and abs(point[1]) <= 90 else None


def positions_as_coordinates(nodes: Collection[Attributes]) -> bool:
    """Take each ``pos`` for a longitude and latitude if all of them can be, and say if so."""
    placed = [node for node in nodes if "pos" in node]
    if not all(_on_earth(*node["pos"]) for node in placed):
        return False
    for node in placed:
        node["Longitude"], node["Latitude"] = node["pos"]
    return True


def estimate_positions(
    known: Mapping[Hashable, Point], links: Iterable[tuple[Hashable, Hashable]]
) -> dict[Hashable, Point]:
    """Working outwards from the known nodes, put each other one amid its placed neighbours."""
    neighbours: dict[Hashable, dict[Hashable, None]] = defaultdict(dict)
    for u, v in links:
        neighbours[u][v] = neighbours[v][u] = None
    placed = dict(known)
    latest = dict(known)
    while latest:
        reached = {other: None for node in latest for other in neighbours[node]}
        latest = {
            node: _centre([placed[other] for other in neighbours[node] if other in placed])
            for node in reached
            if node not in placed
        }
        placed.update(latest)
    return placed


def derive_delays(builder: GraphBuilder) -> None:
    """Give each link the milliseconds that light takes through a fibre of its length.

    The length is ``length_km``, or else the great circle between the ends. A link with an end
    that has no coordinates is marked ``delay_estimated``.
    """
    located = ((node, coordinates(attributes)) for node, attributes in builder.nodes.items())
    known = {node: _direction(*point) for node, point in located if point}
    has_lengths = any("length_km" in link.attributes for link in builder.links)
    if not (known or has_lengths or builder.from_topology_zoo):
        return
    placed = estimate_positions(known, ((link.source, link.target) for link in builder.links))
    measured, unplaced = [], []
    for source, target, link, *_ in builder.links:
        length = link.get("length_km")
        if isinstance(length, int | float) and 0 <= length < 1e12:
            link["delay"] = length / FIBRE_KM_PER_MS
            measured.append(link["delay"])
        elif source in known and target in known:
            link["delay"] = _delay(known[source], known[target])
            measured.append(link["delay"])
        elif source in placed and target in placed:
            link.update(delay=_delay(placed[source], placed[target]), delay_estimated=True)
        else:
            unplaced.append(link)
    typical = median(measured) if measured else UNKNOWN_DELAY_MS
    for link in unplaced:
        link.update(delay=typical, delay_estimated=True)


def _direction(longitude: float, latitude: float) -> Point:
    """Return the unit vector from the Earth's centre, in which the date line is no edge."""
    east, north = math.radians(longitude), math.radians(latitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def _centre(points: list[Point]) -> Point:
    return tuple(math.fsum(axis) / len(points) for axis in zip(*points, strict=True))


def _delay(a: Point, b: Point) -> float:
    cross = (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    angle = math.atan2(math.hypot(*cross), sum(p * q for p, q in zip(a, b, strict=True)))
    return round(angle * EARTH_RADIUS_KM / FIBRE_KM_PER_MS, 6)
