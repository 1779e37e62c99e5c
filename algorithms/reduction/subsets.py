"""The dynamic programme of Dreyfus and Wagner over sets of terminals, with most of it pruned.

A label is the cheapest tree that joins a node to a set. It is dropped if the duals show that no
better tree contains it, or if the same set reaches, for less, a set of nodes that the rest of any
tree must touch. After Hougardy, Silvanus and Vygen, "Dijkstra meets Steiner", and Iwata and
Shigemura, "Separator-based pruned dynamic programming for Steiner tree".
"""

from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Floats, Ints
from treecast.algorithms.kernels.heap import Heap, new_heap
from treecast.algorithms.kernels.jit import inline, lean_kernel, step
from treecast.algorithms.kernels.paths import dijkstra
from treecast.algorithms.problem import Problem
from treecast.algorithms.search.dual_ascent import LowerBound
from treecast.algorithms.search.inline_heap import clear, pop, push
from treecast.algorithms.search.weighted_graph import Records

MOST_DESTINATIONS = 62  # bits of a set
_MOST_LABELS = 4_000_000
_SLICE = 1_000_000  # steps
_RUNNING, _DONE, _FULL = 0, 1, 2
_DEAD, _ROOT, _NO_TERMINAL = -2, 62, 63
_WORTH_SEPARATING = 200  # arcs for each label of the set, at most

# A merge of two labels, which waits for its set's turn. With no node, it heads the set's list.
_OFFER = np.dtype(
    [("set", "i8"), ("cost", "f8"), ("node", "i4"), ("next", "i4"), ("one", "i4"), ("other", "i4")]
)
# A label extends ``one`` along ``arc``, or has no arc and merges ``one`` and ``other``.
_LABEL = np.dtype([("cost", "f8"), ("node", "i4"), ("arc", "i4"), ("one", "i4"), ("other", "i4")])
_PARTNER = np.dtype([("set", "i8"), ("excess", "f8"), ("label", "i8")])
_NODE = np.dtype(
    [
        *[(name, "f8") for name in ("cost", "floor")],  # floor: the duals, and the way to the root
        *[(name, "i4") for name in ("bit", "seen", "settled", "flooded", "arc", "one", "other")],
        *[(name, "i4") for name in ("start", "count", "room")],  # of its partners
    ]
)
_COUNTS = np.dtype(
    [(name, "i8") for name in ("offers", "labels", "partners", "size", "turn", "work", "best")]
)


class _Table(NamedTuple):
    arcs: Arcs
    weight: Floats
    terminals: Ints  # the root comes last
    outside: Floats  # as in LowerBound
    nodes: Records
    offers: Records
    slots: Ints  # a hash table of the offers, by set and node. Offer 0 is none.
    waiting: Ints  # by size: the first of the sets, which are linked by ``one``
    labels: Records
    partners: Records  # each node's labels, side by side
    paid: Floats  # by terminal: the duals of its cuts that only the set's tree can cross
    order: Ints  # the nodes as they were settled
    stack: Ints
    heap: Heap
    counts: Records


def cheapest_tree(
    problem: Problem, bound: LowerBound, cutoff: float, work: float
) -> tuple[Ints | None, bool]:
    """Return the cheapest tree below the cutoff if there is one, and whether the search ended.

    The problem has one source, and the bound comes with its cuts.
    """
    table, state = _make_table(problem, bound, work), _RUNNING
    while state == _RUNNING and work > 0 and problem.time_left() > 0:
        state, work = _run(table, cutoff, _SLICE), work - _SLICE
    if (best := int(table.counts["best"][0])) == NONE:
        return None, state == _DONE
    arcs, waiting = [], [best]
    while waiting:
        _, _, arc, *parts = table.labels[waiting.pop()].item()
        arcs += [arc] * (arc != NONE)
        waiting += (part for part in parts if part != NONE)
    return np.array(arcs, np.int32), True


