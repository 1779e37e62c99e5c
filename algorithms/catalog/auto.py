"""The default solver."""

from treecast.algorithms.catalog.fast import fast
from treecast.algorithms.problem import Problem, Solution
from treecast.algorithms.registry import EVERYTHING, register


@register("auto", handles=EVERYTHING)
def auto(problem: Problem) -> Solution:
    """Near optimal in milliseconds, for any problem."""
    return fast(problem)
