"""Simulated annealing over key-path exchanges, key-vertex eliminations and vertex insertions."""

import math
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Floats, Ints
from treecast.algorithms.kernels.heap import Heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.search.draft import (
    ABSENT,
    Draft,
    Record,
    cut,
    dissolve,
    is_key,
    keep,
    list_subtree,
    uniform,
    undo,
)
from treecast.algorithms.search.insertion import insert
from treecast.algorithms.search.labels import Labels
from treecast.algorithms.search.rejoin import rejoin
from treecast.algorithms.search.repair import repair
from treecast.algorithms.search.terrain import Records, Terrain

_STATE = np.dtype(
    [
        ("temperature", "f8"),
        ("best_excess", "f8"),
        ("best_value", "f8"),
        ("cursor", "i8"),
        ("stale", "i8"),
        ("moves", "i8"),
        ("P", "f8", (16,)),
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


def make_memory(node_count: int) -> Memory:
    state, (stale, is_stale) = np.zeros(1, _STATE), np.zeros((2, node_count), np.int32)
    state["best_excess"] = np.inf
    return Memory(state, np.full(node_count, ABSENT, np.int32), stale, is_stale)


@lean_kernel
def anneal(
    draft: Draft,
    terrain: Terrain,
    heads: Ints,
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
        node = state.cursor = state.cursor + 1 if state.cursor + 1 < len(draft.nodes) else 0
        via = draft.nodes[node].via
        books.work += node % 4 == 0
        if via == ABSENT:
            if uniform(books) >= state.P[0]:
                continue
        elif via < 0 or not is_key(draft.nodes, node):
            continue
        limit = score * (1 + 1e-12) - state.temperature * math.log(1 - uniform(books))
        books.noise = state.temperature * state.P[1]
        ceiling = limit + _rebate(goal)
        whole = _move(draft, terrain, heads, labels, heap, node, ceiling, state.P)
        outcome = _score(draft, goal) if whole else np.inf
        uphill = score * (1 + 1e-12) < outcome <= limit
        if outcome <= limit:
            score = outcome
            _accept(draft, goal, memory)
        else:
            undo(draft, terrain)
        if via != ABSENT:
            share = heat[1] + (heat[0] - heat[1]) * max(last_step - books.work, 0) / work
            gain = state.P[2] + state.P[12] / (state.moves + 10)
            state.temperature = min(state.temperature * math.exp(gain * (share - uphill)), score)
            state.moves += 1


@inline
def _move(
    draft: Draft, terrain: Terrain, heads: Ints, labels: Labels, heap: Heap, node: int, ceiling: float, P
) -> bool:
    """Change the forest at a node, and return whether it is then whole and within path bounds."""
    books, bounded = draft.books[0], len(labels.limits) > 0
    taboo, pushy = NONE, 0.0
    if draft.nodes[node].via == ABSENT:
        if not insert(draft, terrain, node) or books.weight > ceiling:
            return False
    else:
        _ruin(draft, terrain, node, bounded, P)
        if uniform(books) < P[3]:
            taboo = draft.journal[int(uniform(books) * books.journalled)]
            if uniform(books) < P[11]:
                taboo = node
        if bounded and uniform(books) < P[7]:
            pushy = P[8]
        else:
            span = int(P[6] / (uniform(books) + 1e-6))
            if not rejoin(draft, terrain, heads, heap, ceiling, taboo, span):
                return False
    if not bounded:
        return True
    # A path that moves a node frees the key path above it, which its search does not foresee.
    ceiling += P[9] * books.old_weight * uniform(books)
    return repair(draft, terrain, labels, heap, ceiling, taboo, pushy, books.work + 200_000)


@inline
def _ruin(draft: Draft, terrain: Terrain, node: int, bounded: bool, P) -> None:
    """Remove the key path above a node, and by chance those below it, and so on downwards."""
    nodes, books = draft.nodes, draft.books[0]
    if bounded and uniform(books) < P[10] and list_subtree(draft, node, 24) < 24:
        dissolve(draft, terrain, node)
        return
    cut(draft, terrain, node)
    chance = P[4]
    while uniform(books) < chance:
        if nodes[node].via != ABSENT:
            spare = 8
            while nodes[node].child != NONE and (spare or not nodes[node].required):
                cut(draft, terrain, nodes[node].child)
                spare -= 1
        node, chance = draft.waiting[int(uniform(books) * books.waiting)], P[5]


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
        fine += 2 * goal.prices[metric] * max(share - 1, 0.0)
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
