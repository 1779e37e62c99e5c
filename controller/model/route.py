"""Where a session's packets go."""

from collections.abc import Callable, Container, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from treecast.controller.model.names import Address, Endpoint, Link

NO_TAG = 0

Tag = tuple[str, int]  # a group's IP address, and a VLAN id that tells its trees apart
Failure = Link | int  # of a cable, or of a switch


class Detour(NamedTuple):
    """A way round a tree's link, for when the link is down.

    It is a path to the link's far end. Or, so that this switch may be dead too, it is a tree that
    ``rejoins`` at the switch's children, and that serves only the switch's own hosts there.
    """

    link: Link
    path: tuple[Link, ...]  # a parent's comes before its child's
    keeps_bounds: bool = True
    tag: int = NO_TAG
    rejoins: tuple[int, ...] = ()

    @property
    def avoids_switch(self) -> bool:
        """Whether the stream goes on beyond the link's far end if that switch dies."""
        return bool(self.rejoins) and all(k.src.dpid != self.link.dst.dpid for k in self.path)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The failures that it is there for."""
        return (self.link.cable, self.link.dst.dpid) if self.rejoins else (self.link.cable,)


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

    def paths(self) -> dict[Endpoint, list[Link]]:
        """Return the links from each receiver back to the source."""
        parent = {link.dst.dpid: link for link in self.links}
        paths: dict[Endpoint, list[Link]] = {}
        for host in self.receivers:
            path, dpid = paths.setdefault(host, []), host.at.dpid
            while link := parent.get(dpid):
                path.append(link)
                dpid = link.src.dpid
        return paths


class Role(Enum):
    """What a forest is for."""

    MAIN = auto()  # from the sources to the destinations; a striped session has several
    BACKUP = auto()  # a second copy of what the sources send to the main forest
    FEED = auto()  # from the origin to the sources in use


class Forest(NamedTuple):
    role: Role
    group: Address
    trees: tuple[Tree, ...] = ()
    share: float = 1.0  # of the session's bandwidth

    def links(self) -> Iterator[Link]:
        return (link for tree in self.trees for link in tree.links)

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

    @property
    def stripes(self) -> list[Forest]:
        return [forest for forest in self.forests if forest.role is Role.MAIN]

    def trees_of(self, *roles: Role) -> list[Tree]:
        return [tree for forest in self.forests if forest.role in roles for tree in forest.trees]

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
        for tree in self.trees_of(Role.MAIN, Role.BACKUP):
            fed = {tree.source.at.dpid} if tree.source in sources else set()
            for link in tree.links:
                if link.src.dpid in fed and works(link):
                    fed.add(link.dst.dpid)
            reached.update(host for host in tree.receivers if host.at.dpid in fed)
        return reached

    def copies(self) -> dict[Endpoint, tuple[list[Link], list[Link] | None]]:
        """Return each destination's main path and its backup path, if it has one."""
        main, backup = (
            {host: path for tree in self.trees_of(role) for host, path in tree.paths().items()}
            for role in (Role.MAIN, Role.BACKUP)
        )
        return {host: (path, backup.get(host)) for host, path in main.items()}

    def hosts(self) -> Iterator[Endpoint]:
        return (host for tree in self.trees for host in (tree.source, *tree.receivers))


class Demand(NamedTuple):
    """A session's members as they are now."""

    sources: tuple[Endpoint, ...]  # that can send
    idle_sources: tuple[Endpoint, ...]  # whose port is down, or that are silent
    origin: Endpoint | None
    destinations: tuple[Endpoint, ...]  # that can receive
    filters: dict[str, frozenset[str]]  # the sources that a destination takes, if not all
    absent: dict[str, str]  # why each of the other destinations cannot be served


class Plan(NamedTuple):
    route: Route  # without tags
    unreachable: dict[str, str]  # reasons, by destination


def source_of(trees: Iterable[Tree]) -> dict[str, str]:
    return {host.name: tree.source.name for tree in trees for host in tree.receivers}


def shared(first: list[Link], second: list[Link]) -> tuple[list[Link], list[int]]:
    """Return the cables and the inner switches that are on both of a receiver's ``paths``."""
    cables, switches = {k.cable for k in second}, {k.src.dpid for k in second[:-1]}
    return (
        [link.cable for link in reversed(first) if link.cable in cables],
        [link.src.dpid for link in reversed(first[:-1]) if link.src.dpid in switches],
    )
