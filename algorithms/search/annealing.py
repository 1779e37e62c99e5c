"""Simulated annealing: which moves are kept, and which forest is remembered."""

import math
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.search.forest import ABSENT, MutableForest, is_key, keep, undo, uniform
from treecast.algorithms.search.labels import Labels
from treecast.algorithms.search.moves import move
from treecast.algorithms.search.weighted_graph import Graph, Record, Records

_INSERTION = 0.5  # the chance that a sweep tries a node outside the forest
_NOISE = 0.5  # the most that a path search takes off an arc's weight, in temperatures
_GAIN = 0.05  # how hard each move steers the temperature
_SETTLING = 10  # the first so many moves steer far harder, since the start is a guess
_PENALTY = 2.0  # for passing a tree bound, in multiples of its price
_LEVEL = 1 + 1e-12  # scores within this factor differ only by rounding

_STATE = np.dtype(
    [
        ("temperature", "f8"),
        ("moves", "i8"),  # that have steered the temperature
        ("cursor", "i8"),  # the node that the sweep has come to
        ("best_excess", "f8"),
        ("best_value", "f8"),
        ("stale", "i8"),  # how many nodes are
    ]
)


class Objective(NamedTuple):
    """How a forest is scored. Under tree bounds, its metrics are theirs and then the cost."""

    limits: Floats
    prices: Floats  # the Lagrange multiplier of each bound's share
    theta: bool


class State(NamedTuple):
    state: Records  # one record
    best: Ints  # each node's arc in, in the best forest so far
    stale: Ints  # the nodes at which the forest may differ from the best
    is_stale: Ints


def make_state(node_count: int, temperature: float) -> State:
    state, (stale, is_stale) = np.zeros(1, _STATE), np.zeros((2, node_count), np.int32)
    state["temperature"], state["best_excess"] = temperature, np.inf
    return State(state, np.full(node_count, ABSENT, np.int32), stale, is_stale)


@lean_kernel
def anneal(
    forest: MutableForest,
    graph: Graph,
    labels: Labels,
    heap: Heap,
    objective: Objective,
    annealing: State,
    heat: tuple[float, float],
    work: int,
) -> None:
    """Sweep the nodes with moves until the work is done.

    The temperature steers itself so that the share of moves that go uphill follows ``heat``, from
    its first value to its second. That holds at any scale and spread of weights.
    """
    counters, state = forest.counters[0], annealing.state[0]
    _accept(forest, objective, annealing)
    score, last_step = _score(forest, objective), counters.work + work
    while counters.work < last_step:
        node = _next_node(forest, state)
        in_forest = forest.nodes[node].via != ABSENT
        # Metropolis's rule, drawn beforehand so that a hopeless move can be cut short.
        limit = score * _LEVEL - state.temperature * math.log(1 - uniform(counters))
        counters.noise = _NOISE * state.temperature
        whole = move(forest, graph, labels, heap, node, limit + _weight_margin(objective))
        outcome = _score(forest, objective) if whole else np.inf
        uphill = score * _LEVEL < outcome <= limit
        if outcome <= limit:
            score = outcome
            _accept(forest, objective, annealing)
        else:
            undo(forest, graph)
        if in_forest:
            wanted = heat[1] + (heat[0] - heat[1]) * max(last_step - counters.work, 0) / work
            _steer(state, wanted - uphill, score)


@inline
def _next_node(forest: MutableForest, state: Record) -> int:
    """Sweep on to a key node that has a parent, or by chance to a node outside the forest."""
    nodes, counters, node = forest.nodes, forest.counters[0], state.cursor
    while True:
        node = node + 1 if node + 1 < len(nodes) else 0
        counters.work += node % 4 == 0
        if nodes[node].via == ABSENT:
            chosen = uniform(counters) < _INSERTION
        else:
            chosen = nodes[node].via >= 0 and is_key(nodes, node)
        if chosen:
            state.cursor = node
            return node


@inline
def _steer(state: Record, too_cold: float, score: float) -> None:
    gain = _GAIN + _SETTLING / (state.moves + _SETTLING)
    state.temperature = min(state.temperature * math.exp(gain * too_cold), score)
    state.moves += 1


@step
def _evaluate(forest: MutableForest, objective: Objective) -> tuple[float, float, float]:
    """Return the objective, the shares by which tree bounds are passed, and their penalty."""
    if not len(objective.limits):
        return forest.counters[0].weight, 0.0, 0.0
    largest, excess, penalty = 0.0, 0.0, 0.0
    for metric in range(len(objective.limits)):
        share = forest.totals[0, metric] / objective.limits[metric]
        largest = max(largest, share)
        excess += max(share - 1, 0.0)
        penalty += _PENALTY * objective.prices[metric] * max(share - 1, 0.0)
    if objective.theta:
        return largest, max(largest - 1, 0.0), 0.0
    return forest.totals[0, len(objective.limits)], excess, penalty


@inline
def _score(forest: MutableForest, objective: Objective) -> float:
    value, _, penalty = _evaluate(forest, objective)
    return max(value + penalty, 0.0)


@inline
def _weight_margin(objective: Objective) -> float:
    """Return the most by which a forest's weight can pass its score."""
    margin = 0.0
    for price in objective.prices:
        margin += price
    return 0.0 if objective.theta else margin


@step
def _accept(forest: MutableForest, objective: Objective, annealing: State) -> None:
    """Keep the present move, and remember the forest if it is the best so far."""
    state = annealing.state[0]
    for at in range(forest.counters[0].journalled):
        node = forest.journal[at]
        if not annealing.is_stale[node]:
            annealing.is_stale[node], annealing.stale[state.stale] = 1, node
            state.stale += 1
    keep(forest)
    value, excess, _ = _evaluate(forest, objective)
    if excess < state.best_excess or (excess == state.best_excess and value <= state.best_value):
        state.best_excess, state.best_value = excess, value
        for at in range(state.stale):
            node = annealing.stale[at]
            annealing.best[node], annealing.is_stale[node] = forest.nodes[node].via, 0
        state.stale = 0
