"""Where a session's packets go."""

from collections.abc import Callable, Container, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from treecast.controller.model.names import Address, Endpoint, Link

NO_TAG = 0

Tag = tuple[str, int]  # a group's IP address, and a VLAN id that tells its trees apart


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


class Role(Enum):
    """What a forest is for."""

    MAIN = auto()  # from the sources to the destinations
    FEED = auto()  # from the origin to the sources in use


class Forest(NamedTuple):
    role: Role
    group: Address
    trees: tuple[Tree, ...] = ()
    share: float = 1.0  # of the session's bandwidth

    @property
    def tags(self) -> set[Tag]:
        tagged: list[Tree | Detour] = [*self.trees, *(d for t in self.trees for d in t.detours)]
        return {(self.group.ip, part.tag) for part in tagged if part.tag != NO_TAG}


class Route(NamedTuple):
    """All of a session's forests. Their trees may overlap."""

    forests: tuple[Forest, ...] = ()

    @property
    def trees(self) -> list[Tree]:
        return [tree for forest in self.forests for tree in forest.trees]

    def trees_of(self, role: Role) -> list[Tree]:
        return [tree for forest in self.forests if forest.role is role for tree in forest.trees]

    @property
    def source_of(self) -> dict[str, str]:
        return source_of(self.trees_of(Role.MAIN))

    @property
    def tags(self) -> set[Tag]:
        return {tag for forest in self.forests for tag in forest.tags}

    def links(self) -> Iterator[Link]:
        """Yield the links that carry the stream, once for each copy."""
        return (link for tree in self.trees for link in tree.links)

    def spare_links(self) -> Iterator[Link]:
        return (link for tree in self.trees for detour in tree.detours for link in detour.path)

    def reached(self, sources: Container[Endpoint], works: Callable[[Link], bool]) -> set[Endpoint]:
        """Return the destinations that get the stream from these sources over links that work."""
        reached: set[Endpoint] = set()
        for tree in self.trees_of(Role.MAIN):
            fed = {tree.source.at.dpid} if tree.source in sources else set()
            for link in tree.links:
                if link.src.dpid in fed and works(link):
                    fed.add(link.dst.dpid)
            reached.update(host for host in tree.receivers if host.at.dpid in fed)
        return reached

    def hosts(self) -> Iterator[Endpoint]:
        return (host for tree in self.trees for host in (tree.source, *tree.receivers))


class Demand(NamedTuple):
    """A session's members as they are now."""

    sources: tuple[Endpoint, ...]  # that can send
    idle_sources: tuple[Endpoint, ...]  # whose port is down
    origin: Endpoint | None
    destinations: tuple[Endpoint, ...]  # that can receive
    filters: dict[str, frozenset[str]]  # the sources that a destination takes, if not all
    absent: dict[str, str]  # why each of the other destinations cannot be served


class Plan(NamedTuple):
    route: Route  # without tags
    unreachable: dict[str, str]  # reasons, by destination


def source_of(trees: Iterable[Tree]) -> dict[str, str]:
    return {host.name: tree.source.name for tree in trees for host in tree.receivers}
