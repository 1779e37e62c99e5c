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
    """Route on a graph or a ``Network``. ``treecast.solve`` describes the arguments."""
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
