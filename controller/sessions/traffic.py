"""Counts each session's packets, from the counters of the flows at its sources."""

from treecast.controller.model.route import Tree
from treecast.controller.model.session import Reading, Session
from treecast.controller.network.hosts import Hosts
from treecast.controller.openflow.rules import Key
from treecast.controller.pipeline.streams import group_of, ingress_key
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.tasks import now

_LEAST_RATE_S = 0.9  # switches update their counters in steps, so a shorter time gives no rate


class Traffic:
    def __init__(self, table: SessionTable, hosts: Hosts) -> None:
        self._table, self._hosts = table, hosts

    def count(self, dpid: int, key: Key, packets: int, size: int) -> None:
        for session in self._table.in_group(ip := group_of(key)):
            for forest in session.placement.route.stripes:
                for tree in forest.trees:
                    if (
                        tree.source.at.dpid == dpid
                        and ingress_key(forest.group, tree.source) == key
                    ):
                        self._note(session, ip, tree, packets, size)

    def _note(self, session: Session, group: str, tree: Tree, packets: int, size: int) -> None:
        time, name = now(), tree.source.name
        last = session.readings.get((group, name), Reading(rated_at=time, rated_bytes=size))
        if packets < last.packets:  # the switch has lost the flow, and been given it anew
            last = last._replace(packets=0, bytes=0, rated_bytes=0)
        reading = last._replace(packets=packets, bytes=size)
        if (elapsed := time - last.rated_at) >= _LEAST_RATE_S:
            mbps = max(0, size - last.rated_bytes) * 8e-6 / elapsed
            reading = reading._replace(mbps=mbps, rated_at=time, rated_bytes=size)
        if packets > last.packets:
            reading = reading._replace(heard_at=time)
            self._hosts.confirm((tree.source.ip or "", session.spec.vlan))
        session.readings[group, name] = reading
        if tree.receivers:
            session.packets += packets - last.packets
            session.bytes += max(0, size - last.bytes)
