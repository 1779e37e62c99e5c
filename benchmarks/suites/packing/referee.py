"""What a packing is measured against. None of it uses the code that packs."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

import treecast
from benchmarks.report import BenchmarkError
from benchmarks.suites.packing.cases import Case

Arc = tuple[Hashable, Hashable]
Stripes = Sequence[Sequence[tuple[float, Iterable[Arc]]]]


def congestion(case: Case, stripes: Stripes) -> float:
    """Check that every stripe reaches every destination, and return the busiest arc's load."""
    load: Counter[Arc] = Counter()
    for demand, own in zip(case.demands, stripes, strict=True):
        if abs(sum(share for share, _ in own) - 1) > 1e-9:
            raise BenchmarkError(f"{case.name}: a demand's shares do not add up to 1")
        for share, edges in own:
            reached = set(demand.sources)
            for parent, child in edges:
                if parent in reached:
                    reached.add(child)
                load[parent, child] += share * demand.size  # type: ignore[assignment]
            if not reached.issuperset(demand.destinations):
                raise BenchmarkError(f"{case.name}: a stripe misses a destination")
    return max(size / case.graph.edges[arc]["capacity_mbps"] for arc, size in load.items())


def of_packing(case: Case, packing: treecast.Packing) -> float:
    return congestion(case, [[(s, forest.edges) for s, forest in own] for own in packing.stripes])


def one_by_one(case: Case) -> float:
    network = treecast.Network(case.graph)
    forests = (treecast.solve(network, d.sources, d.destinations) for d in case.demands)
    return congestion(case, [[(1, forest.edges)] for forest in forests])


def dccast(case: Case) -> float:
    """Each demand in turn takes a Steiner tree, weighted by the load that arcs would then have."""
    graph, stripes = nx.DiGraph(case.graph), []
    nx.set_edge_attributes(graph, 0, "load")
    for demand in case.demands:
        for *_, arc in graph.edges(data=True):
            arc["weight"] = (arc["load"] + demand.size) / arc["capacity_mbps"]
        edges = treecast.solve(graph, demand.sources, demand.destinations, weight="weight").edges
        for edge in edges:
            graph.edges[edge]["load"] += demand.size
        stripes.append([(1, edges)])
    return congestion(case, stripes)


def optimum(case: Case, whole: bool) -> float:
    """Give each destination a unit flow from its sources, and load an arc by a demand's largest.

    If that largest flow must be 0 or 1, this is the best packing of one forest a demand.
    """
    index = {node: number for number, node in enumerate(case.graph)}
    arcs = list(nx.DiGraph(case.graph).edges(data="capacity_mbps"))
    tail, head = (np.array([index[arc[end]] for arc in arcs]) for end in (0, 1))
    each, capacity = np.arange(len(arcs)), np.array([arc[2] for arc in arcs], float)
    unit = 1 / math.lcm(*map(int, capacity))  # whole sizes make the congestion a multiple of it
    entries: list[Any] = [(each, 0, -unit)]  # rows, columns and factors; column 0 is the congestion
    lower, upper, integral = [-np.inf] * len(arcs), [0.0] * len(arcs), [whole]
    for demand in case.demands:
        largest = len(integral) + each
        integral += [whole] * len(arcs)
        entries.append((each, largest, demand.size / capacity))
        for destination in set(demand.destinations) - set(demand.sources):
            flow, row = len(integral) + each, len(lower)
            integral += [False] * len(arcs)
            entries += [(row + head, flow, 1.0), (row + tail, flow, -1.0)]
            lower += [-np.inf if v in demand.sources else float(v == destination) for v in index]
            upper += [np.inf] * len(index)
            entries += [(len(lower) + each, flow, 1.0), (len(lower) + each, largest, -1.0)]
            lower += [-np.inf] * len(arcs)
            upper += [0.0] * len(arcs)
    rows, columns, values = map(
        np.concatenate, zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
    )
    matrix = coo_array((values, (rows, columns)), (len(lower), len(integral)))
    is_congestion = np.arange(len(integral)) == 0
    result = milp(
        is_congestion.astype(float),
        constraints=LinearConstraint(matrix, lower, upper),
        integrality=integral,
        bounds=Bounds(0, np.where(is_congestion, np.inf, 1)),
    )
    if not result.success:
        raise BenchmarkError(f"{case.name}: {result.message}")
    return float(result.fun) * unit
