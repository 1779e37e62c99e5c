"""Seeded networks with demands."""

import random
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

import treecast
from treecast import Demand

_SMALL = (
    "testbed",
    "random:20,seed={}",
    "regular:24,3,seed={}",
    "scale-free:30,seed={}",
    "fat-tree:4",
    "regular:30,5,seed={}",
)
_TINY = ("random:10,3,seed={}", "regular:12,3,seed={}", "scale-free:12,seed={}", "testbed")


class Case(NamedTuple):
    name: str
    graph: nx.Graph
    demands: list[Demand]


def draw(network: str, sessions: int, destinations: range, uneven: bool, seed: int) -> Case:
    """Uneven cases have mixed capacities and sizes, and up to three sources a demand."""
    rng, name = random.Random(seed), network.format(seed)
    graph = treecast.read(name)
    for *_, link in graph.edges(data=True):
        link["capacity_mbps"] = rng.choice((10, 20, 40)) if uneven else 10
    demands = []
    for _ in range(sessions):
        sources = rng.randint(1, 3) if uneven else 1
        members = rng.sample(list(graph), sources + rng.choice(destinations))
        demands.append(
            Demand(members[:sources], members[sources:], rng.randint(1, 5) if uneven else 1)
        )
    return Case(f"{name}, {sessions} {'uneven' if uneven else 'equal'}", graph, demands)


def for_striping(count: int) -> Iterator[Case]:
    """16 to 30 switches, with 1 to 12 sessions."""
    for seed in range(count):
        sessions = (1, 2, 4, 6, 9, 12, 3)[seed % 7]
        yield draw(_SMALL[seed % len(_SMALL)], sessions, range(3, 10), seed // 6 % 2 == 1, seed)


def for_whole_forests(count: int) -> Iterator[Case]:
    """10 to 16 switches, with 3 to 8 sessions: few enough to prove the optimum."""
    for seed in range(count):
        yield draw(_TINY[seed % len(_TINY)], 3 + seed % 6, range(2, 6), seed % 3 > 0, seed)


def large() -> Case:
    return draw("regular:2800,4,seed={}", 200, range(10, 31), False, 0)
