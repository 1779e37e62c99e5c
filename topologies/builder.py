"""Collects the nodes and links that a parser finds, and builds the NetworkX graph."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice, repeat
from operator import itemgetter
from typing import Any, NamedTuple

import networkx as nx

from treecast.topologies import progress
from treecast.topologies.errors import Place, error_at, quoted
from treecast.topologies.limits import MAX_LINKS, MAX_NODES, check_counts

Attributes = dict[str, Any]

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Link(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: Attributes
    place: Place
    key: Hashable | None


class GraphBuilder:
    """Nodes and links in the order of the file. No link is lost, whatever the file declares."""

    def __init__(self) -> None:
        self.directed = False
        self.multigraph = False  # parallel links make it one in any case
        self.attributes: Attributes = {}
        self.nodes: dict[Hashable, Attributes] = {}
        self.links: list[Link] = []
        self.description = ""  # of how the file was read, if its format does not say it all

    @classmethod
    def of(cls, graph: nx.Graph) -> "GraphBuilder":
        """Take over what one of NetworkX's own parsers has made."""
        check_counts(len(graph), graph.number_of_edges())
        builder = cls()
        builder.directed, builder.nodes = graph.is_directed(), dict(graph.nodes(data=True))
        for source, target, attributes in graph.edges(data=True):
            builder.add_link(source, target, attributes, "a link")
        return builder

    @property
    def from_topology_zoo(self) -> bool:
        return str(self.attributes.get("Creator")).startswith("Topology Zoo")

    def add_node(self, name: Hashable, attributes: Attributes, place: Place) -> None:
        if name in self.nodes:
            raise error_at(place, f"node {quoted(name)} is declared twice")
        if len(self.nodes) >= MAX_NODES:
            raise error_at(place, f"more than the limit of {MAX_NODES:,} nodes")
        self.nodes[name] = attributes

    def add_link(
        self,
        source: Hashable,
        target: Hashable,
        attributes: Attributes,
        place: Place,
        key: Hashable | None = None,
    ) -> None:
        if len(self.links) >= MAX_LINKS:
            raise error_at(place, f"more than the limit of {MAX_LINKS:,} links")
        self.links.append(Link(source, target, attributes, place, key))
        if not len(self.links) % progress.STEP:
            progress.advance(progress.STEP)

    def add_links(
        self,
        sources: Sequence[Hashable],
        targets: Sequence[Hashable],
        attributes: Iterable[Attributes],
        places: Sequence[Place],
    ) -> None:
        """Add many at once, far sooner. The caller has checked their number."""
        links = map(
            partial(tuple.__new__, Link), zip(sources, targets, attributes, places, repeat(None))
        )
        while part := list(islice(links, progress.STEP)):
            self.links += part
            progress.advance(len(part))

    def merge_opposites(self) -> None:
        """For files that list each link from both ends: be directed only if the two differ."""
        waiting: dict[tuple[Hashable, Hashable], list[Link]] = {}
        kept = []
        for link in self.links:
            others = waiting.get((link.target, link.source))
            if not others:
                waiting.setdefault((link.source, link.target), []).append(link)
                kept.append(link)
            elif others.pop(0).attributes != link.attributes:
                self.directed = True
                return
        self.links = kept

    def add_missing_nodes(self) -> None:
        """Make a node of each end of a link, for files that list no nodes."""
        for link in self.links:
            for end in (link.source, link.target):
                if end not in self.nodes:
                    self.add_node(end, {}, link.place)

    def resolve_directions(self, two_way: list[Link]) -> None:
        """Be directed unless every link is two-way; then each two-way link becomes a pair."""
        self.directed = len(two_way) < len(self.links)
        if self.directed:
            for link in two_way:
                self.add_link(link.target, link.source, link.attributes, link.place)

    def rename(self, names: Mapping[Hashable, Hashable]) -> None:
        self._check_ends()
        self.nodes = {names[name]: attributes for name, attributes in self.nodes.items()}
        self.links = [Link(names[link[0]], names[link[1]], *link[2:]) for link in self.links]

    def convert_integer_names(self) -> None:
        """Turn the names into integers if all of them are written as integers."""
        if numbers := integer_names(self.nodes):
            self.rename(numbers)

    def graph(self) -> nx.Graph:
        if not self.multigraph:
            graph = self._without_links(nx.DiGraph if self.directed else nx.Graph)
            with suppress(KeyError):  # an end that is no node
                if _fill(graph, self._in_steps()):
                    return graph
        self._check_ends()
        graph = self._without_links(nx.MultiDiGraph if self.directed else nx.MultiGraph)
        for source, target, attributes, _, key in chain.from_iterable(self._in_steps()):
            taken = key is not None and graph.has_edge(source, target, key)
            key = graph.add_edge(source, target, None if taken else key)
            graph.edges[source, target, key].update(attributes)
        return graph

    def _in_steps(self) -> Iterator[list[Link]]:
        for first in range(0, len(self.links), progress.STEP):
            yield self.links[first : first + progress.STEP]
            progress.advance(progress.STEP)

    def _without_links(self, kind: type[nx.Graph]) -> nx.Graph:
        graph = kind()
        graph.graph.update(self.attributes)
        graph.add_nodes_from(self.nodes.items())
        return graph

    def _check_ends(self) -> None:
        if all(self.nodes.keys() >= set(map(itemgetter(end), self.links)) for end in (0, 1)):
            return
        for link in self.links:
            for end in (link.source, link.target):
                if end not in self.nodes:
                    raise error_at(
                        link.place, f"the link ends at {quoted(end)}, which is not a node"
                    )


def integer_names(names: Collection[Hashable]) -> dict[Hashable, Hashable] | None:
    """Return the names' numbers, if each is written as an integer of its own."""
    if not all(map(_INTEGER.fullmatch, map(str, names))):
        return None
    numbers: dict[Hashable, Hashable] = dict(zip(names, map(int, map(str, names)), strict=True))
    return numbers if len(set(numbers.values())) == len(numbers) else None


def _fill(graph: nx.Graph, steps: Iterable[list[Link]]) -> bool:
    """Add the links, unless two are parallel. ``add_edges_from`` takes three times as long."""
    forward = dict(graph.adjacency())
    backward = dict(graph.reverse(copy=False).adjacency()) if graph.is_directed() else forward
    for links in steps:
        for source, target, attributes, _, _ in links:
            if target in (neighbours := forward[source]):
                return False
            neighbours[target] = backward[target][source] = attributes.copy()
    return True
