"""Compile or load every kernel ahead of need: ``python -m treecast.algorithms.warmup``."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.incumbent import Incumbent
from treecast.algorithms.kernels import first_run
from treecast.algorithms.network import Network
from treecast.algorithms.packing.problem import Demand, make_packing_problem
from treecast.algorithms.packing.solving import pack_problem
from treecast.algorithms.problem import Problem, make_problem
from treecast.algorithms.reduction.reducer import Reducer
from treecast.algorithms.registry import algorithms
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.instance import Instance
from treecast.algorithms.search.rounds import Search
from treecast.algorithms.solving import solve_problem

_SIDE = 4
_KINDS: tuple[dict[str, Any], ...] = (
    {},
    {"path_bounds": {"delay": 12}},
    {"path_bounds": {"delay": 14, "jitter": 14}},
    {"tree_bounds": {"delay": 40, "jitter": 40}},
    {"tree_bounds": {"delay": 40, "jitter": 40}, "objective": "theta"},
)


def warm_up(wait: bool = True) -> None:
    """Load every kernel, by running every algorithm on a tiny problem of each kind that it takes.

    If one has yet to be compiled, wait for that, or else leave it to the background and return.
    """
    with first_run.compiling_at_once() if wait else nullcontext():
        for job in _jobs():
            with suppress(NoRouteFound):
                job()
            if first_run.has_interpreted() and not wait:
                return


def _jobs() -> Iterator[Callable[[], object]]:
    """Yield the default solver's problems first, since most users wait for those."""
    network = _grid()
    members = ([0], [3, 9, 15]), ([0, 12], [3, 15]), ([0], [15])
    problems = [make_problem(network, *ends, **kind) for ends in members for kind in _KINDS]
    for algorithm in algorithms():
        for problem in problems:
            if algorithm.accepts(problem.features):
                yield partial(solve_problem, problem, algorithm.name, {})
    yield partial(_run_later_stages, problems[0], problems[1])
    demands = [Demand([5], [0, 3, 15]), Demand([6], [0, 12])]
    packing = make_packing_problem(network, demands, stripes=2)
    yield partial(pack_problem, replace(packing, effort_s=0.01))


def _run_later_stages(plain: Problem, bounded: Problem) -> None:
    """So small a problem is solved before these are reached."""
    Reducer(plain, Incumbent(plain)).enumerate(math.inf, 1)
    for problem in (plain, bounded):
        builder = Builder(Instance(problem))
        first = builder.construct()
        assert first
        Search(builder, first).satisfy(target=0)


def _grid() -> Network:
    nodes = range(_SIDE * _SIDE)
    links = [(node, node + 1) for node in nodes if (node + 1) % _SIDE]
    links += [(node, node + _SIDE) for node in nodes[:-_SIDE]]
    number = np.arange(len(links), dtype=np.float64)
    columns = {"cost": 3 - number % 3, "delay": 1 + number % 3, "jitter": 1 + number % 2}
    return Network.from_columns(nodes, links, columns)


if __name__ == "__main__":
    warm_up()
