"""Quick proofs that no forest exists, tried before any algorithm runs."""

from collections.abc import Iterator

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.errors import Infeasible
from treecast.algorithms.kernels.paths import breadth_first, dijkstra
from treecast.algorithms.problem import Problem


def obstacles(problem: Problem) -> Iterator[Infeasible]:
    """Yield an error for each destination that no path can serve, even with no other to serve."""
    problem = problem.without_offsets()
    names, waiting = problem.network.nodes, problem.destinations
    if not problem.network.is_known_connected():
        hops, _ = breadth_first(problem.arcs, problem.sources)
        for node in waiting[hops[waiting] == NONE]:
            message = f"destination {names[node]!r} cannot be reached from any source"
            yield Infeasible(message, destination=names[node])
        waiting = waiting[hops[waiting] != NONE]

    for kind, bounds in (("path", problem.path_bounds), ("tree", problem.tree_bounds)):
        for column, metric in enumerate(bounds.names):
            least, _ = dijkstra(problem.arcs, bounds.column(column), problem.sources)
            over = least[waiting] > bounds.limits_at(waiting)[:, column]
            for node in waiting[over][np.argsort(-least[waiting[over]], kind="stable")]:
                asked = (bounds.asked if bounds.by_node is None else bounds.by_node[node])[column]
                yield Infeasible(
                    f"destination {names[node]!r} cannot be reached within the {kind} bound "
                    f"{metric} <= {asked:.12g}: the best path has {least[node]:.12g}",
                    destination=names[node],
                    metric=metric,
                    bound=float(asked),
                    best=float(least[node]),
                )
            waiting = waiting[~over]
