"""Collects the nodes and links that a parser finds, and builds the NetworkX graph."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import networkx as nx

from treecast.topologies.errors import Place, error_at, quoted
from treecast.topologies.limits import MAX_LINKS, MAX_NODES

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
        if all(_INTEGER.fullmatch(str(name)) for name in self.nodes):
            numbers: dict[Hashable, Hashable] = {name: int(str(name)) for name in self.nodes}
            if len(set(numbers.values())) == len(numbers):
                self.rename(numbers)

    def graph(self) -> nx.Graph:
        self._check_ends()
        if not self.multigraph:
            graph = self._without_links(nx.DiGraph if self.directed else nx.Graph)
            graph.add_edges_from(link[:3] for link in self.links)
            if graph.number_of_edges() == len(self.links):
                return graph
        graph = self._without_links(nx.MultiDiGraph if self.directed else nx.MultiGraph)
        for source, target, attributes, _, key in self.links:
            taken = key is not None and graph.has_edge(source, target, key)
            key = graph.add_edge(source, target, None if taken else key)
            graph.edges[source, target, key].update(attributes)
        return graph

    def _without_links(self, kind: type[nx.Graph]) -> nx.Graph:
        graph = kind()
        graph.graph.update(self.attributes)
        graph.add_nodes_from(self.nodes.items())
        return graph

    def _check_ends(self) -> None:
        for link in self.links:
            for end in (link.source, link.target):
                if end not in self.nodes:
                    raise error_at(
                        link.place, f"the link ends at {quoted(end)}, which is not a node"
                    )
