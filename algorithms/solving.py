"""The way in to every algorithm."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from treecast.algorithms.feasibility import obstacles
from treecast.algorithms.forest import Forest
from treecast.algorithms.problem import Problem, Solution, make_problem
from treecast.algorithms.registry import lookup
from treecast.algorithms.validation import validate


def solve(
    graph: Any,
    sources: Iterable[Hashable],
    destinations: Iterable[Hashable],
    algorithm: str = "auto",
    weight: Hashable | None = None,
    path_bounds: Mapping[str, float] | None = None,
    tree_bounds: Mapping[str, float] | None = None,
    objective: str = "cost",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Forest:
    """Return a cheap forest that feeds each destination from exactly one of the sources.

    Parameters
    ----------
    graph
        Any NetworkX graph, which is never changed, or a ``Network``.
    sources, destinations
        Nodes. Sources may go unused; a destination that is a source needs no link.
    algorithm
        ``"auto"``, ``"fast"``, ``"exact"``, or the name of a published algorithm.
    weight
        The link attribute to minimise: by default ``"cost"``, else ``"weight"``, else 1 a link.
    path_bounds
        Inclusive limits on a metric's sum along each path from a source to a destination.
    tree_bounds
        Inclusive limits on a metric's sum over all links of the forest.
    objective
        ``"cost"``, or ``"theta"`` to minimise the largest share of a tree bound.
    time_limit
        Seconds. Without it the work is fixed, and the same arguments give the same forest.
    seed
        Seeds every random choice.
    **options
        The algorithm's own, such as ``epsilon``.

    Raises
    ------
    InvalidInput
        An argument is at fault, or the algorithm does not handle this kind of problem.
    Infeasible
        No forest exists.
    NoRouteFound
        The search gave up; a forest may exist.
    """
    lookup(algorithm)
    problem = make_problem(
        graph,
        sources,
        destinations,
        weight=weight,
        path_bounds=path_bounds,
        tree_bounds=tree_bounds,
        objective=objective,
        time_limit=time_limit,
        seed=seed,
    )
    return solve_problem(problem, algorithm, options)


def solve_problem(problem: Problem, name: str, options: Mapping[str, Any]) -> Forest:
    """Run one algorithm on a checked problem, and validate what it returns."""
    algorithm = lookup(name)
    algorithm.check(problem.features, options)
    for obstacle in obstacles(problem):
        raise obstacle
    if len(problem.destinations):
        solution = algorithm.route(problem, **options)
    else:
        solution = Solution(np.empty(0, np.int32), 0.0)
    return Forest(problem, name, validate(problem, solution.arcs), solution.lower_bound)
