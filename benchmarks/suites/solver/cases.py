"""Routing problems to measure on: generated here, or read from a folder."""

import csv
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx

import treecast
from benchmarks.report import BenchmarkError
from treecast.topologies import generators

FAMILIES: dict[str, Callable[..., nx.Graph]] = {
    "random": generators.random_network,
    "regular": generators.regular,
    "scale-free": generators.scale_free,
}
KINDS = ("tree", "forest", "delay", "multi", "theta")
_ARGUMENTS = ("sources", "destinations", "weight", "path_bounds", "tree_bounds", "objective")
_METRICS = ("w1", "w2", "w3")


@dataclass(frozen=True)
class Case:
    name: str
    graph: nx.Graph
    request: dict[str, Any]  # the arguments of solve
    best_known: float | None = None
    feasible: bool = True

    @cached_property
    def network(self) -> treecast.Network:
        return treecast.Network(self.graph)

    @property
    def members(self) -> list[Any]:
        return [*self.request["sources"], *self.request["destinations"]]


def session(graph: nx.Graph, sources: int, destinations: int, seed: int) -> Case:
    """Return a case with members drawn at random."""
    members = random.Random(seed).sample(list(graph), sources + destinations)
    request = {"sources": members[:sources], "destinations": members[sources:]}
    return Case(f"{len(graph)} switches, seed {seed}", graph, request)


def generate(kind: str, count: int) -> Iterator[Case]:
    """Yield cases of 100 switches, each of which has an answer."""
    for seed in range(count):
        rng, graph = random.Random(seed), list(FAMILIES.values())[seed % 3](100, 6, seed)
        graph = graph.to_directed() if kind == "multi" else graph
        for link in graph.edges.values():
            link.update({metric: rng.randint(1, 100) for metric in ("cost", *_METRICS)})
        case = session(graph, 3 if kind in ("forest", "delay") else 1, 20, seed)
        yield Case(f"{kind}-{seed}", graph, case.request | _bounds(kind, case))


def _bounds(kind: str, case: Case) -> dict[str, Any]:
    """Return bounds that a tree of shortest paths only just keeps, or for theta loose ones."""
    if kind == "theta":
        return {"tree_bounds": dict.fromkeys(_METRICS, 5000), "objective": "theta"}
    graph, metrics = case.graph, {"delay": _METRICS[:1], "multi": _METRICS}.get(kind, ())
    paths = nx.multi_source_dijkstra_path(
        graph, case.request["sources"], weight=lambda u, v, link: sum(link[m] for m in metrics)
    )
    longest = {
        metric: max(nx.path_weight(graph, paths[member], metric) for member in case.members)
        for metric in metrics
    }
    return {"path_bounds": longest}


def read(folder: Path, prefix: str = "", every: int = 1) -> Iterator[Case]:
    """Yield the cases that the folder's optima.csv lists, one at a time, since some are large."""
    try:
        with (folder / "optima.csv").open(newline="", encoding="utf-8") as listing:
            rows = [row for row in csv.DictReader(listing) if row["file"].startswith(prefix)]
        for row in rows[::every]:
            graph, feasible = treecast.read(folder / row["file"]), row["status"] != "infeasible"
            request = {name: graph.graph[name] for name in _ARGUMENTS if name in graph.graph}
            best_known = float(row["value"]) if feasible else None
            yield Case(row["file"], graph, request, best_known, feasible)
    except KeyError as column:
        raise BenchmarkError(f"{folder / 'optima.csv'} has no column {column}") from None
    except (OSError, ValueError) as error:
        raise BenchmarkError(f"cannot read the cases in {folder}: {error}") from None
