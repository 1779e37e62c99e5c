"""Which sessions use each link and switch, and how much bandwidth they have reserved."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from treecast.controller.model.names import Link
from treecast.controller.model.route import Detour, Failure
from treecast.controller.model.session import Placement, Session
from treecast.controller.routing.job import Bandwidth
from treecast.controller.tasks import Signal

_cable = lru_cache(1 << 16)(attrgetter("cable"))  # so that sessions share one object for each


class _Usage(NamedTuple):
    kbps: Counter[Link]
    spare_kbps: Counter[tuple[Link, Failure]]
    elastic: Counter[Link]  # in millionths of the session
    links: set[Link]  # that carry its stream
    cables: set[Link]  # those, and its detours'
    switches: set[int]  # where its hosts are

    @classmethod
    def of(cls, *placements: Placement) -> "_Usage":
        """In a move, each packet takes one of two placements, so the larger need counts."""
        usage = cls(Counter(), Counter(), Counter(), set(), set(), set())
        for placement in placements:
            route = placement.route
            for tree in route.trees:
                usage.links.update(tree.links)
            usage.cables.update(map(_cable, usage.links), map(_cable, route.spare_links()))
            usage.switches.update(host.at.dpid for host in route.hosts())
            if placement.kbps or placement.elastic:
                usage._widen(placement)
        return usage

    def _widen(self, placement: Placement) -> None:
        own = _Usage.of()
        for forest in placement.route.forests:
            kbps = placement.kbps_of(forest)
            for tree in forest.trees:
                if not kbps:
                    own.elastic.update(dict.fromkeys(tree.links, round(forest.share * 1e6)))
                    continue
                own.kbps.update(dict.fromkeys(tree.links, kbps))
                for detour in tree.detours:
                    own.spare_kbps.update(
                        {(k, f): kbps for k in detour.path for f in detour.failures}
                    )
        self.kbps.update(own.kbps - self.kbps)
        self.spare_kbps.update(own.spare_kbps - self.spare_kbps)
        self.elastic.update(own.elastic - self.elastic)


_NOTHING = _Usage.of()


class Reservations:
    def __init__(self) -> None:
        self.reserved_kbps: Counter[Link] = Counter()  # by direction
        self.elastic: Counter[Link] = Counter()
        self.carrying: Counter[Link] = Counter()  # how many sessions' streams
        self._spare_kbps: defaultdict[Link, Counter[Failure]] = defaultdict(Counter)
        self._usage: dict[Session, _Usage] = {}
        self._by_cable: defaultdict[Link, dict[Session, None]] = defaultdict(dict)
        self._by_switch: defaultdict[int, dict[Session, None]] = defaultdict(dict)
        self.released: Signal[[]] = Signal()
        self.changed: Signal[Iterable[Link]] = Signal()  # what is reserved or elastic on them

    def spare_kbps(self, link: Link) -> int:
        """Return what detours need of a link in the worst single failure."""
        return max(self._spare_kbps[link].values(), default=0) if link in self._spare_kbps else 0

    def fitting_detours(
        self, session: Session | None, placement: Placement, capacities: Mapping[Link, float]
    ) -> set[Detour]:
        """Return those that would have their bandwidth, with this placement as the session's."""
        detours = {detour for tree in placement.route.trees for detour in tree.detours}
        old, new = self._usage.get(session, _NOTHING) if session else _NOTHING, _Usage.of(placement)

        def fits(link: Link, failure: Failure) -> bool:
            spare = self._spare_kbps.get(link, Counter())[failure]
            spare += new.spare_kbps[link, failure] - old.spare_kbps[link, failure]
            reserved = self.reserved_kbps[link] + new.kbps[link] - old.kbps[link]
            return reserved + spare <= capacities.get(link, math.inf) * 1000 * (1 + 1e-8)

        if not placement.kbps:
            return detours
        return {d for d in detours if all(fits(k, f) for k in d.path for f in d.failures)}

    def own(self, session: Session) -> tuple[Counter[Link], Counter[Link]]:
        """Return the session's parts of ``reserved_kbps`` and of ``elastic``."""
        usage = self._usage.get(session, _NOTHING)
        return usage.kbps, usage.elastic

    def using(self, cable: Link) -> list[Session]:
        """Return the sessions whose stream or detours cross the cable."""
        return list(self._by_cable.get(cable, ()))

    def with_hosts_at(self, dpid: int) -> list[Session]:
        return list(self._by_switch.get(dpid, ()))

    def hold(self, session: Session, *placements: Placement) -> None:
        """Replace what the session holds."""
        old, new = self._usage.pop(session, _NOTHING), _Usage.of(*placements)
        if placements:
            self._usage[session] = new

        for cable in old.cables - new.cables:
            del self._by_cable[cable][session]
        for cable in new.cables - old.cables:
            self._by_cable[cable][session] = None
        self.carrying.update(new.links - old.links)
        for link in old.links - new.links:
            self.carrying[link] -= 1
            if not self.carrying[link]:
                del self.carrying[link]
        for dpid in old.switches - new.switches:
            del self._by_switch[dpid][session]
        for dpid in new.switches - old.switches:
            self._by_switch[dpid][session] = None
        if old.kbps or new.kbps or old.elastic or new.elastic:
            self._reserve(old, new)

    def _reserve(self, old: _Usage, new: _Usage) -> None:
        self.reserved_kbps.subtract(old.kbps)
        self.reserved_kbps.update(new.kbps)
        self.elastic.subtract(old.elastic)
        self.elastic.update(new.elastic)
        for usage, sign in ((old, -1), (new, 1)):
            self.changed((*usage.kbps, *usage.elastic))
            for (link, failure), kbps in usage.spare_kbps.items():
                spare = self._spare_kbps[link]
                spare[failure] += sign * kbps
                if not spare[failure]:
                    del spare[failure]
        if old.kbps - new.kbps or old.spare_kbps - new.spare_kbps:
            self.released()

    def scarce(
        self, sessions: Collection[Session], capacities: Mapping[Link, float], below_mbps: float
    ) -> Bandwidth:
        """Return what is free for these sessions, on the links with less than so much."""
        own = _Usage.of()
        for session in sessions:
            own.kbps.update(self._usage.get(session, _NOTHING).kbps)
            own.spare_kbps.update(self._usage.get(session, _NOTHING).spare_kbps)
        reserved, spares, found = self.reserved_kbps.get, self._spare_kbps, Bandwidth(0, {}, {})
        for link, capacity in capacities.items():
            free = capacity - reserved(link, 0) / 1000
            if free < below_mbps + (self.spare_kbps(link) / 1000 if link in spares else 0):
                if free < 0 and any(self._has_priority(s, link, capacity) for s in sessions):
                    free = 0
                free += own.kbps[link] / 1000
                spare = {
                    failure: others / 1000
                    for failure, kbps in spares.get(link, Counter()).items()
                    if (others := kbps - own.spare_kbps[link, failure])
                }
                if free < below_mbps + max(spare.values(), default=0):
                    found.free_mbps[link] = free
                    if spare:
                        found.spare_mbps[link] = spare
        return found

    def fits(
        self, session: Session, placement: Placement, capacities: Mapping[Link, float]
    ) -> bool:
        more = _Usage.of(placement).kbps - self._usage.get(session, _NOTHING).kbps
        return all(
            self.reserved_kbps[link] + kbps <= capacities[link] * 1000 * (1 + 1e-8)
            for link, kbps in more.items()
            if link in capacities
        )

    def _has_priority(self, session: Session, link: Link, capacity_mbps: float) -> bool:
        """On a link that has shrunk, the oldest sessions that still fit stay."""
        if not self._usage.get(session, _NOTHING).kbps[link]:
            return False
        older = (other for other in self._by_cable[link.cable] if other.id <= session.id)
        return sum(self._usage[other].kbps[link] for other in older) / 1000 <= capacity_mbps
