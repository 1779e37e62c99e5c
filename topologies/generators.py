"""Seeded networks of switches. Each is connected, and its nodes are 0 to n - 1.

A node's ``hosts`` attribute says how many hosts hang on it; without it there is one. A node's
``pos`` is a point in the plane, not on the Earth.
"""

import random
from collections.abc import Iterable, Sequence
from itertools import product

import networkx as nx
import numpy as np

from treecast.algorithms.errors import InvalidInput

_ATTEMPTS = 1000
# One draw of a random 3-regular graph, written out so that no library version changes it.
_TESTBED = {
    0: (2, 4, 15),
    1: (2, 3, 6),
    2: (9,),
    3: (9, 13),
    4: (7, 9),
    5: (11, 13, 14),
    6: (8, 14),
    7: (12, 13),
    8: (10, 11),
    10: (11, 15),
    12: (14, 15),
}


def testbed() -> nx.Graph:
    """Return a stand-in for the testbed of Teng et al., whose wiring is not known.

    It has 16 switches with four data ports each: one for a host and three for other switches.
    """
    return _network(16, ((u, v) for u, others in _TESTBED.items() for v in others))


def fat_tree(k: int = 4) -> nx.Graph:
    """Return the fat tree of k-port switches: edge switches first, then aggregation, then core."""
    if k < 2 or k % 2:
        raise InvalidInput(f"a fat tree needs an even k of 2 or more, not {k}")
    half = k // 2
    per_layer = k * half
    links = []
    for pod, position, port in product(range(k), range(half), range(half)):
        aggregation = per_layer + pod * half + position
        links.append((pod * half + port, aggregation))
        links.append((aggregation, 2 * per_layer + position * half + port))
    graph = _network(2 * per_layer + half * half, links)
    for node, attributes in graph.nodes(data=True):
        attributes["layer"] = ("edge", "aggregation", "core")[node // per_layer]
        attributes["hosts"] = half if node < per_layer else 0
    return graph


def random_network(n: int, degree: float = 4, seed: int = 0) -> nx.Graph:
    """Return a uniformly random spanning tree, with random links added up to the mean degree."""
    _check_degree(n, degree)
    rng = random.Random(seed)
    graph = nx.from_prufer_sequence([rng.randrange(n) for _ in range(n - 2)])
    missing = round(n * degree / 2) - (n - 1)
    while missing > 0:
        u, v = rng.randrange(n), rng.randrange(n)
        if u != v and not graph.has_edge(u, v):
            graph.add_edge(u, v)
            missing -= 1
    return _network(n, graph.edges)


def regular(n: int, degree: int = 4, seed: int = 0) -> nx.Graph:
    """Return a random network in which every switch has the same number of links."""
    _check_degree(n, degree)
    if n * degree % 2:
        raise InvalidInput(f"{n} nodes of degree {degree} leave a loose end: make one of them even")
    rng = random.Random(seed)
    if degree == 2:  # only a ring is connected, and few draws are one
        return _network(n, nx.cycle_graph(rng.sample(range(n), n)).edges)
    if 2 * degree >= n:  # always connected, and the sparse complement is far easier to draw
        return _network(n, nx.complement(nx.random_regular_graph(n - 1 - degree, n, rng)).edges)
    while not nx.is_connected(graph := nx.random_regular_graph(degree, n, rng)):
        pass
    return _network(n, graph.edges)


def scale_free(n: int, degree: int = 4, seed: int = 0) -> nx.Graph:
    """Return a Barabási-Albert network whose mean degree tends to ``degree`` as it grows."""
    _check_degree(n, degree)
    if degree % 2 == 0:
        return _network(n, nx.barabasi_albert_graph(n, degree // 2, seed).edges)
    fewer = degree // 2
    return _network(n, nx.dual_barabasi_albert_graph(n, fewer, fewer + 1, 0.5, seed).edges)


def waxman(n: int, alpha: float = 0.6, beta: float = 0.4, seed: int = 0) -> nx.Graph:
    """Return a Waxman network in the unit square, with the parameters of Huang et al.

    Two nodes at distance d are linked with probability ``alpha * exp(-d / (beta * L))``, where L
    is the largest distance between two nodes. NetworkX swaps these two names. A network that is
    not connected is drawn again.
    """
    if n < 2 or not 0 < alpha <= 1 or not beta > 0:
        raise InvalidInput("a Waxman network needs n >= 2, 0 < alpha <= 1 and beta > 0")
    rng = np.random.default_rng(seed)
    for _ in range(_ATTEMPTS):
        points, distance = _scatter(n, 1, rng)
        graph = _link_by_chance(points, alpha * np.exp(-distance / (beta * distance.max())), rng)
        if nx.is_connected(graph):
            return graph
        if n > 2 * graph.number_of_edges() > _ATTEMPTS:
            break
    raise InvalidInput("these Waxman networks are too sparse to be connected: raise alpha or beta")


def doar_leslie(n: int, degree: float = 4, alpha: float = 0.25, seed: int = 0) -> nx.Graph:
    """Return a Doar-Leslie network in a square of side 100, as Tsai and Chen use it.

    Two nodes at distance d are linked with a probability proportional to ``exp(-d / (alpha * L))``,
    where L is the diagonal. The factor is set so that the expected mean degree is ``degree``; the
    constants that Tsai and Chen print give about 10 in place of the 4 that they state. Each stray
    component is then joined to the rest by the shortest possible link.
    """
    _check_degree(n, degree)
    if not alpha >= 0.01:
        raise InvalidInput(f"a Doar-Leslie network needs alpha >= 0.01, not {alpha}")
    rng = np.random.default_rng(seed)
    points, distance = _scatter(n, 100, rng)
    closeness = np.exp(-distance / (alpha * np.hypot(100, 100)))
    np.fill_diagonal(closeness, 0)
    graph = _link_by_chance(points, closeness * (n * degree / closeness.sum()), rng)
    largest, *strays = sorted(nx.connected_components(graph), key=len, reverse=True)
    joined = sorted(largest)
    for stray in map(sorted, strays):
        row, column = divmod(int(distance[np.ix_(stray, joined)].argmin()), len(joined))
        graph.add_edge(stray[row], joined[column])
        joined += stray
    return graph


def _check_degree(n: int, degree: float) -> None:
    if not 2 <= degree <= n - 1:
        raise InvalidInput(f"degree must be from 2 to n - 1, but n is {n} and degree is {degree}")


def _network(n: int, links: Iterable[Sequence[int]]) -> nx.Graph:
    graph = nx.empty_graph(n)
    graph.add_edges_from(sorted((min(link), max(link)) for link in links))
    return graph


def _scatter(n: int, side: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return random points in a square, and the distance between each two."""
    points = rng.random((n, 2)) * side
    x, y = points.T
    return points, np.hypot(x[:, None] - x, y[:, None] - y)


def _link_by_chance(points: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> nx.Graph:
    linked = np.triu(rng.random(chance.shape) < chance, 1)
    graph = _network(len(points), np.argwhere(linked).tolist())
    nx.set_node_attributes(graph, dict(enumerate(map(tuple, points.tolist()))), "pos")
    return graph
