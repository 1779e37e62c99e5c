"""Redundant trees as the library gives them."""

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from treecast.algorithms.errors import NoRouteFound
from treecast.algorithms.feasibility import obstacles
from treecast.algorithms.forest import Forest
from treecast.algorithms.problem import Problem
from treecast.algorithms.redundancy.search import PairSearch
from treecast.algorithms.registry import lookup
from treecast.algorithms.validation import validate


class RedundantTrees(NamedTuple):
    """Two forests from one source to the same destinations. ``redundant_trees`` makes these."""

    main: Forest
    backup: Forest

    @property
    def cost(self) -> float:
        return self.main.cost + self.backup.cost

    def shared_nodes(self, destination: Hashable) -> list[Hashable]:
        """Return the nodes that are on both of the destination's paths, other than their ends."""
        other = set(self.backup.path(destination))
        return [node for node in self.main.path(destination)[1:-1] if node in other]

    def shared_links(self, destination: Hashable) -> list[tuple[Hashable, Hashable]]:
        """Return the links that both paths cross, in the direction of the main one."""
        main, backup = (
            {link_into[head]: (tail, head) for tail, head in pairwise(forest.path(destination))}
            for forest in self
            for link_into in [dict(zip((c for _, c in forest.edges), forest._links, strict=True))]
        )
        return [ends for link, ends in main.items() if link in backup]


def solve_redundant(problem: Problem) -> RedundantTrees:
    for obstacle in obstacles(problem):
        raise obstacle
    arcs = np.empty(0, np.int32)
    if len(problem.destinations):
        try:
            arcs = lookup("fast").route(problem).arcs
        except NoRouteFound:
            arcs = lookup("auto").route(problem).arcs
    known = dict(zip(problem.arcs.head[arcs].tolist(), arcs.tolist(), strict=True))
    pair = PairSearch(problem).fresh(known)
    first, second = pair.parents
    if pair.rating().without_second:  # the bounds left no other way
        second = first
    trees = (np.array(list(parents.values()), np.int32) for parents in (first, second))
    return RedundantTrees(
        *(Forest(problem, "redundant", validate(problem, t), None) for t in trees)
    )