def _make_table(problem: Problem, bound: LowerBound, work: float) -> _Table:
    count, size = problem.node_count, len(problem.destinations)
    room = int(min(_MOST_LABELS, work / 20 + 4 * count, (count + 1) << size + 1))
    nodes, counts = np.zeros(count, _NODE), np.zeros(1, _COUNTS)
    nodes["floor"] = bound.total + dijkstra(problem.arcs, bound.reduced, problem.sources)[0]
    nodes["bit"] = _NO_TERMINAL
    nodes["bit"][problem.destinations], nodes["bit"][problem.sources] = np.arange(size), _ROOT
    counts["offers"], counts["best"] = 1, NONE
    order, stack = np.empty((2, count), np.int32)
    return _Table(
        problem.arcs,
        problem.cost,
        np.append(problem.destinations, problem.sources),
        bound.outside,
        nodes,
        offers=np.empty(room, _OFFER),
        slots=np.zeros(2 * room + 1, np.int32),
        waiting=np.zeros(size + 1, np.int32),
        labels=np.empty(room, _LABEL),
        partners=np.empty(3 * room, _PARTNER),
        paid=np.zeros(size),
        order=order,
        stack=stack,
        heap=new_heap(count),
        counts=counts,
    )


@lean_kernel
def _run(table: _Table, cutoff: float, work: int) -> int:
    counts, size = table.counts[0], len(table.paid)
    counts.work = work
    if counts.size == 0:
        for bit in range(size):
            _offer(table, 1 << bit, table.terminals[bit], 0.0, NONE, NONE)
    while counts.work > 0:
        while table.waiting[counts.size] == 0:
            if counts.size == size:
                return _DONE
            counts.size += 1
        if counts.labels + len(table.nodes) > len(table.labels):
            return _FULL
        head = table.offers[table.waiting[counts.size]]
        table.waiting[counts.size], first = head.one, counts.labels
        counts.turn += 1
        _note_paid(table, head.set)
        settled = _extend(table, head.set, head.next, cutoff)
        if counts.size == size:
            for label in range(first, counts.labels):
                if table.labels[label].node == table.terminals[size]:
                    counts.best = label
            return _DONE
        if (counts.labels - first) * _WORTH_SEPARATING >= len(table.weight):
            most = _separator_cost(table, head.set, size + 1 - counts.size, settled)
            while counts.labels > first and table.labels[counts.labels - 1].cost > most:
                counts.labels -= 1
        for label in range(first, counts.labels):
            if not _merge(table, head.set, label, cutoff):
                return _FULL
    return _RUNNING


@inline
def _is_left(table: _Table, members: int, node: int) -> bool:
    """Tell whether the node is a terminal that is not in the set."""
    bit = table.nodes[node].bit
    return bool(bit != _NO_TERMINAL and not members >> bit & 1)


@step
def _note_paid(table: _Table, members: int) -> None:
    for bit in range(len(table.paid)):
        table.paid[bit] = np.inf if members >> bit & 1 else 0.0
    for node in table.terminals:
        if _is_left(table, members, node):
            for bit in range(len(table.paid)):
                table.paid[bit] = min(table.paid[bit], table.outside[node, bit])
    table.counts[0].work -= len(table.paid) ** 2 // 8


@inline
def _may_improve(table: _Table, node: int, cost: float, cutoff: float) -> bool:
    least = cost + table.nodes[node].floor
    for bit in range(len(table.paid)):
        least -= min(table.paid[bit], table.outside[node, bit])
    return bool(least < cutoff)


@step
def _extend(table: _Table, members: int, offer: int, cutoff: float) -> int:
    """Run Dijkstra from the set's offers, add its labels, and return how many nodes it settled.

    Dead nodes, which get no label, are searched too, for the sake of the separator.
    """
    arcs, heap, counts = table.arcs, table.heap, table.counts[0]
    alive, settled, most = 0, 0, np.inf
    clear(heap)
    while offer:
        it = table.offers[offer]
        node, offer = table.nodes[it.node], it.next
        node.seen, node.cost, node.one, node.other = counts.turn, it.cost, it.one, it.other
        node.arc = NONE if _may_improve(table, it.node, it.cost, cutoff) else _DEAD
        alive += node.arc != _DEAD
        push(heap, it.node, it.cost)
        counts.work -= 4
    while alive and heap.keys[0] <= most:
        number = pop(heap)
        node, label = table.nodes[number], NONE
        node.settled, table.order[settled] = counts.turn, number
        settled += 1
        if _is_left(table, members, number):
            most = min(most, node.cost)
        if node.arc != _DEAD:
            label, made = counts.labels, table.labels[counts.labels]
            made.cost, made.node, made.arc = node.cost, number, node.arc
            made.one, made.other = node.one, node.other
            counts.labels, alive = counts.labels + 1, alive - 1
        for arc in range(arcs.first[number], arcs.first[number + 1]):
            there, cost = table.nodes[arcs.head[arc]], node.cost + table.weight[arc]
            if there.seen == counts.turn:
                if there.cost <= cost:
                    continue
                alive -= there.arc != _DEAD
            lives = label != NONE and _may_improve(table, arcs.head[arc], cost, cutoff)
            there.seen, there.cost, there.one, there.other = counts.turn, cost, label, NONE
            there.arc = arc if lives else _DEAD
            alive += lives
            push(heap, arcs.head[arc], cost)
        counts.work -= 6 + (arcs.first[number + 1] - arcs.first[number]) // 2
    return settled


