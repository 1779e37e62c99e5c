"""Which hosts have joined which groups, and for which sources (RFC 3376, section 6)."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from treecast.controller.model.names import Address, Port
from treecast.controller.network.hosts import Hosts
from treecast.controller.packets.igmp import Change, Record
from treecast.controller.tasks import Signal, now

log = logging.getLogger(__name__)

MEMBERSHIPS_PER_PORT = 4096
_SOURCES_PER_FILTER = 1024


class Filter(NamedTuple):
    """The sources that a member wants: only these, or all but these."""

    exclude: bool = False
    sources: frozenset[str] = frozenset()

    def admits(self, ip: str | None) -> bool:
        return (ip in self.sources) != self.exclude


@dataclass(slots=True)
class Member:
    """Its wish for any source, and its wish for each named one, last until times of their own."""

    port: Port
    any_until: float | None = None
    excluded: frozenset[str] = frozenset()
    included: dict[str, float] = field(default_factory=dict)
    is_asked: bool = False  # about this group, since it last reported

    @property
    def filter(self) -> Filter:
        if self.any_until is None:
            return Filter(False, frozenset(self.included))
        return Filter(True, self.excluded)

    @property
    def is_member(self) -> bool:
        return self.any_until is not None or bool(self.included)

    @property
    def expires_at(self) -> float:
        """When the first of its wishes does."""
        return min(filter(None, (self.any_until, *self.included.values())), default=0)

    def apply(self, record: Record, until: float) -> None:
        change, sources = record.change, record.sources
        if change in (Change.IS_EXCLUDE, Change.TO_EXCLUDE):
            self.any_until, self.excluded, self.included = until, sources, {}
        elif change is Change.TO_INCLUDE:
            self.any_until, self.included = None, dict.fromkeys(sources, until)
        elif change is Change.BLOCK:
            self.excluded |= sources if self.any_until else frozenset()
            self.included = {ip: end for ip, end in self.included.items() if ip not in sources}
        else:  # IS_INCLUDE too only adds: it may be the answer to a query for some sources
            self.excluded -= sources
            self.included = self.included | dict.fromkeys(sources, until)

    def end_by(self, deadline: float) -> None:
        self.any_until = self.any_until and min(self.any_until, deadline)
        self.included = {ip: min(end, deadline) for ip, end in self.included.items()}

    def renew(self, until: float) -> None:
        self.any_until = self.any_until and until
        self.included = dict.fromkeys(self.included, until)


class Membership:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._groups: dict[Address, dict[str, Member]] = {}
        self._count: Counter[Port] = Counter()
        self._at_limit: set[Port] = set()
        self.changed: Signal[Address] = Signal()

    def __iter__(self) -> Iterator[tuple[Address, str, Member]]:
        for group, members in list(self._groups.items()):
            for name, member in list(members.items()):
                yield group, name, member

    def of(self, group: Address) -> dict[str, Member]:
        return self._groups.get(group, {})

    def apply(self, group: Address, name: str, at: Port, record: Record, lifetime_s: float) -> None:
        before = self.of(group).get(name)
        member = replace(before, port=at, is_asked=False) if before else Member(at)
        member.apply(record, now() + lifetime_s)
        too_many = len(member.excluded) + len(member.included) > _SOURCES_PER_FILTER
        if not too_many and (before or self._count[at] < MEMBERSHIPS_PER_PORT):
            self._put(group, name, member)
        elif at not in self._at_limit:
            self._at_limit.add(at)
            limits = f"{MEMBERSHIPS_PER_PORT} memberships of {_SOURCES_PER_FILTER} sources each"
            log.warning("port %s is at the limit of %s: more are ignored", at, limits)

    def expire(self, group: Address, name: str) -> None:
        """End those of a member's wishes whose time is up."""
        member, time = self.of(group).get(name), now()
        if member and member.expires_at <= time:
            any_until = member.any_until if (member.any_until or 0) > time else None
            included = {ip: end for ip, end in member.included.items() if end > time}
            self._put(group, name, replace(member, any_until=any_until, included=included))

    def _put(self, group: Address, name: str, member: Member) -> None:
        members = self._groups.setdefault(group, {})
        if before := members.pop(name, None):
            self._count[before.port] -= 1
            self._hosts.want((name, group.vlan), -1)
        if stays := member.is_member:
            members[name] = member
            self._count[member.port] += 1
            self._hosts.want((name, group.vlan), +1)
        elif not members:
            del self._groups[group]
        if (before.filter, before.port) != (member.filter, member.port) if before else stays:
            log.debug("host %s %s %s", name, "joined" if stays else "left", group)
            self.changed(group)
