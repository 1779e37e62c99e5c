"""Where to draw each node: at its coordinates if there are any, else by distances in hops."""

import math
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.topologies.builder import Attributes
from treecast.topologies.geography import Point, coordinates, estimate_positions

_LAYERS = ("edge", "aggregation", "core")
_PIVOTS = 40
_MAX_RELAXED = 600  # nodes: every pair of them is weighed
_ROUNDS = 150
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Layout(NamedTuple):
    points: dict[Hashable, Point]  # both axes have the same scale
    guessed: int  # how many nodes have no position among others that have


def lay_out(graph: nx.Graph) -> Layout:
    nodes = graph.nodes(data=True)
    on_earth = {node: point for node, data in nodes if (point := coordinates(data))}
    in_plane = {node: point for node, data in nodes if (point := _position(data))}
    for known in (_projected(on_earth), in_plane):
        if len(set(known.values())) > 1:
            return Layout(_completed(graph, known), len(graph) - len(known))
    if all(data.get("layer") in _LAYERS for _, data in nodes):
        return Layout(_in_layers(graph), 0)
    return Layout(_by_hops(graph), 0)


def _position(node: Attributes) -> Point | None:
    holder = node["graphics"] if isinstance(node.get("graphics"), dict) else node
    pair: Any = node.get("pos", (holder.get("x"), holder.get("y")))
    try:
        x, y = map(float, pair.split(",") if isinstance(pair, str) else pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if abs(x) < 1e100 and abs(y) < 1e100 else None


def _projected(places: dict[Hashable, Point]) -> dict[Hashable, Point]:
    """Return an equirectangular map, cut at the date line unless the network is mostly round it."""
    if not places:
        return {}
    east, north = np.array(list(places.values())).T
    if np.ptp(east % 360) < 0.75 * np.ptp(east):
        east = east % 360
    east = east * max(math.cos(math.radians(north.mean())), 0.2)
    return dict(zip(places, zip(east.tolist(), north.tolist(), strict=True), strict=True))


def _completed(graph: nx.Graph, known: dict[Hashable, Point]) -> dict[Hashable, Point]:
    """Put the other nodes by their neighbours, and fan out those that would hide each other."""
    corners = np.array(list(known.values()))
    size = float(np.ptp(corners, axis=0).max())
    aside = tuple(corners.min(axis=0) - size / 10)  # for nodes with no way to a placed one
    placed = estimate_positions(known, graph.edges())
    points: dict[Hashable, Point] = {}
    taken: Counter[Point] = Counter()
    for node in {**placed, **dict.fromkeys(graph)}:
        x, y = spot = placed.get(node, aside)
        radius, angle = size / 45 * math.sqrt(taken[spot]), taken[spot] * _GOLDEN_ANGLE
        points[node] = x + radius * math.cos(angle), y + radius * math.sin(angle)
        taken[spot] += 1
    return points


def _in_layers(graph: nx.Graph) -> dict[Hashable, Point]:
    points: dict[Hashable, Point] = {}
    for height, layer in enumerate(_LAYERS):
        row = [node for node, its in graph.nodes(data="layer") if its == layer]
        points |= {node: ((n + 0.5) / len(row), height / 4) for n, node in enumerate(row)}
    return points


def _by_hops(graph: nx.Graph) -> dict[Hashable, Point]:
    """Lay each component out alone, and set them in rows, the largest first."""
    plain = nx.Graph()
    plain.add_nodes_from(range(len(graph)))
    names = list(graph)
    index = {node: number for number, node in enumerate(names)}
    plain.add_edges_from((index[u], index[v]) for u, v in graph.edges())
    parts = sorted(map(sorted, nx.connected_components(plain)), key=len, reverse=True)
    drawings = [_component(plain, part) for part in parts]
    sizes = [np.ptp(drawing, axis=0) + 1 for drawing in drawings]
    width = 1.3 * math.sqrt(sum(size.prod() for size in sizes))
    points: dict[Hashable, Point] = {}
    x = y = row_height = 0.0
    for part, drawing, size in zip(parts, drawings, sizes, strict=True):
        if x >= width:
            x, y, row_height = 0.0, y - row_height, 0.0
        moved = drawing - drawing.min(axis=0) + (x, y - size[1])
        points |= {names[n]: tuple(point) for n, point in zip(part, moved.tolist(), strict=True)}
        x, row_height = x + size[0], max(row_height, size[1])
    return points


def _component(graph: nx.Graph, nodes: list[int]) -> Floats:
    """Pivot MDS (Brandes and Pich), then stress majorization (Gansner, Koren and North)."""
    if len(nodes) < 3:
        return np.column_stack([np.arange(len(nodes)), np.zeros(len(nodes))])
    relaxed = len(nodes) <= _MAX_RELAXED
    pivots = nodes if relaxed else nodes[:: len(nodes) // _PIVOTS]
    reach = (nx.single_source_shortest_path_length(graph, pivot) for pivot in pivots)
    hops = np.array([[lengths[node] for node in nodes] for lengths in reach], np.float64).T
    squares = hops**2 - (hops**2).mean(axis=0)
    axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = axes.U[:, :2] * np.sqrt(axes.S[:2])
    points *= hops.max() / np.ptp(points)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts twins
    return _relaxed(points, hops) if relaxed else points


def _relaxed(points: Floats, hops: Floats) -> Floats:
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        x, y = points.T
        pull = weights * hops / np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
