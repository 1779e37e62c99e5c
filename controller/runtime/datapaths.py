"""Makes a ``Connection`` of each of the framework's datapaths."""

import asyncio
import logging
from functools import partial
from typing import Any, Protocol

from treecast.controller.metrics import Metrics
from treecast.controller.model.names import dpid_text
from treecast.controller.openflow import decoding, framework
from treecast.controller.openflow.connection import Connection
from treecast.controller.openflow.decoding import ofp
from treecast.controller.openflow.messages import Event

log = logging.getLogger(__name__)

_PACKET_IN = framework.load("controller.ofp_event").EventOFPPacketIn
_ANSWERS = {ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY}
_NEWS = {
    ofp.OFPT_ERROR,
    ofp.OFPT_FLOW_REMOVED,
    ofp.OFPT_PACKET_IN,
    ofp.OFPT_PORT_STATUS,
    ofp.OFPT_ROLE_REPLY,
}


class Listener(Protocol):
    def attach(self, connection: Connection) -> None: ...

    def detach(self, connection: Connection) -> None: ...

    def handle(self, connection: Connection, event: Event) -> None: ...


class Datapaths:
    """Its public methods run on the event loop. Each datapath's socket is a ``SwitchSocket``."""

    def __init__(self, listener: Listener, metrics: Metrics) -> None:
        self._listener, self._metrics = listener, metrics
        self._connections: dict[Any, Connection] = {}
        self._inbox: list[tuple[Any, bytes]] = []

    def connected(self, datapath: Any) -> None:
        def hang_up() -> None:
            line.hang_up()
            self.disconnected(datapath)

        line = datapath.socket
        connection = Connection(datapath.id, line.send_soon, hang_up, self._metrics)
        self._connections[datapath] = connection
        line.keep = partial(self._take, asyncio.get_running_loop(), datapath, connection)
        self._listener.attach(connection)

    def disconnected(self, datapath: Any) -> None:
        if connection := self._connections.pop(datapath, None):
            connection.lost()
            self._listener.detach(connection)

    def _take(
        self, loop: asyncio.AbstractEventLoop, datapath: Any, connection: Connection, message: bytes
    ) -> bool:
        """Queue a message that concerns Treecast. Return whether it concerns no other app."""
        kind = message[1]
        is_answer = kind in _ANSWERS and connection.awaits(int.from_bytes(message[4:8]))
        if is_answer or kind in _NEWS:
            if not self._inbox:
                loop.call_soon_threadsafe(self._empty_inbox)
            self._inbox.append((datapath, message))
        if kind == ofp.OFPT_PACKET_IN:
            return not datapath.ofp_brick.observers.get(_PACKET_IN)
        return is_answer

    def _empty_inbox(self) -> None:
        inbox, self._inbox = self._inbox, []
        for datapath, data in inbox:
            if connection := self._connections.get(datapath):
                try:
                    if (message := decoding.parse(data)) and (event := connection.receive(message)):
                        self._listener.handle(connection, event)
                except Exception:  # which must not cost the other messages
                    log.exception("a message from switch %s failed", dpid_text(connection.dpid))
