"""Compile or load every kernel ahead of need: ``python -m treecast.algorithms.warmup``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.network import Network
from treecast.algorithms.packing.problem import Demand, make_packing_problem
from treecast.algorithms.packing.solving import pack_problem
from treecast.algorithms.problem import make_problem
from treecast.algorithms.registry import algorithms
from treecast.algorithms.solving import solve_problem

_SIDE = 4
_KINDS: tuple[dict[str, Any], ...] = (
    {},
    {"path_bounds": {"delay": 12}},
    {"path_bounds": {"delay": 14, "jitter": 14}},
    {"tree_bounds": {"delay": 40, "jitter": 40}},
    {"tree_bounds": {"delay": 40, "jitter": 40}, "objective": "theta"},
)


def warm_up() -> None:
    """Run every algorithm on a tiny problem of each kind that it takes."""
    network = _grid()
    for sources, destinations in (([0], [3, 9, 15]), ([0, 12], [3, 15]), ([0], [15])):
        for kind in _KINDS:
            problem = make_problem(network, sources, destinations, **kind)
            for algorithm in algorithms():
                if algorithm.accepts(problem.features):
                    with suppress(NoRouteFound):
                        solve_problem(problem, algorithm.name, {})
    demands = [Demand([5], [0, 3, 15]), Demand([6], [0, 12])]
    packing = replace(make_packing_problem(network, demands, stripes=2), effort_s=0.01)
    pack_problem(packing)


def _grid() -> Network:
    nodes = range(_SIDE * _SIDE)
    links = [(node, node + 1) for node in nodes if (node + 1) % _SIDE]
    links += [(node, node + _SIDE) for node in nodes[:-_SIDE]]
    number = np.arange(len(links), dtype=np.float64)
    columns = {"cost": 3 - number % 3, "delay": 1 + number % 3, "jitter": 1 + number % 2}
    return Network.from_columns(nodes, links, columns)


if __name__ == "__main__":
    warm_up()
