"""One run of annealing, from hot to cold. It calls the kernel a few milliseconds at a time."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.search.annealing import Objective, anneal, make_state
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.forest import SLICE, load
from treecast.algorithms.search.instance import Candidate
from treecast.algorithms.search.weighted_graph import Graph, make_graph

_PRICED_SLICE = 20_000  # the fewest steps between two changes of prices
_PRICED_PASSES = 5  # and the fewest for each arc, since a change weighs them all again
_PRICE_SPREAD = 1.3  # the spread of prices about their steady values, for a forest of one link
_FIRST_TEMPERATURE = 0.2  # as a share of the weight of a light link of the forest


class Run(NamedTuple):
    start: Candidate
    heat: float  # the share of moves that go uphill at first; it falls to none
    work: int  # steps
    seconds: float  # it cools faster if need be, to end within these
    target: float  # a value that is good enough to stop at
    open_arcs: Ints | None = None  # by default, all


def run_annealing(run: Run, builder: Builder) -> Candidate:
    """Return the best forest of the run."""
    instance, forest, problem = builder.instance, builder.forest, builder.problem
    annealing = make_state(problem.node_count, _first_temperature(instance.weight[run.start.arcs]))
    stride = SLICE
    if instance.has_tree_bounds:
        stride = max(_PRICED_SLICE, _PRICED_PASSES * len(problem.cost))
    slices = zip(_cooling(run, builder, stride), _weightings(run, builder), strict=False)
    for (heat, work), (graph, objective) in slices:
        anneal(forest, graph, builder.labels, builder.heap, objective, annealing, heat, work)
        if not annealing.state["best_excess"][0] and annealing.state["best_value"][0] <= run.target:
            break
    return instance.evaluate(annealing.best[annealing.best >= 0])


def _first_temperature(weights: Floats) -> float:
    weights = np.sort(weights[weights > 0])
    return _FIRST_TEMPERATURE * (weights[len(weights) // 3] if len(weights) else 1.0)


def _cooling(run: Run, builder: Builder, stride: int) -> Iterator[tuple[tuple[float, float], int]]:
    """Yield the first and last heat of each slice, and its steps. There is at least one."""
    began, first_step, progress = time.monotonic(), builder.steps, 0.0
    while progress < 1:
        work = min(stride, math.ceil(run.work * (1 - progress)))
        left = max(1 - progress - work / run.work, 0.0)
        yield (run.heat * (1 - progress), run.heat * left), work
        now = time.monotonic()
        if now >= min(builder.deadline, began + run.seconds):
            return
        progress = max((builder.steps - first_step) / run.work, (now - began) / run.seconds)


def _weightings(run: Run, builder: Builder) -> Iterator[tuple[Graph, Objective]]:
    """Load the forest, and yield each slice's graph and objective. Only prices change them."""
    instance, forest, arcs = builder.instance, builder.forest, builder.problem.arcs
    via, shares = np.full(len(forest.nodes), NONE, np.int32), run.start.shares
    via[arcs.head[run.start.arcs]] = run.start.arcs
    if not instance.has_tree_bounds:
        all_open = run.open_arcs is None
        graph = instance.graph if all_open else make_graph(arcs, instance.weight, run.open_arcs)
        load(forest, graph, via)
        while True:
            yield graph, Objective(instance.limits, instance.limits, False)
    prices = builder.prices(run.start)
    while True:
        prices.short_step(shares)
        perturbed = prices.perturbed(builder.random, _PRICE_SPREAD / math.sqrt(len(run.start.arcs)))
        graph = make_graph(arcs, prices.weigh(perturbed), run.open_arcs)
        load(forest, graph, via)
        yield graph, Objective(instance.limits, perturbed, instance.theta)
        via, shares = forest.nodes["via"].copy(), forest.totals[0, :-1] / instance.limits
