"""The array form of a network, which is all that the kernels see."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

NONE = -1  # no arc, no node


class Arcs(NamedTuple):
    """Compressed sparse rows. An undirected link is two arcs; a self-loop is none."""

    first: Ints  # the arcs out of node v are first[v] .. first[v + 1] - 1
    tail: Ints
    head: Ints
    link: Ints  # the link that each arc runs over
    first_in: Ints  # the arcs into v are incoming[first_in[v] : first_in[v + 1]]
    incoming: Ints
    twin: Ints  # the opposite arc of the same link, or NONE


def build_arcs(node_count: int, tail: Ints, head: Ints, link: Ints) -> Arcs:
    """Index arcs that come in any order. Two arcs that share a link become twins."""
    order = np.argsort(tail, kind="stable")
    tail, head, link = tail[order], head[order], link[order]

    by_link = np.argsort(link, kind="stable")
    paired = np.flatnonzero(link[by_link[:-1]] == link[by_link[1:]])
    twin = np.full(len(tail), NONE, np.int32)
    twin[by_link[paired]] = by_link[paired + 1]
    twin[by_link[paired + 1]] = by_link[paired]

    incoming = np.argsort(head, kind="stable").astype(np.int32)
    first, first_in = _offsets(tail, node_count), _offsets(head, node_count)
    return Arcs(first, tail, head, link, first_in, incoming, twin)


def select_arcs(arcs: Arcs, keep: Bools) -> Arcs:
    """Return the arcs that ``keep`` marks, renumbered in the same order, in linear time."""
    node_count = len(arcs.first) - 1
    renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, NONE), NONE).astype(np.int32)
    tail, head = arcs.tail[keep], arcs.head[keep]
    return Arcs(
        first=_offsets(tail, node_count),
        tail=tail,
        head=head,
        link=arcs.link[keep],
        first_in=_offsets(head, node_count),
        incoming=renumbered[arcs.incoming[keep[arcs.incoming]]],
        twin=renumbered[arcs.twin[keep]],
    )


def reverse_arcs(arcs: Arcs) -> Arcs:
    """Return the arcs turned round. ``link`` holds each one's number in the original."""
    order = arcs.incoming
    number = np.empty(len(order), np.int32)
    number[order] = np.arange(len(order), dtype=np.int32)
    tail, head, twin = arcs.head[order], arcs.tail[order], np.full(len(order), NONE, np.int32)
    return Arcs(arcs.first_in, tail, head, order, arcs.first, number, twin)


def add_root(arcs: Arcs, heads: Ints) -> Arcs:
    """Return the arcs and, after them, one from a new last node to each of the heads."""
    count, added = len(arcs.head), np.arange(len(heads), dtype=np.int32)
    head, order = np.append(arcs.head, heads), np.argsort(heads).astype(np.int32)
    return Arcs(
        first=np.append(arcs.first, np.int32(len(head))),
        tail=np.append(arcs.tail, np.full(len(heads), len(arcs.first) - 1, np.int32)),
        head=head,
        link=np.append(arcs.link, arcs.link.max(initial=NONE) + 1 + added),
        first_in=_offsets(head, len(arcs.first)),
        incoming=np.insert(arcs.incoming, arcs.first_in[heads[order] + 1], count + order),
        twin=np.append(arcs.twin, np.full(len(heads), NONE, np.int32)),
    )


def _offsets(nodes: Ints, node_count: int) -> Ints:
    offsets = np.zeros(node_count + 1, np.int32)
    np.cumsum(np.bincount(nodes, minlength=node_count), out=offsets[1:])
    return offsets
