"""Simulated annealing: which moves are kept, and which forest is remembered."""

import math
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.search.draft import ABSENT, Draft, Record, is_key, keep, undo, uniform
from treecast.algorithms.search.labels import Labels
from treecast.algorithms.search.moves import move
from treecast.algorithms.search.terrain import Records, Terrain

_INSERTION = 0.5  # the chance that a sweep tries a node outside the forest
_NOISE = 0.5  # the most that a path search takes off an arc's weight, in temperatures
_GAIN = 0.05  # how hard each move steers the temperature
_SETTLING = 10  # the first so many moves steer far harder, since the start is a guess
_FINE = 2.0  # for passing a tree bound, in multiples of its price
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


class Goal(NamedTuple):
    """How a forest is judged. Under tree bounds, a draft's metrics are theirs and then the cost."""

    limits: Floats
    prices: Floats  # the Lagrange multiplier of each bound's share
    theta: bool


class Memory(NamedTuple):
    state: Records  # one record
    best: Ints  # each node's arc in, in the best forest so far
    stale: Ints  # the nodes at which the draft may differ from the best
    is_stale: Ints


def make_memory(node_count: int, temperature: float) -> Memory:
    state, (stale, is_stale) = np.zeros(1, _STATE), np.zeros((2, node_count), np.int32)
    state["temperature"], state["best_excess"] = temperature, np.inf
    return Memory(state, np.full(node_count, ABSENT, np.int32), stale, is_stale)


@lean_kernel
def anneal(
    draft: Draft,
    terrain: Terrain,
    labels: Labels,
    heap: Heap,
    goal: Goal,
    memory: Memory,
    heat: tuple[float, float],
    work: int,
) -> None:
    """Sweep the nodes with moves until the work is done.

    The temperature steers itself so that the share of moves that go uphill follows ``heat``, from
    its first value to its second. That holds at any scale and spread of weights.
    """
    books, state = draft.books[0], memory.state[0]
    _accept(draft, goal, memory)
    score, last_step = _score(draft, goal), books.work + work
    while books.work < last_step:
        node = _next_node(draft, state)
        in_forest = draft.nodes[node].via != ABSENT
        # Metropolis's rule, drawn beforehand so that a hopeless move can be cut short.
        limit = score * _LEVEL - state.temperature * math.log(1 - uniform(books))
        books.noise = _NOISE * state.temperature
        whole = move(draft, terrain, labels, heap, node, limit + _rebate(goal))
        outcome = _score(draft, goal) if whole else np.inf
        uphill = score * _LEVEL < outcome <= limit
        if outcome <= limit:
            score = outcome
            _accept(draft, goal, memory)
        else:
            undo(draft, terrain)
        if in_forest:
            wanted = heat[1] + (heat[0] - heat[1]) * max(last_step - books.work, 0) / work
            _steer(state, wanted - uphill, score)


@inline
def _next_node(draft: Draft, state: Record) -> int:
    """Sweep on to a key node that has a parent, or by chance to a node outside the forest."""
    nodes, books, node = draft.nodes, draft.books[0], state.cursor
    while True:
        node = node + 1 if node + 1 < len(nodes) else 0
        books.work += node % 4 == 0
        if nodes[node].via == ABSENT:
            chosen = uniform(books) < _INSERTION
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
def _judge(draft: Draft, goal: Goal) -> tuple[float, float, float]:
    """Return the objective, the shares by which tree bounds are passed, and the fine for that."""
    if not len(goal.limits):
        return draft.books[0].weight, 0.0, 0.0
    largest, excess, fine = 0.0, 0.0, 0.0
    for metric in range(len(goal.limits)):
        share = draft.totals[0, metric] / goal.limits[metric]
        largest = max(largest, share)
        excess += max(share - 1, 0.0)
        fine += _FINE * goal.prices[metric] * max(share - 1, 0.0)
    if goal.theta:
        return largest, max(largest - 1, 0.0), 0.0
    return draft.totals[0, len(goal.limits)], excess, fine


@inline
def _score(draft: Draft, goal: Goal) -> float:
    value, _, fine = _judge(draft, goal)
    return max(value + fine, 0.0)


@inline
def _rebate(goal: Goal) -> float:
    """Return the most by which a forest's weight can pass its score."""
    rebate = 0.0
    for price in goal.prices:
        rebate += price
    return 0.0 if goal.theta else rebate


@step
def _accept(draft: Draft, goal: Goal, memory: Memory) -> None:
    """Keep the present move, and remember the forest if it is the best so far."""
    state = memory.state[0]
    for at in range(draft.books[0].journalled):
        node = draft.journal[at]
        if not memory.is_stale[node]:
            memory.is_stale[node], memory.stale[state.stale] = 1, node
            state.stale += 1
    keep(draft)
    value, excess, _ = _judge(draft, goal)
    if excess < state.best_excess or (excess == state.best_excess and value <= state.best_value):
        state.best_excess, state.best_value = excess, value
        for at in range(state.stale):
            node = memory.stale[at]
            memory.best[node], memory.is_stale[node] = draft.nodes[node].via, 0
        state.stale = 0
