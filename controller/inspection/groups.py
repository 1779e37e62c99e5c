"""Every group that has a sender or a member, with or without a session."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from treecast.controller.bridging.membership import Membership
from treecast.controller.model.names import Address, Port, is_host_address, is_routable
from treecast.controller.model.session import Session
from treecast.controller.packets.frames import Datagram, Frame
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import now

_REMEMBERED_S = 60.0  # a stream that no session carries is seen again every ten seconds
_MOST_STREAMS = 10_000


@dataclass(slots=True)
class Group:
    senders: dict[str, None] = field(default_factory=dict)
    uncarried: list[str] = field(default_factory=list)  # the senders that are in no session
    members: dict[str, None] = field(default_factory=dict)
    sessions: list[str] = field(default_factory=list)


class Groups:
    def __init__(self, table: SessionTable, membership: Membership) -> None:
        self._table, self._membership = table, membership
        self._seen: dict[tuple[Address, str], tuple[Port, float]] = {}  # the latest comes last

    def note_stream(self, at: Port, frame: Frame, datagram: Datagram) -> None:
        if is_host_address(datagram.src):
            stream = Address(datagram.dst, frame.vlan), datagram.src
            self._seen.pop(stream, None)
            self._seen[stream] = at, now()
            if len(self._seen) > _MOST_STREAMS:
                del self._seen[next(iter(self._seen))]

    def uncarried(self) -> list[tuple[Address, str]]:
        """Return the groups and senders of the streams that no flow has carried of late."""
        return [stream for stream, (_, at) in self._seen.items() if now() - at < _REMEMBERED_S]

    def port_of(self, group: Address, sender: str) -> Port:
        return self._seen[group, sender][0]

    def all(self, lacking: bool = False) -> dict[Address, Group]:
        """With ``lacking``, only those that have no session, or a sender that is in none."""
        groups = defaultdict[Address, Group](Group)
        joined = [(group, name) for group, name, _ in self._membership if is_routable(group.ip)]
        sessions: Iterable[Session] = self._table
        if lacking:
            ips = {group.ip for group, _ in (*joined, *self.uncarried())}
            sessions = {s: None for ip in ips for s in self._table.in_group(ip) if s.exists}
        for session in sessions:
            served = dict.fromkeys([*session.spec.destinations, *session.plan.route.source_of])
            senders = [*session.spec.senders]
            senders += filter(None, (tree.source.ip for tree in session.plan.route.trees))
            for group in map(groups.__getitem__, session.spec.addresses):
                group.senders |= dict.fromkeys(senders)
                group.members |= served
                group.sessions.append(session.id)
        for address, sender in self.uncarried():
            if sender not in groups[address].senders:
                groups[address].senders[sender] = None
                groups[address].uncarried.append(sender)
        for address, name in joined:
            groups[address].members[name] = None
        return {a: it for a, it in groups.items() if not lacking or it.uncarried or not it.sessions}
