"""Every session, those being created included, and the groups and senders that they claim."""

import time
from collections.abc import Iterator
from ipaddress import IPv4Network
from itertools import cycle

from treecast.controller.model.errors import Conflict, NotFound
from treecast.controller.model.names import Endpoint, Port
from treecast.controller.model.session import Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.hosts import Hosts

ALLOCATED_GROUPS = IPv4Network("239.192.0.0/14")  # the organisation-local scope of RFC 2365


class SessionTable:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self.all: dict[str, Session] = {}
        self.by_key: dict[str, Session] = {}  # by idempotency key
        self.with_igmp: set[Session] = set()
        self._by_group: dict[str, dict[Session, None]] = {}
        self._groups: dict[Session, set[str]] = {}
        self._offsets = cycle(range(1, ALLOCATED_GROUPS.num_addresses))
        self._last_id = 0

    def __iter__(self) -> Iterator[Session]:
        return (session for session in list(self.all.values()) if session.exists)

    def get(self, session_id: str) -> Session:
        session = self.all.get(session_id)
        if session is None or not session.exists:
            raise NotFound(f"there is no session {session_id[:60]!r}")
        return session

    def in_group(self, group: str) -> list[Session]:
        return list(self._by_group.get(group, ()))

    def new_id(self) -> str:
        """Return the time in milliseconds, so that ids sort by age and never come again."""
        self._last_id = max(self._last_id + 1, time.time_ns() // 10**6)
        return f"{self._last_id:011x}"

    def new_group(self) -> str:
        for _ in range(ALLOCATED_GROUPS.num_addresses):
            group = str(ALLOCATED_GROUPS[next(self._offsets)])
            if group not in self._by_group:
                return group
        raise Conflict(f"every group in {ALLOCATED_GROUPS} is in use: name another")

    def put(self, session: Session) -> None:
        """Add a session, or note that its spec or its proposed one has changed."""
        self.remove(session)
        self.all[session.id] = session
        self._last_id = max(self._last_id, int(session.id, 16))
        if session.idempotency:
            self.by_key[session.idempotency.key] = session
        if session.spec.igmp:
            self.with_igmp.add(session)
        self._groups[session] = {spec.group or "" for spec in _specs(session)}
        for group in self._groups[session]:
            self._by_group.setdefault(group, {})[session] = None

    def remove(self, session: Session) -> None:
        self.all.pop(session.id, None)
        self.with_igmp.discard(session)
        if session.idempotency:
            self.by_key.pop(session.idempotency.key, None)
        for group in self._groups.pop(session, ()):
            del self._by_group[group][session]
            if not self._by_group[group]:
                del self._by_group[group]

    def conflicts(self, spec: SessionSpec) -> dict[Session, str]:
        """Return the sessions of the same group that share a sender, with the sender's name."""
        at_port: dict[Port, list[Endpoint]] = {}
        for host in filter(None, map(self._hosts.locate, spec.senders)):
            at_port.setdefault(host.at, []).append(host)
        return {
            session: mine.name
            for session in self.in_group(spec.group or "")
            for other in _specs(session)
            if other.group == spec.group
            for theirs in filter(None, map(self._hosts.locate, other.senders))
            for mine in at_port.get(theirs.at, ())
            if mine.overlaps(theirs)
        }


def _specs(session: Session) -> list[SessionSpec]:
    return [session.spec, session.proposed] if session.proposed else [session.spec]
