"""The layered graph as a relaxation of path bounds: a lower bound, and forests to start from."""

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.digraph import Digraph, layered, plain
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.search.dual_ascent import LowerBound, dual_ascent
from treecast.algorithms.search.greedy import grow
from treecast.algorithms.search.instance import Instance
from treecast.algorithms.search.weighted_graph import make_graph
from treecast.algorithms.steps import pruned

_LEVELS = (24, 8)  # of a bound, to which sums are rounded if the exact layers are too many


class Relaxation:
    """An arborescence of the layered graph may use a node twice, which a forest may not."""

    def __init__(self, instance: Instance, graph: Digraph) -> None:
        self._problem, self.graph = instance.problem, graph
        bounds = self._problem.path_bounds
        self._shares = graph.weigh(bounds.values @ instance.path_scale) + 1e-9

    @classmethod
    def of(cls, instance: Instance, most_arcs: int) -> "Relaxation | None":
        problem = instance.problem
        graph = layered(problem, plain(problem, instance.usable), most_arcs, _LEVELS)
        return graph and cls(instance, graph)

    def bound(self, weight: Floats, work: float, seconds: float) -> LowerBound:
        """Return a bound on this weight, with the reduced costs of the layered arcs."""
        graph = make_graph(self.graph.arcs, self.graph.weigh(weight))
        return dual_ascent(graph, self.graph.roots, self.graph.terminals, work, seconds)

    def by_arc(self, layered_weight: Floats) -> Floats:
        """Return the least weight of any copy of each of the network's arcs."""
        least = np.full(len(self._problem.cost) + 1, np.inf)
        np.minimum.at(least, self.graph.origin, layered_weight)
        return least[:-1]

    def grow(self, layered_weight: Floats) -> Ints:
        """Run the shortest-path heuristic on the layers, and return each node's arc in.

        Of a node that is used twice, the copy that has spent less of the bounds stays. Under one
        bound that keeps it; under several, some destinations may then be over theirs.
        """
        problem, graph = self._problem, self.graph
        via = grow(graph.arcs, layered_weight, graph.roots, graph.terminals)
        chosen = via[via != NONE]
        chosen = chosen[graph.origin[chosen] != NONE]
        shares = np.full(len(problem.cost), np.inf)
        shares[graph.origin[chosen]] = self._shares[chosen]
        _, via = dijkstra(problem.arcs, shares, problem.sources)
        return pruned(problem.arcs, via, problem.destinations)
