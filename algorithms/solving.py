"""The way in to every algorithm."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from treecast.algorithms.feasibility import obstacles
from treecast.algorithms.forest import Forest
from treecast.algorithms.problem import Problem, Solution, make_problem
from treecast.algorithms.registry import EVERYTHING, lookup
from treecast.algorithms.validation import validate

_PROBLEM = frozenset(inspect.signature(make_problem).parameters) - {"graph"}


def solve(graph: Any, /, algorithm: str = "auto", **arguments: Any) -> Forest:
    """Route on a graph or a ``Network``. ``treecast.solve`` describes the arguments."""
    lookup(algorithm)
    problem, options = split_arguments(graph, arguments)
    return solve_problem(problem, algorithm, options)


def split_arguments(graph: Any, arguments: Mapping[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """Return the checked problem, and the arguments that are left for an algorithm."""
    options = {name: value for name, value in arguments.items() if name not in _PROBLEM}
    stated = {name: value for name, value in arguments.items() if name in _PROBLEM}
    return make_problem(graph, **stated), options


def solve_problem(problem: Problem, name: str, options: Mapping[str, Any]) -> Forest:
    """Run one algorithm on a checked problem, and validate what it returns."""
    algorithm = lookup(name)
    if options or algorithm.handles is not EVERYTHING or algorithm.needs:
        algorithm.check(problem.features, options)
    routed = problem.without_offsets()
    for obstacle in obstacles(routed):
        raise obstacle
    if len(routed.destinations):
        solution = algorithm.route(routed, **options)
    else:
        solution = Solution(np.empty(0, np.int32), 0.0)
    if routed is not problem:
        solution = solution._replace(arcs=solution.arcs[solution.arcs < len(problem.cost)])
    return Forest(problem, name, validate(problem, solution.arcs), solution.lower_bound)
