"""Which sessions use each link and switch, and how much bandwidth they have reserved."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from treecast.controller.names import Link
from treecast.controller.sessions.session import Placement, Session
from treecast.controller.tasks import Signal


class _Holding(NamedTuple):
    kbps: Counter[Link]
    cables: set[Link]
    switches: set[int]  # where its hosts are


_NOTHING = _Holding(Counter(), set(), set())


def _reservation(placement: Placement) -> Counter[Link]:
    if not placement.kbps:
        return Counter()
    copies = Counter(placement.route.links())
    return Counter({link: count * placement.kbps for link, count in copies.items()})


class Ledger:
    def __init__(self) -> None:
        self.reserved_kbps: Counter[Link] = Counter()  # by direction
        self._holdings: dict[Session, _Holding] = {}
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
        old, new = self._holdings.pop(session, _NOTHING), _Holding(Counter(), set(), set())
        for placement in placements:
            route = placement.route
            new.kbps.update(_reservation(placement) - new.kbps)
            new.cables.update(link.cable for link in (*route.links(), *route.spare_links()))
            new.switches.update(host.at.dpid for host in route.hosts())
        if placements:
            self._holdings[session] = new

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
        own = self._holdings.get(session, _NOTHING).kbps if session else _NOTHING.kbps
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
        more = _reservation(placement) - self._holdings.get(session, _NOTHING).kbps
        return all(
            self.reserved_kbps[link] + kbps <= capacities[link] * 1000 * (1 + 1e-8)
            for link, kbps in more.items()
            if link in capacities
        )

    def _has_priority(self, session: Session, link: Link, capacity_mbps: float) -> bool:
        """On a link that has shrunk, the oldest sessions that still fit stay."""
        elders = (other for other in self._by_cable[link.cable] if other.id <= session.id)
        return sum(self._holdings[other].kbps[link] for other in elders) / 1000 <= capacity_mbps
