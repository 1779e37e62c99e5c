"""A network under one weighting, laid out for searches that run against the arcs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.jit import lean_kernel

Record = Any
Records = NDArray[Any]

_ARC = np.dtype([("tail", "i4"), ("head", "i4"), ("reverse", "i4"), ("weight", "f8")], align=True)
_ENTRY = np.dtype([("tail", "i4"), ("arc", "i4"), ("weight", "f8")])


class Graph(NamedTuple):
    arcs: Records  # by arc; reverse is the lightest open arc the other way, or NONE
    first: Ints  # the open arcs into v are entries[first[v] : first[v + 1]], lightest first
    entries: Records
    lightest: float  # of all open arcs


def make_graph(arcs: Arcs, weight: Floats, open_arcs: Ints | None = None) -> Graph:
    """Lay out the network. Searches use only the open arcs, which by default are all."""
    if open_arcs is None:
        by_weight = np.argsort(weight, kind="stable").astype(np.int32)
    else:
        by_weight = open_arcs[np.argsort(weight[open_arcs], kind="stable")]
    graph = Graph(
        arcs=np.empty(len(weight), _ARC),
        first=np.zeros(len(arcs.first), np.int32),
        entries=np.empty(len(by_weight), _ENTRY),
        lightest=float(weight[by_weight[0]]) if len(by_weight) else 0.0,
    )
    _sort_entries(graph, arcs, weight, by_weight)
    _pair_arcs(graph, arcs, weight, np.full(len(arcs.first), NONE, np.int32))
    return graph


@lean_kernel
def _sort_entries(graph: Graph, arcs: Arcs, weight: Floats, by_weight: Ints) -> None:
    """A counting sort by head, which keeps the order by weight."""
    first, entries = graph.first, graph.entries
    for arc in by_weight:
        first[arcs.head[arc]] += 1
    for node in range(1, len(first)):
        first[node] += first[node - 1]
    for rank in range(len(by_weight) - 1, -1, -1):
        arc = by_weight[rank]
        first[arcs.head[arc]] -= 1
        entry = entries[first[arcs.head[arc]]]
        entry.tail, entry.arc, entry.weight = arcs.tail[arc], arc, weight[arc]


@lean_kernel
def _pair_arcs(graph: Graph, arcs: Arcs, weight: Floats, back: Ints) -> None:
    """Fill in the arcs. ``back`` is scratch: each neighbour's lightest arc into a node."""
    first, entries = graph.first, graph.entries
    for node in range(len(first) - 1):
        for at in range(first[node + 1] - 1, first[node] - 1, -1):
            back[entries[at].tail] = entries[at].arc
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            record = graph.arcs[arc]
            record.tail, record.head, record.weight = node, arcs.head[arc], weight[arc]
            record.reverse = back[record.head]
        for at in range(first[node], first[node + 1]):
            back[entries[at].tail] = NONE
