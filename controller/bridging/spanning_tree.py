"""Chooses the links that flood, changing as few as will do and never closing a loop."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import networkx as nx
from networkx.utils import UnionFind

from treecast.controller.model.names import Link, Port


class Changes(NamedTuple):
    close: list[Port]  # to stop forwarding on
    add: list[Link]  # that are safe to forward on, even before those have stopped
    is_complete: bool  # else more can be added later
    roots: list[int]  # a frame flooded from each of these switches reaches every switch once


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
    parts = UnionFind(graph)
    for cable in tree:
        if cable in wanted:
            parts.union(cable.src.dpid, cable.dst.dpid)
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
            parts.union(*sides)
            if ends:
                open_ends[parts[sides[0]]] = ends
    roots = {parts[dpid] for dpid in graph} - set(list(open_ends)[1:])
    return Changes(close, add, is_complete, sorted(roots))


def _spanning_forest(
    graph: nx.MultiGraph, tree: Collection[Link], drained: Collection[Link]
) -> dict[Link, None]:
    """Kruskal's algorithm. New links come in breadth-first order, which keeps the tree shallow."""
    cables: dict[Link, None] = dict.fromkeys(tree)
    neighbours, seen = dict(graph.adjacency()), set()
    for start in sorted(neighbours):
        queue = [] if start in seen else [start]
        seen.add(start)
        for dpid in queue:
            for other, parallel in neighbours[dpid].items():
                cables.update(dict.fromkeys(parallel))
                if other not in seen:
                    seen.add(other)
                    queue.append(other)
    parts, forest = UnionFind(), dict[Link, None]()
    for cable in sorted(cables, key=drained.__contains__):
        if parts[cable.src.dpid] != parts[cable.dst.dpid]:
            parts.union(cable.src.dpid, cable.dst.dpid)
            forest[cable] = None
    return forest
