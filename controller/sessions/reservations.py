"""Which sessions use each link and switch, and how much bandwidth they have reserved."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from treecast.controller.model.names import Link
from treecast.controller.model.session import Placement, Session
from treecast.controller.tasks import Signal


class _Usage(NamedTuple):
    kbps: Counter[Link]
    cables: set[Link]
    switches: set[int]  # where its hosts are


_NOTHING = _Usage(Counter(), set(), set())


def _reservation(placement: Placement) -> Counter[Link]:
    reserved: Counter[Link] = Counter()
    for forest in placement.route.forests:
        if kbps := placement.kbps_of(forest):
            for tree in forest.trees:
                reserved.update(dict.fromkeys(tree.links, kbps))
    return reserved


class Reservations:
    def __init__(self) -> None:
        self.reserved_kbps: Counter[Link] = Counter()  # by direction
        self._usage: dict[Session, _Usage] = {}
        self._by_cable: defaultdict[Link, dict[Session, None]] = defaultdict(dict)
        self._by_switch: defaultdict[int, dict[Session, None]] = defaultdict(dict)
        self.released: Signal[[]] = Signal()

    def using(self, cable: Link) -> list[Session]:
        """Return the sessions whose stream or detours cross the cable."""
        return list(self._by_cable.get(cable, ()))

    def with_hosts_at(self, dpid: int) -> list[Session]:
        return list(self._by_switch.get(dpid, ()))

    def hold(self, session: Session, *placements: Placement) -> None:
        """Replace what the session holds. In a move, each packet takes one of two placements."""
        old, new = self._usage.pop(session, _NOTHING), _Usage(Counter(), set(), set())
        for placement in placements:
            route = placement.route
            new.kbps.update(_reservation(placement) - new.kbps)
            new.cables.update(link.cable for link in (*route.links(), *route.spare_links()))
            new.switches.update(host.at.dpid for host in route.hosts())
        if placements:
            self._usage[session] = new

        for cable in old.cables - new.cables:
            del self._by_cable[cable][session]
        for cable in new.cables - old.cables:
            self._by_cable[cable][session] = None
        for dpid in old.switches - new.switches:
            del self._by_switch[dpid][session]
        for dpid in new.switches - old.switches:
            self._by_switch[dpid][session] = None
        self.reserved_kbps.subtract(old.kbps)
        self.reserved_kbps.update(new.kbps)
        if old.kbps - new.kbps:
            self.released()

    def scarce(
        self, session: Session | None, capacities: Mapping[Link, float], below_mbps: float
    ) -> dict[Link, float]:
        """Return the Mbit/s that are free for the session, on the links with less than so much."""
        own = self._usage.get(session, _NOTHING).kbps if session else _NOTHING.kbps
        reserved, scarce = self.reserved_kbps.get, {}
        for link, capacity in capacities.items():
            if (free := capacity - reserved(link, 0) / 1000) < below_mbps:
                if (
                    session
                    and free < 0
                    and own[link]
                    and self._has_priority(session, link, capacity)
                ):
                    free = 0
                if (free := free + own[link] / 1000) < below_mbps:
                    scarce[link] = free
        return scarce

    def fits(
        self, session: Session, placement: Placement, capacities: Mapping[Link, float]
    ) -> bool:
        more = _reservation(placement) - self._usage.get(session, _NOTHING).kbps
        return all(
            self.reserved_kbps[link] + kbps <= capacities[link] * 1000 * (1 + 1e-8)
            for link, kbps in more.items()
            if link in capacities
        )

    def _has_priority(self, session: Session, link: Link, capacity_mbps: float) -> bool:
        """On a link that has shrunk, the oldest sessions that still fit stay."""
        older = (other for other in self._by_cable[link.cable] if other.id <= session.id)
        return sum(self._usage[other].kbps[link] for other in older) / 1000 <= capacity_mbps
