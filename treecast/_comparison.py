"""Several algorithms on one problem."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from numba.core import event

from treecast.algorithms import registry
from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, suggestion
from treecast.algorithms.feasibility import obstacles
from treecast.algorithms.forest import Forest
from treecast.algorithms.problem import Problem
from treecast.algorithms.solving import solve_problem, split_arguments

EXACT_SECONDS = 10.0  # without a time limit: one row must not hold up the table for hours


@dataclass(frozen=True)
class Outcome:
    """What one algorithm made of a problem: a ``forest``, or else the ``error`` that it raised.

    ``seconds`` is wall time, without that of reading the network and of loading compiled code.
    """

    algorithm: str
    forest: Forest | None
    error: Infeasible | NoRouteFound | None
    seconds: float


def run_all(
    graph: Any,
    names: Iterable[str] | None,
    arguments: Mapping[str, Any],
    on_start: Callable[[str], object] = lambda name: None,
) -> list[Outcome]:
    """Return the outcomes, best first, for the arguments of ``solve`` and any options."""
    problem, options = split_arguments(graph, arguments)
    options.pop("algorithm", None)
    chosen = _choose(problem, names)
    _check_options(chosen, options)
    for obstacle in obstacles(problem):
        raise obstacle
    outcomes = []
    for algorithm in chosen:
        on_start(algorithm.name)
        own = {name: value for name, value in options.items() if name in algorithm.options}
        limit = arguments.get("time_limit") or (algorithm.name == "exact" and EXACT_SECONDS)
        deadline = time.monotonic() + float(limit) if limit else None
        outcomes.append(_run(replace(problem, deadline=deadline), algorithm.name, own))
    return sorted(outcomes, key=lambda outcome: value_of(outcome.forest, problem.objective))


def value_of(forest: Forest | None, objective: str) -> float:
    """Return what was to be minimised, which is infinite for no forest."""
    if forest is None:
        return math.inf
    return (forest.theta or 0.0) if objective == "theta" else forest.cost


def attempt(name: str, route: Callable[[], Forest]) -> Outcome:
    """Time one run of an algorithm."""
    loading: list[float] = []
    forest, error, started = None, None, time.perf_counter()
    with event.install_timer("numba:compiler_lock", loading.append):
        try:
            forest = route()
        except (Infeasible, NoRouteFound) as failure:
            error = failure
    return Outcome(name, forest, error, max(time.perf_counter() - started - sum(loading), 0.0))


def _run(problem: Problem, name: str, options: Mapping[str, Any]) -> Outcome:
    return attempt(name, lambda: solve_problem(problem, name, options))


def _choose(problem: Problem, names: Iterable[str] | None) -> list[registry.Algorithm]:
    if names is None:
        return [each for each in registry.algorithms() if each.accepts(problem.features)]
    names = [names] if isinstance(names, str) else names
    chosen = list({each.name: each for each in map(registry.lookup, names)}.values())
    if not chosen:
        raise InvalidInput("algorithms is empty: name at least one")
    for algorithm in chosen:
        algorithm.check(problem.features)
    return chosen


def _check_options(chosen: list[registry.Algorithm], options: Iterable[str]) -> None:
    known = sorted({option for algorithm in chosen for option in algorithm.options})
    for option in options:
        if option not in known:
            raise InvalidInput(
                f"none of the algorithms compared has the option {option!r} "
                f"(they take {', '.join(known) or 'none'}){suggestion(option, known)}"
            )