@step
def _separator_cost(table: _Table, members: int, left: int, settled: int) -> float:
    """Return the least cost within which the settled nodes keep the other terminals apart.

    It floods from the root, and opens the settled nodes from the dearest, until all are reached.
    """
    arcs, nodes, turn = table.arcs, table.nodes, table.counts[0].turn
    root = table.terminals[len(table.paid)]
    most, depth = np.inf, 0
    if nodes[root].settled != turn:
        table.stack[0], depth = root, 1
    nodes[root].flooded = turn
    while True:
        while depth:
            depth -= 1
            node = table.stack[depth]
            left -= _is_left(table, members, node)
            if left == 0:
                return most
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                there = nodes[arcs.head[arc]]
                if there.flooded != turn:
                    there.flooded = turn
                    if there.settled != turn:
                        table.stack[depth], depth = arcs.head[arc], depth + 1
            table.counts[0].work -= 1 + (arcs.first[node + 1] - arcs.first[node]) // 4
        if settled == 0:
            return most
        settled -= 1
        opened = nodes[table.order[settled]]
        opened.settled, most = 0, opened.cost
        if opened.flooded == turn:
            table.stack[0], depth = table.order[settled], 1


@step
def _merge(table: _Table, members: int, label: int, cutoff: float) -> bool:
    """Offer a label's union with each earlier one at its node. Return whether there was room."""
    counts, partners = table.counts[0], table.partners
    number, cost = table.labels[label].node, table.labels[label].cost
    node, excess = table.nodes[number], cost
    for bit in range(len(table.paid)):
        excess -= table.outside[number, bit] * (members >> bit & 1)
    if counts.offers + 2 * node.count > len(table.offers):
        return False
    spare = cutoff - node.floor - excess
    for at in range(node.start, node.start + node.count):
        partner = partners[at]
        if not partner.set & members and partner.excess < spare:
            total = cost + table.labels[partner.label].cost
            _offer(table, partner.set | members, number, total, label, partner.label)
    counts.work -= 4 + node.count // 8
    if node.count == node.room:
        node.room = 2 * node.room + 4
        if counts.partners + node.room > len(partners):
            return False
        for at in range(node.count):
            old, new = partners[node.start + at], partners[counts.partners + at]
            new.set, new.excess, new.label = old.set, old.excess, old.label
        node.start, counts.partners = counts.partners, counts.partners + node.room
    new = partners[node.start + node.count]
    new.set, new.excess, new.label = members, excess, label
    node.count += 1
    return True


@step
def _offer(table: _Table, members: int, node: int, cost: float, one: int, other: int) -> None:
    table.counts[0].work -= 6
    number = _find_or_add(table, members, node)
    offer = table.offers[number]
    if offer.cost == np.inf:
        first = _find_or_add(table, members, NONE)
        head = table.offers[first]
        if head.next == 0:
            size = 0
            for bit in range(len(table.paid)):
                size += members >> bit & 1
            head.one, table.waiting[size] = table.waiting[size], first
        offer.next, head.next = head.next, number
    if cost < offer.cost:
        offer.cost, offer.one, offer.other = cost, one, other


@inline
def _find_or_add(table: _Table, members: int, node: int) -> int:
    slot = (members % 1_000_000_007 * 2_654_435_761 + 7 * (node + 1)) % len(table.slots)
    while table.slots[slot] != 0:
        offer = table.offers[table.slots[slot]]
        if offer.set == members and offer.node == node:
            break
        slot = slot + 1 if slot + 1 < len(table.slots) else 0
    if table.slots[slot] == 0:
        counts = table.counts[0]
        table.slots[slot], offer = counts.offers, table.offers[counts.offers]
        offer.set, offer.node, offer.cost, offer.next = members, node, np.inf, 0
        counts.offers += 1
    return int(table.slots[slot])
