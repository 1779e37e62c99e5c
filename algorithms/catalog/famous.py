"""FAMOUS and its entropy weight aggregation, by Huang, Li and Duan."""

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.kernels.paths import tree_hugging_dijkstra
from treecast.algorithms.problem import Feature, Problem, Solution
from treecast.algorithms.registry import UNIFORM_BOUNDS, register
from treecast.algorithms.steps import within_bounds


@register("famous", handles=UNIFORM_BOUNDS, needs=Feature.TREE_BOUNDS)
def famous(problem: Problem) -> Solution:
    """The shortest-path tree under one weight, mixed from the bounded metrics by their entropy.

    It looks at neither the cost nor the size of the bounds, so the result is checked against the
    bounds afterwards, and it may fail where a forest exists. No ratio is guaranteed. Takes
    O(m (K + log n)).

    Huang, Li and Duan, "Constructing Multicast Routing Tree for Inter-cloud Data Transmission",
    Algorithms 1 and 2.
    """
    values = problem.tree_bounds.values
    _, one_arc_a_link = np.unique(problem.arcs.link, return_index=True)
    weight = values @ entropy_weights(values[one_arc_a_link])
    via = tree_hugging_dijkstra(problem.arcs, weight, problem.sources, problem.destinations)
    return within_bounds(problem, via)


def entropy_weights(values: Floats) -> Floats:
    """Return the coefficient of each column of a links-by-metrics table (equations 1 to 5).

    Every metric is of the type where less is better. Where the equations divide by zero, a value
    of zero takes their limit, and metrics that tell no links apart are weighted equally.
    """
    links, metrics = values.shape
    ratio = np.divide(values.min(axis=0), values, out=np.ones(values.shape), where=values > 0)
    share = ratio / ratio.sum(axis=0)
    entropy = -(share * np.log(share, out=np.zeros(share.shape), where=share > 0)).sum(axis=0)
    divergence = np.log(links) - entropy  # equation 4 times ln m, which equation 5 cancels
    divergence[divergence < 1e-12] = 0.0
    return divergence / divergence.sum() if divergence.any() else np.full(metrics, 1 / metrics)
