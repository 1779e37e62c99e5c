"""One routing problem, on which several algorithms are run and timed."""

import random
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import networkx as nx

import treecast
from experiments.table import Row
from treecast.algorithms.problem import make_problem

BOUND = "lower bound"


def subseed(rng: random.Random) -> int:
    return rng.getrandbits(32)


def add_metrics(
    graph: nx.Graph, rng: random.Random, names: Iterable[str], low: float, high: float
) -> None:
    """Give each link an independent, uniform value of each metric."""
    for name in names:
        for *_, link in graph.edges(data=True):
            link[name] = rng.uniform(low, high)


def longest_and_mean(graph: nx.Graph, forest: treecast.Forest, metric: str) -> tuple[float, float]:
    """Return the largest and the mean sum of a metric on the paths to the destinations."""
    sums: dict[Hashable, float] = {}
    for parent, child in forest.edges:
        sums[child] = sums.get(parent, 0) + (
            1 if metric == "hops" else graph[parent][child][metric]
        )
    arrivals = [sums.get(destination, 0) for destination in forest.source_of]
    return max(arrivals), sum(arrivals) / len(arrivals)


class Instance:
    """Members drawn at random on a network. ``rows`` gathers a row for each run.

    ``describe`` gives further columns for a forest, and ``request`` holds arguments of ``solve``.
    """

    def __init__(
        self,
        graph: nx.Graph | treecast.Network,
        rng: random.Random,
        sources: int,
        destinations: int,
        describe: Callable[[treecast.Forest], Row] = lambda forest: {},
    ) -> None:
        self._network = graph if isinstance(graph, treecast.Network) else treecast.Network(graph)
        self._describe, self._seed = describe, subseed(rng)
        members = rng.sample(self._network.nodes, sources + destinations)
        self.sources, self.destinations = members[:sources], members[sources:]
        self.request: dict[str, Any] = {}
        self.rows: list[Row] = []
        self._name = f"{rng.getrandbits(64):016x}"

    def solve(self, algorithm: str, **changes: Any) -> treecast.Forest:
        ends = {"sources": self.sources, "destinations": self.destinations}
        arguments = {**ends, **self.request, "seed": self._seed, **changes}
        return treecast.solve(self._network, algorithm=algorithm, **arguments)

    def run(self, algorithm: str, label: str | None = None, **changes: Any) -> Row:
        """Add and return a row. Its time is that of ``solve`` on a prepared network."""
        make_problem(self._network, self.sources, [], **self.request)  # reads the metrics
        started = time.process_time()
        try:
            forest = self.solve(algorithm, **changes)
        except (treecast.Infeasible, treecast.NoRouteFound) as error:
            status = "infeasible" if isinstance(error, treecast.Infeasible) else "gave up"
            return self.add(label or algorithm, {"status": status, "found": False})
        cpu_ms = round(1000 * (time.process_time() - started), 3)
        found = {"status": "found", "found": True, "cpu_ms": cpu_ms, "cost": forest.cost}
        proved = {"theta": forest.theta, "lower_bound": forest.lower_bound}
        known = {column: value for column, value in proved.items() if value is not None}
        return self.add(label or algorithm, found | known | self._describe(forest))

    def add(self, label: str, columns: Mapping[str, Any]) -> Row:
        self.rows.append({"instance": self._name, "algorithm": label, **columns})
        return self.rows[-1]
