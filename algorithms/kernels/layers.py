"""Unfold a network into one vertex for each node and each vector of sums on a path to it."""

import math
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.jit import inline, lean_kernel

_GOLDEN = 0.6180339887498949


class Rules(NamedTuple):
    values: Floats  # arcs by K
    least: Floats  # nodes by K: no path comes with less
    most: Floats  # nodes by K: no path may come with more
    grid: Floats  # the excess over the least is rounded down to a multiple of this, unless it is 0
    cap: Floats  # all sums from here on are alike


class Layers(NamedTuple):
    node: Ints  # by vertex
    sums: Floats  # vertices by K
    useful: Bools  # by vertex: whether it leads to a terminal
    table: Ints  # a hash table of the vertices, never more than half full
    tail: Ints  # by layered arc
    head: Ints
    origin: Ints  # the arc that it is a copy of


def make_layers(roots: Ints, width: int, most_arcs: int) -> Layers:
    """Return room for so many arcs. The first vertices are the roots."""
    size = len(roots) + most_arcs + 1
    node, sums = np.empty(size, np.int32), np.zeros((size, width))
    node[: len(roots)] = roots
    tail, head, origin = np.empty((3, most_arcs), np.int32)
    table = np.full(2 * size, NONE, np.int32)
    return Layers(node, sums, np.zeros(size, np.bool_), table, tail, head, origin)


@lean_kernel
def unfold(
    arcs: Arcs, rules: Rules, layers: Layers, roots: int, is_terminal: Bools
) -> tuple[int, int]:
    """Search breadth first. Return how many vertices and arcs there are, or NONE if too many."""
    vertex, vertices, count = 0, roots, 0
    depth, depth_ends = 0, roots
    while vertex < vertices:
        if vertex == depth_ends:
            depth, depth_ends = depth + 1, vertices
        if depth == len(is_terminal) - 1:  # a longer path has a cycle
            break
        node = layers.node[vertex]
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            if not _extend(rules, layers, vertex, arc, arcs.head[arc], vertices):
                continue
            if count == len(layers.tail):
                return NONE, NONE
            head = _find_or_add(layers, vertices)
            vertices += head == vertices
            layers.tail[count], layers.head[count], layers.origin[count] = vertex, head, arc
            count += 1
        vertex += 1
    for vertex in range(vertices):
        layers.useful[vertex] = is_terminal[layers.node[vertex]]
    _mark_useful(layers, count)
    return vertices, count


@inline
def _extend(rules: Rules, layers: Layers, vertex: int, arc: int, head: int, fresh: int) -> bool:
    """Write the vertex that an arc leads to, and return whether it keeps the limits."""
    for metric in range(len(rules.grid)):
        total = layers.sums[vertex, metric] + rules.values[arc, metric]
        if total > rules.most[head, metric]:
            return False
        if rules.grid[metric] > 0:
            total -= max(total - rules.least[head, metric], 0.0) % rules.grid[metric]
        layers.sums[fresh, metric] = min(total, rules.cap[metric])
    layers.node[fresh] = head
    return True


@inline
def _find_or_add(layers: Layers, fresh: int) -> int:
    """Return the vertex that equals the fresh one, which may be itself."""
    width, mixed = layers.sums.shape[1], layers.node[fresh] * _GOLDEN
    for metric in range(width):
        mixed = mixed % 1 * 997 + math.frexp(layers.sums[fresh, metric])[0] * 7919 * _GOLDEN
    slot = int(mixed % 1 * len(layers.table))
    while layers.table[slot] != NONE:
        other, metric = layers.table[slot], 0
        while metric < width and layers.sums[other, metric] == layers.sums[fresh, metric]:
            metric += 1
        if metric == width and layers.node[other] == layers.node[fresh]:
            return other
        slot = (slot + 1) % len(layers.table)
    layers.table[slot] = fresh
    return fresh


@inline
def _mark_useful(layers: Layers, count: int) -> None:
    """Most arcs lead to a later vertex, so few sweeps are needed."""
    changed = True
    while changed:
        changed = False
        for arc in range(count - 1, -1, -1):
            if layers.useful[layers.head[arc]] and not layers.useful[layers.tail[arc]]:
                layers.useful[layers.tail[arc]] = changed = True
