"""Redundant trees: disjoint wherever they can be, beside the optimum, and on 2,800 switches."""

import argparse
import random
import time
from collections.abc import Iterator
from statistics import fmean, median
from typing import Any

import highspy
import networkx as nx

import treecast
from benchmarks.report import Cell, Report
from treecast.topologies.named import names

_SMALL = ("testbed", "regular:12,3,seed={}", "regular:14,4,seed={}", "random:16,4,seed={}")
_LARGE = ("regular:2800,4", "regular:2800,3", "scale-free:2800")
_CASES, _DRAWS, _RUNS = 40, 3, 5


def _core(name: str) -> nx.Graph:
    """Return the network's largest 2-connected part."""
    graph = nx.Graph(treecast.read(name))
    return nx.Graph(graph.subgraph(max(nx.biconnected_components(graph), key=len, default=())))


def _members(graph: nx.Graph, rng: random.Random, most: int) -> tuple[Any, list[Any]]:
    source, *others = rng.sample(list(graph), rng.randint(2, min(most + 1, len(graph))))
    return source, others


def _sharing(trees: treecast.RedundantTrees, destinations: list[Any]) -> int:
    """Count the destinations whose paths meet, from the paths alone."""
    pairs = ([tree.path(node) for tree in trees] for node in destinations)
    return sum(one == other or bool({*one[1:-1]} & {*other}) for one, other in pairs)


def _optimum(graph: nx.Graph, source: Any, destinations: list[Any]) -> float:
    """Two trees, and for each destination a unit flow in each, which share no link or node."""
    model, arcs = highspy.Highs(), nx.DiGraph(graph)
    model.silent()
    trees = [
        {arc: model.addBinary(obj=arcs.edges[arc]["cost"]) for arc in arcs.edges} for _ in "ab"
    ]
    for tree in trees:
        for node in arcs:
            model.addConstr(sum(tree[arc] for arc in arcs.in_edges(node)) <= (node != source))
    for end in destinations:
        flows = [{arc: model.addVariable() for arc in arcs.edges} for _ in trees]
        for tree, flow in zip(trees, flows, strict=True):
            model.addConstrs(flow[arc] <= tree[arc] for arc in arcs.edges)
            for node in arcs.nodes - {source}:
                leaving = sum(flow[arc] for arc in arcs.out_edges(node))
                model.addConstr(
                    sum(flow[a] for a in arcs.in_edges(node)) - leaving == (node == end)
                )
        for node in arcs.nodes - {end}:
            model.addConstr(sum(flow[a] for flow in flows for a in arcs.in_edges(node)) <= 1)
        for u, v in graph.edges:
            model.addConstr(sum(flow[u, v] + flow[v, u] for flow in flows) <= 1)
    model.run()
    return float(model.getObjectiveValue())


def _gaps() -> Iterator[float]:
    for seed in range(_CASES):
        rng, graph = random.Random(seed), _core(_SMALL[seed % len(_SMALL)].format(seed))
        for *_, link in graph.edges(data=True):
            link["cost"] = rng.randint(1, 10) if seed // len(_SMALL) % 2 else 1
        members = _members(graph, rng, 8)
        yield 100 * (treecast.redundant_trees(graph, *members).cost / _optimum(graph, *members) - 1)


def run(options: argparse.Namespace, report: Report) -> None:
    report.progress("the Topology Zoo")
    rng, sharing = random.Random(0), []
    cores = [core for n in names() if n.startswith("topozoo/") and len(core := _core(n)) > 2]
    for graph in cores * _DRAWS:
        source, destinations = _members(graph, rng, len(graph))
        sharing.append(
            _sharing(treecast.redundant_trees(graph, source, destinations), destinations)
        )

    report.progress("beside the optimum")
    gaps = list(_gaps())
    columns = ["Zoo networks", "Draws", "Small cases", "Optimal", "Mean gap (%)", "Largest gap (%)"]
    optimal = sum(gap < 1e-4 for gap in gaps)
    row: list[Cell] = [len(cores), len(sharing), len(gaps), optimal, fmean(gaps), max(gaps)]
    report.table("Redundant trees on 2-connected networks", columns, [row])
    report.target("Largest gap to the optimal cost", max(gaps), "%", at_most=10)

    seconds: dict[str, list[float]] = {name: [] for name in _LARGE}
    graphs = {name: _core(name) for name in _LARGE}
    for name in _LARGE * _RUNS:
        source, *destinations = rng.sample(list(graphs[name]), 301)
        began = time.perf_counter()
        trees = treecast.redundant_trees(graphs[name], source, destinations)
        seconds[name].append(time.perf_counter() - began)
        sharing.append(_sharing(trees, destinations))
    rows: list[list[Cell]] = [[name, median(times)] for name, times in seconds.items()]
    report.table(f"300 destinations, median of {_RUNS} runs", ["Network", "Seconds"], rows)
    report.target("2,800 switches", max(map(median, seconds.values())), " s", at_most=1)
    report.target("Destinations whose paths meet", sum(sharing), at_most=0)
