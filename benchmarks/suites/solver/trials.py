"""Timed, checked runs of Treecast's algorithms and of the peers."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import rustworkx

import treecast
from benchmarks.suites.solver.cases import Case
from benchmarks.suites.solver.referee import score_forest, score_tree, weight_of

NETWORKX, RUSTWORKX = "NetworkX Mehlhorn", "rustworkx"


class Trial(NamedTuple):
    """One solver on one case, with the graph already in the solver's own form."""

    solve: Callable[[], Any]
    score: Callable[[Any], float]


class Outcome(NamedTuple):
    value: float  # of the objective; infinite if no forest was found
    seconds: float


def prepare(solver: str, case: Case, time_limit: float | None = None) -> Trial:
    if solver in (NETWORKX, RUSTWORKX):
        return (_networkx if solver == NETWORKX else _rustworkx)(case, _plain(case))
    network = case.network
    return Trial(
        lambda: treecast.solve(network, algorithm=solver, time_limit=time_limit, **case.request),
        lambda forest: score_forest(case, forest.edges, forest.keys),
    )


def measure(
    trial: Trial, repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> Outcome:
    """Return the value of the result, and the least time of so many runs."""
    result, seconds = None, math.inf
    for _ in range(repeats):
        began = clock()
        try:
            result = trial.solve()
        except (treecast.Infeasible, treecast.NoRouteFound):
            result = None
        seconds = min(seconds, clock() - began)
    return Outcome(math.inf if result is None else trial.score(result), seconds)


def _plain(case: Case) -> nx.Graph:
    """Return the members' component, with the lightest of any parallel links, as peers need."""
    graph = nx.Graph()
    for u, v, link in case.graph.edges(data=True):
        weight = weight_of(case, link)
        if not graph.has_edge(u, v) or weight < graph[u][v]["weight"]:
            graph.add_edge(u, v, weight=weight)
    graph.remove_nodes_from(set(graph) - nx.node_connected_component(graph, case.members[0]))
    return graph


def _networkx(case: Case, graph: nx.Graph) -> Trial:
    return Trial(
        lambda: nx.approximation.steiner_tree(graph, case.members, method="mehlhorn"),
        lambda tree: score_tree(case, graph, tree.edges),
    )


def _rustworkx(case: Case, graph: nx.Graph) -> Trial:
    theirs: Any = rustworkx.PyGraph()
    index = dict(zip(graph, theirs.add_nodes_from(list(graph)), strict=True))
    theirs.add_edges_from([(index[u], index[v], w) for u, v, w in graph.edges(data="weight")])
    terminals = [index[member] for member in case.members]
    return Trial(
        lambda: rustworkx.steiner_tree(theirs, terminals, float),
        lambda tree: score_tree(case, graph, [(theirs[u], theirs[v]) for u, v in tree.edge_list()]),
    )
