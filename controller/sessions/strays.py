"""Streams that no session carries, where sessions do not form by themselves."""

import logging

from treecast.controller.model.names import Address, Port
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import AddFlow
from treecast.controller.packets.frames import Datagram, Frame
from treecast.controller.pipeline.base import stray_entry
from treecast.controller.sessions.session_table import SessionTable

log = logging.getLogger(__name__)

_DROP_S = 10  # after which the controller sees such a stream again
_MOST_GROUPS = 1000  # that are logged


class Strays:
    def __init__(self, topology: Topology, table: SessionTable) -> None:
        self._topology, self._table = topology, table
        self._logged: set[Address] = set()

    def receive(self, at: Port, frame: Frame, datagram: Datagram) -> None:
        group = Address(datagram.dst, frame.vlan)
        drop = AddFlow(stray_entry(at.number, group, frame.tag), hard_timeout=_DROP_S)
        self._topology.switches[at.dpid].channel.post([drop])
        if group in self._logged or len(self._logged) >= _MOST_GROUPS:
            return
        if all(group not in session.spec.addresses for session in self._table.in_group(group.ip)):
            self._logged.add(group)
            log.warning(
                "%s sends to %s, which has no session, so nobody gets it: create one with POST "
                "/api/v1/sessions, or start with --auto-sessions (TREECAST_AUTO_SESSIONS=true)",
                datagram.src,
                group,
            )
