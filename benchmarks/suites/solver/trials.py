"""Timed, checked runs of Treecast's algorithms and of the peers."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from statistics import median
from typing import Any, NamedTuple, TypeVar

import networkx as nx
import rustworkx

import treecast
from benchmarks.suites.solver.cases import Case
from benchmarks.suites.solver.referee import score_forest, score_tree, weight_of

NETWORKX, RUSTWORKX = "NetworkX Mehlhorn", "rustworkx"
_Key = TypeVar("_Key")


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


def interleaved(
    calls: Mapping[_Key, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[_Key, float]:
    """Return each call's median seconds. They take turns, so none finds the caches warm."""
    times: dict[_Key, list[float]] = {name: [] for name in calls}
    for name in [*calls] * rounds:
        began = clock()
        calls[name]()
        times[name].append(clock() - began)
    return {name: median(each) for name, each in times.items()}


def measure(
    trials: Mapping[_Key, Trial], rounds: int = 1, clock: Callable[[], float] = time.perf_counter
) -> dict[_Key, Outcome]:
    """Return the value of each trial's result, and its median time in interleaved runs."""
    results: dict[_Key, Any] = {}

    def attempt(name: _Key) -> None:
        with suppress(treecast.Infeasible, treecast.NoRouteFound):
            results[name] = trials[name].solve()

    seconds = interleaved({name: partial(attempt, name) for name in trials}, rounds, clock)
    return {
        name: Outcome(trial.score(results[name]) if name in results else math.inf, seconds[name])
        for name, trial in trials.items()
    }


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
