"""Every session, those being created included, and the groups and senders that they claim."""

import time
from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network
from itertools import cycle

from treecast.controller.model.errors import Conflict, NotFound
from treecast.controller.model.names import Address, Domain, Endpoint, Port
from treecast.controller.model.session import Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.hosts import Hosts

# By IP version: in the organisation-local scope (RFC 2365), with dynamic group ids (RFC 3307).
_ALLOCATED = IPv4Network("239.192.0.0/14"), IPv6Network("ff18::8000:0/110")


class SessionTable:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self.all: dict[str, Session] = {}
        self.by_key: dict[str, Session] = {}  # by idempotency key
        self.with_igmp: Counter[Domain] = Counter()
        self._by_group: dict[str, dict[Session, None]] = {}
        self._entered: dict[Session, list[SessionSpec]] = {}
        self._offsets = cycle(range(1, _ALLOCATED[0].num_addresses))
        self._last_id = 0

    def __iter__(self) -> Iterator[Session]:
        return (session for session in list(self.all.values()) if session.exists)

    def get(self, session_id: str) -> Session:
        session = self.all.get(session_id)
        if session is None or not session.exists:
            raise NotFound(f"there is no session {session_id[:60]!r}")
        return session

    def in_group(self, group: str) -> list[Session]:
        """Return the sessions on this IP address, in any VLAN."""
        return list(self._by_group.get(group, ()))

    def new_id(self) -> str:
        """Return the time in milliseconds, so that ids sort by age and never come again."""
        self._last_id = max(self._last_id + 1, time.time_ns() // 10**6)
        return f"{self._last_id:011x}"

    def with_groups(self, spec: SessionSpec) -> SessionSpec:
        """Return the spec with a free address for each stripe that has none."""
        groups = [spec.group, *spec.stripe_groups]
        groups += [None] * (spec.stripes - len(groups))
        if all(groups):
            return spec
        block = _ALLOCATED[spec.address.domain.ipv6]
        turns = (str(block[next(self._offsets)]) for _ in range(block.num_addresses))
        own = {group.ip for group in spec.addresses}
        free = (group for group in turns if group not in self._by_group and group not in own)
        first, *others = groups = [group or next(free, None) for group in groups]
        if not all(groups):
            raise Conflict(f"every group in {block} is in use: name another")
        return spec.model_copy(update={"group": first, "stripe_groups": others})

    def put(self, session: Session) -> None:
        """Add a session, or note that its spec or its proposed one has changed."""
        self.remove(session)
        self.all[session.id] = session
        self._last_id = max(self._last_id, int(session.id, 16))
        if session.idempotency:
            self.by_key[session.idempotency.key] = session
        self._entered[session] = _specs(session)
        for spec in self._entered[session]:
            for group in spec.addresses:
                self._by_group.setdefault(group.ip, {})[session] = None
            self._count(spec, +1)

    def remove(self, session: Session) -> None:
        self.all.pop(session.id, None)
        if session.idempotency:
            self.by_key.pop(session.idempotency.key, None)
        for spec in self._entered.pop(session, ()):
            for group in spec.addresses:
                self._by_group.get(group.ip, {}).pop(session, None)
                if not self._by_group.get(group.ip):
                    self._by_group.pop(group.ip, None)
            self._count(spec, -1)

    def conflicts(self, spec: SessionSpec) -> dict[Session, tuple[str, Address]]:
        """Return the sessions that have one of its groups and one of its senders, and which."""
        at_port: dict[Port, list[Endpoint]] = {}
        for host in self._senders(spec):
            at_port.setdefault(host.at, []).append(host)
        return {
            session: (mine.name, group)
            for group in spec.addresses
            for session in self.in_group(group.ip)
            for other in _specs(session)
            if group in other.addresses
            for theirs in self._senders(other)
            for mine in at_port.get(theirs.at, ())
            if mine.overlaps(theirs)
        }

    def _senders(self, spec: SessionSpec) -> Iterator[Endpoint]:
        return filter(None, (self._hosts.locate(name, spec.address) for name in spec.senders))

    def _count(self, spec: SessionSpec, change: int) -> None:
        for name in (*spec.senders, *spec.destinations):
            self._hosts.want((name, spec.vlan), change)
        if spec.igmp:
            self.with_igmp[spec.address.domain] += change


def _specs(session: Session) -> list[SessionSpec]:
    proposed = session.proposed
    return [session.spec, proposed] if proposed and proposed is not session.spec else [session.spec]
