"""The result of routing."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from treecast.algorithms.arrays import Ints
from treecast.algorithms.errors import InvalidInput
from treecast.algorithms.problem import Problem

if TYPE_CHECKING:
    import networkx as nx


class Forest:
    """Trees, each rooted at a source, that together reach every destination once.

    ``solve`` makes these. Attributes:

    algorithm
        The name of the algorithm that was asked for.
    edges
        ``(parent, child)`` pairs in the caller's node names; a parent is reached before its child.
    keys
        For a multigraph, the key of the parallel link that each edge uses; else ``None``.
    cost
        The sum of the weight over the edges.
    totals
        The sum over the edges of the weight and of every bounded metric, by name.
    theta
        The largest share of a tree bound that is used, or ``None`` without tree bounds.
    lower_bound
        A proven bound on the objective, or ``None``.
    source_of
        The source that feeds each destination.
    """

    def __init__(
        self, problem: Problem, algorithm: str, arcs: Ints, lower_bound: float | None
    ) -> None:
        network = problem.network
        bounds = problem.tree_bounds
        self._network, self._members, self._arcs = network, problem.members, arcs

        self.algorithm = algorithm
        metrics = (problem.weight, *problem.path_bounds.names, *bounds.names)
        self.totals = {name: math.fsum(network.metric(name)[arcs].tolist()) for name in metrics}
        self.cost = self.totals[problem.weight]
        shares = [
            self.totals[name] / limit if limit else 0.0
            for name, limit in zip(bounds.names, bounds.asked.tolist(), strict=True)
        ]
        self.theta = max(shares, default=None)
        value = max(shares) if problem.objective == "theta" else self.cost
        self.lower_bound = None if lower_bound is None else min(float(lower_bound), value)

    def __repr__(self) -> str:
        return f"<Forest by {self.algorithm}: {len(self._arcs)} links, cost {self.cost:g}>"

    @cached_property
    def edges(self) -> list[tuple[Any, Any]]:
        arcs, name = self._network.arcs, self._network.nodes.__getitem__
        tails, heads = (map(name, ends[self._arcs].tolist()) for ends in (arcs.tail, arcs.head))
        return list(zip(tails, heads, strict=True))

    @cached_property
    def keys(self) -> list[Any] | None:
        keys = self._network.keys
        return None if keys is None else [keys[link] for link in self._links]

    @property
    def _links(self) -> list[int]:
        return list(self._network.arcs.link[self._arcs].tolist())

    @cached_property
    def source_of(self) -> dict[Hashable, Hashable]:
        root: dict[Hashable, Hashable] = {}
        for parent, child in self.edges:
            root[child] = root.get(parent, parent)
        members = (self._network.nodes[member] for member in self._members.tolist())
        return {member: root.get(member, member) for member in members}

    @cached_property
    def _parent(self) -> dict[Hashable, Hashable]:
        return {child: parent for parent, child in self.edges}

    def path(self, destination: Hashable) -> list[Hashable]:
        """Return the nodes from the destination's source to the destination, both included."""
        if destination not in self.source_of:
            raise InvalidInput(f"{destination!r} is not a destination of this forest")
        path = [destination]
        while path[-1] in self._parent:
            path.append(self._parent[path[-1]])
        return path[::-1]

    def to_networkx(self) -> nx.DiGraph:
        """Return a new directed graph of the forest, with copies of the links' attributes."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.source_of.values())
        graph.add_edges_from(
            (parent, child, self._network.attributes[link])
            for (parent, child), link in zip(self.edges, self._links, strict=True)
        )
        return graph
