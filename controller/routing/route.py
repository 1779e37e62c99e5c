"""Where a session's packets go."""

from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

from treecast.controller.names import Endpoint, Link

NO_TAG = 0


class Detour(NamedTuple):
    """A way from one end of a tree's link to the other, for when the link is down."""

    link: Link
    path: tuple[Link, ...]
    keeps_bounds: bool = True
    tag: int = NO_TAG


class Tree(NamedTuple):
    """What one source serves. An unused source has a tree with no receivers."""

    source: Endpoint
    links: tuple[Link, ...] = ()  # a parent's comes before its child's
    receivers: tuple[Endpoint, ...] = ()
    detours: tuple[Detour, ...] = ()
    tag: int = NO_TAG

    @property
    def unprotected(self) -> list[Link]:
        protected = {detour.link for detour in self.detours}
        return [link for link in self.links if link not in protected]


class Route(NamedTuple):
    """The forest, and the tree that feeds its sources from the origin. Trees may overlap."""

    forest: tuple[Tree, ...] = ()
    feed: Tree | None = None

    @property
    def trees(self) -> tuple[Tree, ...]:
        return (*self.forest, self.feed) if self.feed else self.forest

    @property
    def source_of(self) -> dict[str, str]:
        return {host.name: tree.source.name for tree in self.forest for host in tree.receivers}

    @property
    def tags(self) -> set[int]:
        tags = {detour.tag for tree in self.trees for detour in tree.detours}
        return (tags | {tree.tag for tree in self.trees}) - {NO_TAG}

    def links(self) -> Iterator[Link]:
        """Yield the links that carry the stream, once for each copy."""
        return (link for tree in self.trees for link in tree.links)

    def spare_links(self) -> Iterator[Link]:
        return (link for tree in self.trees for detour in tree.detours for link in detour.path)

    def reached(self, sources: Container[Endpoint], works: Callable[[Link], bool]) -> set[Endpoint]:
        """Return the receivers that get the stream from these sources over links that work."""
        reached: set[Endpoint] = set()
        for tree in self.forest:
            fed = {tree.source.at.dpid} if tree.source in sources else set()
            for link in tree.links:
                if link.src.dpid in fed and works(link):
                    fed.add(link.dst.dpid)
            reached.update(host for host in tree.receivers if host.at.dpid in fed)
        return reached

    def hosts(self) -> Iterator[Endpoint]:
        return (host for tree in self.trees for host in (tree.source, *tree.receivers))
