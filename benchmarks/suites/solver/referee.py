"""Works out what a result is worth from the graph alone, with none of the product's code."""

from collections.abc import Iterable
from typing import Any

import networkx as nx

from benchmarks.report import BenchmarkError
from benchmarks.suites.solver.cases import Case

_ROUNDING = 1 + 1e-9


def weight_of(case: Case, link: dict[str, Any]) -> float:
    if "weight" in case.request:
        return float(link[case.request["weight"]])
    return float(link.get("cost", link.get("weight", 1)))


def score_forest(case: Case, edges: list[tuple[Any, Any]], keys: list[Any] | None) -> float:
    """Return the objective of (parent, child) pairs, once they are found to keep every rule."""
    forest = nx.DiGraph()
    forest.add_nodes_from(case.members)
    for at, (parent, child) in enumerate(edges):
        link = case.graph.get_edge_data(parent, child, *([keys[at]] if keys else []))
        _require(case, link is not None, f"{parent} -> {child} is not a link")
        forest.add_edge(parent, child, link=link)
    _require(case, nx.is_branching(forest), "it has a cycle, or a node with two parents")
    roots = {node for node, parents in forest.in_degree if not parents}
    _require(case, roots <= set(case.request["sources"]), "a part of it has no source")
    for metric, limit in case.request.get("path_bounds", {}).items():
        sums = dict.fromkeys(roots, 0.0)
        for parent, child in nx.edge_bfs(forest, list(roots)):
            sums[child] = sums[parent] + forest[parent][child]["link"][metric]
        _require(case, max(sums.values()) <= limit * _ROUNDING, f"a path has too much {metric}")
    links, shares = [link for *_, link in forest.edges(data="link")], []
    for metric, limit in case.request.get("tree_bounds", {}).items():
        total = sum(link[metric] for link in links)
        _require(case, total <= limit * _ROUNDING, f"it has too much {metric}")
        shares.append(total / limit if limit else 0.0)
    if case.request.get("objective") == "theta":
        return float(max(shares))
    return sum(weight_of(case, link) for link in links)


def score_tree(case: Case, graph: nx.Graph, edges: Iterable[tuple[Any, Any]]) -> float:
    """Return the weight of a peer's undirected links, once they are found to join the members."""
    tree = graph.edge_subgraph(edges)
    joined = all(member in tree for member in case.members) and nx.is_connected(tree)
    _require(case, joined, "it does not join the members")
    return float(tree.size("weight"))


def _require(case: Case, holds: bool, fault: str) -> None:
    if not holds:
        raise BenchmarkError(f"a result for {case.name} is wrong: {fault}")
