"""SMT: the single-source baseline of Teng et al."""

import numpy as np

from treecast.algorithms.arrays import NONE, Ints
from treecast.algorithms.errors import InvalidInput
from treecast.algorithms.kernels.paths import breadth_first
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import register
from treecast.algorithms.steps import closure_forest


@register("smt", handles=Feature.SEVERAL_SOURCES)
def smt(problem: Problem, *, source_choice: str = "random") -> Solution:
    """A Steiner tree from just one of the sources, by Kou, Markowsky and Berman.

    ``source_choice`` is ``"random"``, drawn with the seed, or ``"best"``, which tries them all.
    The other sources are ordinary nodes, and may forward. In a network of several components,
    each component has a source of its own.

    Costs at most twice the cheapest tree from that source, in O(m log n) for each source tried.

    Teng, Guo, Hu, Xie and Ren, "Source Selection Problem in Multi-Source Multi-Destination
    Multicasting", sections 5.2 and 6.2.
    """
    if not isinstance(source_choice, str) or source_choice not in ("random", "best"):
        raise InvalidInput(f"source_choice must be 'random' or 'best', not {source_choice!r}")
    sources = np.random.default_rng(problem.seed).permutation(problem.sources)
    trees, waiting = [], problem.destinations
    while len(waiting):
        near = breadth_first(problem.arcs, waiting[:1])[0] != NONE
        tried = sources[near[sources]][: 1 if source_choice == "random" else None]
        trees.append(_cheapest_tree(problem, tried, waiting[near[waiting]]))
        waiting = waiting[~near[waiting]]
    return Solution(np.concatenate(trees))


def _cheapest_tree(problem: Problem, sources: Ints, destinations: Ints) -> Ints:
    trees = []
    for source in sources:
        trees.append(closure_forest(problem, np.array([source]), destinations))
        if problem.time_left() <= 0:
            break
    return min(trees, key=lambda tree: problem.cost[tree].sum())
