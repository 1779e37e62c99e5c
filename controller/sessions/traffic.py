"""Counts each session's packets, from the counters of the flows at its sources."""

from treecast.controller.model.route import Role
from treecast.controller.model.session import Session
from treecast.controller.network.hosts import Hosts
from treecast.controller.openflow.rules import Key
from treecast.controller.pipeline.streams import group_of, ingress_key
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import now


class Traffic:
    def __init__(self, table: SessionTable, hosts: Hosts) -> None:
        self._table, self._hosts = table, hosts
        self._readings: dict[Session, dict[tuple[int, Key], tuple[int, int]]] = {}
        self.heard_at: dict[Session, float] = {}  # when any of its sources last sent

    def count(self, dpid: int, key: Key, packets: int, size: int) -> None:
        for session in self._table.in_group(group_of(key)):
            for tree in session.placement.route.trees_of(Role.MAIN):
                if (
                    tree.source.at.dpid == dpid
                    and ingress_key(session.spec.address, tree.source) == key
                ):
                    readings = self._readings.setdefault(session, {})
                    before = readings.get((dpid, key), (0, 0))
                    if packets < before[0]:  # the switch has lost the flow, and been given it anew
                        before = 0, 0
                    readings[dpid, key] = packets, size
                    if packets > before[0]:
                        self.heard_at[session] = now()
                        self._hosts.confirm((tree.source.ip or "", session.spec.vlan))
                    if tree.receivers:
                        session.packets += packets - before[0]
                        session.bytes += max(0, size - before[1])

    def forget(self, session: Session) -> None:
        self._readings.pop(session, None)
        self.heard_at.pop(session, None)
