"""One run of annealing, from hot to cold. It calls the kernel a few milliseconds at a time."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.search.annealing import Goal, anneal, make_memory
from treecast.algorithms.search.builder import Builder
from treecast.algorithms.search.draft import SLICE, load
from treecast.algorithms.search.task import Candidate
from treecast.algorithms.search.terrain import Terrain, make_terrain

_PRICED_SLICE = 20_000  # the fewest steps between two changes of prices
_PRICED_PASSES = 5  # and the fewest for each arc, since a change weighs them all again
_SHAKE = 1.3  # the spread of prices about their steady values, for a forest of one link
_FIRST_TEMPERATURE = 0.2  # as a share of the weight of a light link of the forest


class Walk(NamedTuple):
    start: Candidate
    heat: float  # the share of moves that go uphill at first; it falls to none
    work: int  # steps
    seconds: float  # it cools faster if need be, to end within these
    target: float  # a value that is good enough to stop at
    open_arcs: Ints | None = None  # by default, all


def take(walk: Walk, builder: Builder) -> Candidate:
    """Return the best forest on the walk."""
    task, draft, problem = builder.task, builder.draft, builder.problem
    memory = make_memory(problem.node_count, _first_temperature(task.weight[walk.start.arcs]))
    stride = SLICE
    if task.has_tree_bounds:
        stride = max(_PRICED_SLICE, _PRICED_PASSES * len(problem.cost))
    slices = zip(_cooling(walk, builder, stride), _weightings(walk, builder), strict=False)
    for (heat, work), (terrain, goal) in slices:
        anneal(draft, terrain, builder.labels, builder.heap, goal, memory, heat, work)
        if not memory.state["best_excess"][0] and memory.state["best_value"][0] <= walk.target:
            break
    return task.judge(memory.best[memory.best >= 0])


def _first_temperature(weights: Floats) -> float:
    weights = np.sort(weights[weights > 0])
    return _FIRST_TEMPERATURE * (weights[len(weights) // 3] if len(weights) else 1.0)


def _cooling(
    walk: Walk, builder: Builder, stride: int
) -> Iterator[tuple[tuple[float, float], int]]:
    """Yield the first and last heat of each slice, and its steps. There is at least one."""
    began, first_step, progress = time.monotonic(), builder.steps, 0.0
    while progress < 1:
        work = min(stride, math.ceil(walk.work * (1 - progress)))
        left = max(1 - progress - work / walk.work, 0.0)
        yield (walk.heat * (1 - progress), walk.heat * left), work
        now = time.monotonic()
        if now >= min(builder.deadline, began + walk.seconds):
            return
        progress = max((builder.steps - first_step) / walk.work, (now - began) / walk.seconds)


def _weightings(walk: Walk, builder: Builder) -> Iterator[tuple[Terrain, Goal]]:
    """Load the draft, and yield the terrain and goal of each slice: only prices change them."""
    task, draft, arcs = builder.task, builder.draft, builder.problem.arcs
    via, shares = np.full(len(draft.nodes), NONE, np.int32), walk.start.shares
    via[arcs.head[walk.start.arcs]] = walk.start.arcs
    if not task.has_tree_bounds:
        all_open = walk.open_arcs is None
        terrain = task.terrain if all_open else make_terrain(arcs, task.weight, walk.open_arcs)
        load(draft, terrain, via)
        while True:
            yield terrain, Goal(task.limits, task.limits, False)
    prices = builder.prices(walk.start)
    while True:
        prices.steer(shares)
        shaken = prices.shaken(builder.random, _SHAKE / math.sqrt(len(walk.start.arcs)))
        terrain = make_terrain(arcs, prices.weigh(shaken), walk.open_arcs)
        load(draft, terrain, via)
        yield terrain, Goal(task.limits, shaken, task.theta)
        via, shares = draft.nodes["via"].copy(), draft.totals[0, :-1] / task.limits
