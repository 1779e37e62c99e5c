"""A problem as plain lists, and what no two paths from its source can avoid sharing."""

from collections import Counter
from itertools import pairwise

import numpy as np

from treecast.algorithms.arrays import NONE
from treecast.algorithms.problem import Problem


class BlockGraph:
    """A block is a largest part of the network that no one node's loss would divide."""

    def __init__(self, problem: Problem) -> None:
        arcs, self.root = problem.arcs, int(problem.sources[0])
        self.tail, self.head, self.link, self.twin = (
            column.tolist() for column in (arcs.tail, arcs.head, arcs.link, arcs.twin)
        )
        self.cost: list[float] = problem.cost.tolist()
        incoming, first = arcs.incoming.tolist(), arcs.first_in.tolist()
        self.into: list[list[int]] = [incoming[a:b] for a, b in pairwise(first)]
        self._one_way: dict[int, list[int]] = {}  # by tail
        for arc in np.flatnonzero(arcs.twin == NONE).tolist():
            self._one_way.setdefault(self.tail[arc], []).append(arc)

        self.block_of_link: dict[int, int] = {}
        self.block_of: dict[int, int] = {}  # by node: the block in which paths reach it
        self.top: list[int] = []  # by block: its node nearest to the source
        self._find_blocks()
        sizes = Counter(self.block_of_link.values())
        self.bridges = {link for link, block in self.block_of_link.items() if sizes[block] == 1}
        self._thin = {self.block_of_link[link] for link in self.bridges}

    def unavoidable(self, node: int) -> int:
        """Count the links and the inner nodes that every path to the node crosses."""
        count = 0
        while node in self.block_of:
            block = self.block_of[node]
            node = self.top[block]
            count += (block in self._thin) + (node != self.root)
        return count

    def _find_blocks(self) -> None:
        """Hopcroft and Tarjan's search, on the links without their directions."""
        tail, head, link = self.tail, self.head, self.link
        number, low = {self.root: 0}, {self.root: 0}
        links: list[int] = []
        nodes: list[int] = []

        def arcs_at(node: int) -> list[int]:
            return self.into[node] + self._one_way.get(node, [])

        stack = [(self.root, NONE, iter(arcs_at(self.root)), 0, 0)]
        while stack:
            node, entry, arcs, first_link, first_node = stack[-1]
            for arc in arcs:
                other = tail[arc] + head[arc] - node
                if other not in number:
                    number[other] = low[other] = len(number)
                    stack.append((other, link[arc], iter(arcs_at(other)), len(links), len(nodes)))
                    links.append(link[arc])
                    nodes.append(other)
                    break
                if number[other] < number[node] and link[arc] != entry:
                    links.append(link[arc])
                    low[node] = min(low[node], number[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    low[parent] = min(low[parent], low[node])
                    if low[node] >= number[parent]:
                        self.block_of_link |= dict.fromkeys(links[first_link:], len(self.top))
                        self.block_of |= dict.fromkeys(nodes[first_node:], len(self.top))
                        self.top.append(parent)
                        del links[first_link:], nodes[first_node:]
