"""A NetworkX graph, prepared once for any number of routing problems."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, build_arcs, select_arcs
from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.algorithms.kernels.paths import breadth_first

if TYPE_CHECKING:
    import networkx as nx

HOPS = "hops"  # every network has this metric: 1 a link, unless the links say otherwise
_DEFAULT_WEIGHTS = ("cost", "weight")


class Network:
    """A snapshot of a graph in the form that the algorithms work on.

    Pass it to ``solve`` in place of the graph to pay for the conversion only once. Later changes
    to the graph do not reach it. Its attributes and methods are internal.
    """

    _connected: bool | None = None

    def __init__(self, graph: nx.Graph) -> None:
        if not all(hasattr(graph, name) for name in ("is_directed", "is_multigraph", "edges")):
            raise InvalidInput(f"graph must be a NetworkX graph, not {type(graph).__name__}")
        multigraph = graph.is_multigraph()
        edges = graph.edges(keys=True, data=True) if multigraph else graph.edges(data=True)
        links = [edge for edge in edges if edge[0] != edge[1]]
        self._prepare(list(graph), links, graph.is_directed())
        self.keys = [link[2] for link in links] if multigraph else None
        self.attributes = [dict(link[-1]) for link in links]

    @classmethod
    def from_columns(
        cls,
        nodes: Sequence[Hashable],
        links: Sequence[tuple[Hashable, Hashable]],
        columns: Mapping[str, Floats],
        directed: bool = False,
    ) -> Network:
        """Build a network from trusted values, one for each link in each column.

        A link's key is its position in ``links``.
        """
        network = cls.__new__(cls)
        network._prepare(list(nodes), links, directed)
        network.keys = list(range(len(links)))
        network.attributes = [{}] * len(links)
        network._columns.update(columns)
        return network

    @classmethod
    def from_arcs(cls, nodes: Sequence[Hashable], arcs: Arcs, directed: bool) -> Network:
        """Build the network of a derived problem, which holds all the values itself."""
        network = cls.__new__(cls)
        network.nodes, network.arcs, network.directed = nodes, arcs, directed
        return network

    def _prepare(self, nodes: list[Hashable], links: Sequence[Any], directed: bool) -> None:
        self.nodes: Sequence[Hashable] = nodes
        self.index = {node: number for number, node in enumerate(nodes)}
        self.directed = directed
        tail = np.array([self.index[link[0]] for link in links], np.int32)
        head = np.array([self.index[link[1]] for link in links], np.int32)
        self._ends = tail, head
        link = np.arange(len(links), dtype=np.int32)
        if not directed:
            tail, head, link = np.append(tail, head), np.append(head, tail), np.tile(link, 2)
        self.arcs = build_arcs(len(nodes), tail, head, link)
        self._columns: dict[Hashable, Floats] = {}  # by link
        self._metrics: dict[Hashable, Floats] = {}  # by arc
        self._names: dict[Hashable, None] | None = None

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"<Network of {len(self.nodes)} nodes and {len(self.attributes)} links, {kind}>"

    def with_columns(self, columns: Mapping[str, Floats]) -> Network:
        """Return the same links with other trusted values."""
        network = copy.copy(self)
        network._columns, network._metrics = {**self._columns, **columns}, {}  # type: ignore[dict-item]
        return network

    def as_directed(self) -> Network:
        """Return the same arcs, for a problem in which a link's two directions differ in cost."""
        network = copy.copy(self)
        network.directed = True
        return network

    def restricted(self, keep: Bools) -> Network:
        """Return the network of the marked arcs. Nodes and links keep their numbers."""
        network = copy.copy(self)
        network.arcs = select_arcs(self.arcs, keep)
        network.directed = self.directed or bool((network.arcs.twin == NONE).any())
        network._metrics, network._connected = {}, None
        return network

    def is_known_connected(self) -> bool:
        """Tell whether every node reaches every other. A directed network is not examined."""
        if self._connected is None:
            first = np.zeros(1, np.int32)
            self._connected = not self.directed and NONE not in breadth_first(self.arcs, first)[0]
        return self._connected

    @property
    def metric_names(self) -> list[Hashable]:
        """The name of every attribute that at least one link has."""
        if self._names is None:
            self._names = {name: None for link in self.attributes for name in link}
            self._names.update(dict.fromkeys(self._columns))
        return list(self._names)

    @cached_property
    def default_weight(self) -> str:
        names = self.metric_names
        return next((name for name in _DEFAULT_WEIGHTS if name in names), HOPS)

    def metric(self, name: Hashable) -> Floats:
        """Return a metric's value on every arc. The array is shared: never write to it."""
        if name not in self._metrics:
            if name not in self._columns:
                self._columns[name] = self._read_column(name)
            self._metrics[name] = self._columns[name][self.arcs.link]
        return self._metrics[name]

    def _read_column(self, name: Hashable) -> Floats:
        names = self.metric_names
        if name not in names:
            if name == HOPS or not self.attributes:
                return np.ones(len(self.attributes))
            known = ", ".join(sorted({*map(str, names), HOPS}))
            hint = suggestion(name, [*names, HOPS])
            raise InvalidInput(f"no link has the metric {name!r} (there are: {known}){hint}")
        column = np.array([as_number(link.get(name)) for link in self.attributes], np.float64)
        for link in np.flatnonzero(~(np.isfinite(column) & (column >= 0)))[:1]:
            value = self.attributes[link].get(name)
            if value is None:
                raise InvalidInput(f"link {self._describe(link)} has no {name!r}")
            raise InvalidInput(
                f"link {self._describe(link)} has {name!r} = {value!r}; "
                "it must be a finite number, zero or more"
            )
        if not math.isfinite(sum(column.tolist())):
            raise InvalidInput(f"the values of {name!r} are too large to be added up")
        return column

    def _describe(self, link: int) -> str:
        tail, head = (self.nodes[ends[link]] for ends in self._ends)
        return f"{tail!r} {'->' if self.directed else '-'} {head!r}"


def as_number(value: object) -> float:
    """Return a real number as a float, and anything else as NaN."""
    if type(value) is float:
        return value
    if type(value) is int and value.bit_length() < 1000:  # far quicker than the general test
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan
