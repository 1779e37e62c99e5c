"""Chooses the links that flood, changing as few as will do and never closing a loop."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import networkx as nx

from treecast.controller.model.names import Link, Port


class Changes(NamedTuple):
    close: list[Port]  # to stop forwarding on
    add: list[Link]  # that are safe to forward on, even before those have stopped
    is_complete: bool  # else more can be added later
    roots: list[int]  # a frame flooded from each of these switches reaches every switch once


class _Parts:
    """Disjoint sets of switches. NetworkX's take five times as long, and a repair waits for it."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def __getitem__(self, dpid: int) -> int:
        parent = self._parent
        while dpid in parent:
            parent[dpid] = dpid = parent.get(parent[dpid], parent[dpid])
        return dpid

    def join(self, cable: Link) -> bool:
        """Return whether the link's ends were apart."""
        one, other = self[cable.src.dpid], self[cable.dst.dpid]
        if one != other:
            self._parent[other] = one
        return one != other


def plan(
    graph: nx.MultiGraph,
    tree: Collection[Link],
    drained: Collection[Link],
    unconfirmed: Mapping[Port, bool],
) -> Changes:
    """``unconfirmed`` has the ports that may be forwarding to a switch but have no tree link.

    Any two of them might be joined beyond what the controller sees, so two parts that both have
    some stay apart. Each port's value says whether it may be closed to get round that.
    """
    wanted = _spanning_forest(graph, tree, drained)
    close = [port for cable in tree if cable not in wanted for port in cable]
    parts = _Parts()
    for cable in tree:
        if cable in wanted:
            parts.join(cable)
    open_ends: dict[int, dict[Port, bool]] = {}
    for port, may_close in {**unconfirmed, **dict.fromkeys(close, False)}.items():
        open_ends.setdefault(parts[port.dpid], {})[port] = may_close

    add, is_complete = [], True
    for cable in wanted:
        if cable in tree:
            continue
        sides = [parts[end.dpid] for end in cable]
        if all(side in open_ends for side in sides) or any(end in unconfirmed for end in cable):
            is_complete = False
            closable = [e for s in sides if (e := open_ends.get(s)) and all(e.values())]
            for port in (ends := min(closable, key=len, default={})):
                close.append(port)
                ends[port] = False
        else:
            add.append(cable)
            ends = open_ends.pop(sides[0], {}) or open_ends.pop(sides[1], {})
            parts.join(cable)
            if ends:
                open_ends[parts[sides[0]]] = ends
    roots = {parts[dpid] for dpid in graph} - set(list(open_ends)[1:])
    return Changes(close, add, is_complete, sorted(roots))


def _spanning_forest(
    graph: nx.MultiGraph, tree: Collection[Link], drained: Collection[Link]
) -> dict[Link, None]:
    """Kruskal's algorithm. New links come in breadth-first order, which keeps the tree shallow."""
    parts, size = _Parts(), len(graph) - 1
    forest = dict.fromkeys(filter(parts.join, (cable for cable in tree if cable not in drained)))
    put_off = [cable for cable in tree if cable in drained]
    for cable in _breadth_first(graph):
        if len(forest) == size:
            return forest
        if cable in drained:
            put_off.append(cable)
        elif parts.join(cable):
            forest[cable] = None
    return forest | dict.fromkeys(filter(parts.join, put_off))


def _breadth_first(graph: nx.MultiGraph) -> Iterator[Link]:
    """Yield each link, from both its ends."""
    neighbours, seen = dict(graph.adjacency()), set()
    for start in sorted(neighbours):
        queue = [] if start in seen else [start]
        seen.add(start)
        for dpid in queue:
            for other, parallel in neighbours[dpid].items():
                yield from parallel
                if other not in seen:
                    seen.add(other)
                    queue.append(other)
