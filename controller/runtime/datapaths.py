"""Makes a ``Connection`` of each of the framework's datapaths."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Protocol

import eventlet

from treecast.controller.metrics import Metrics
from treecast.controller.model.names import dpid_text
from treecast.controller.openflow import decoding, framework
from treecast.controller.openflow.connection import Connection
from treecast.controller.openflow.decoding import ofp
from treecast.controller.openflow.messages import Event
from treecast.controller.runtime.listening import HANDSHAKE_S
from treecast.controller.runtime.switch_socket import SwitchSocket

log = logging.getLogger(__name__)

_PACKET_IN = framework.load("controller.ofp_event").EventOFPPacketIn
_APPS = framework.load("base.app_manager").SERVICE_BRICKS
_OWN_APPS = 2  # Treecast, and the framework's handshake
_ANSWERS = {ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY}
_NEWS = {ofp.OFPT_FLOW_REMOVED, ofp.OFPT_PACKET_IN, ofp.OFPT_ROLE_REPLY}
_NEWS |= {ofp.OFPT_ERROR, ofp.OFPT_PORT_STATUS}
_FOR_THE_FRAMEWORK = {ofp.OFPT_ECHO_REQUEST, ofp.OFPT_ECHO_REPLY, ofp.OFPT_FEATURES_REPLY}
_FOR_THE_FRAMEWORK |= {ofp.OFPT_ERROR, ofp.OFPT_PORT_STATUS}


class Listener(Protocol):
    def attach(self, connection: Connection) -> None: ...

    def detach(self, connection: Connection) -> None: ...

    def handle(self, connection: Connection, event: Event) -> None: ...


class Datapaths:
    """An auxiliary connection (OpenFlow 1.3.5, 6.3.8) brings events, and replaces no main one."""

    def __init__(
        self, listener: Listener, loop: asyncio.AbstractEventLoop, metrics: Metrics
    ) -> None:
        self._listener, self._loop, self._metrics = listener, loop, metrics
        self._handshakes: dict[SwitchSocket, bool] = {}  # whether each is auxiliary
        self._connections: dict[Any, Connection] = {}  # by datapath
        self._main: dict[int, Any] = {}  # the datapath of each dpid
        self._inbox: list[tuple[Any, bytes]] = []

    def serve(
        self, framework_serve: Callable[[Any, Any], None], channel: Any, address: Any
    ) -> None:
        """In a client's green thread: let the framework shake hands, within a time limit."""
        with closing(SwitchSocket(channel)) as socket:
            self._handshakes[socket] = False
            socket.keep = partial(self._take_handshakes, socket)
            timer = eventlet.spawn_after(3 * HANDSHAKE_S, self._end_handshakes, socket)
            try:
                framework_serve(socket, address)
            finally:
                timer.cancel()
                self._handshakes.pop(socket, None)

    def connected(self, datapath: Any) -> None:
        def hang_up() -> None:
            socket.hang_up()
            self.disconnected(datapath)

        socket = datapath.socket
        if self._handshakes.pop(socket, True):
            socket.keep = partial(self._take_auxiliary, datapath.id)
            return
        connection = Connection(datapath.id, socket.send_soon, hang_up, self._metrics)
        self._connections[datapath], self._main[datapath.id] = connection, datapath
        socket.keep = partial(self._take, datapath)
        self._listener.attach(connection)

    def disconnected(self, datapath: Any) -> None:
        if connection := self._connections.pop(datapath, None):
            if self._main.get(connection.dpid) is datapath:
                del self._main[connection.dpid]
            connection.lost()
            self._listener.detach(connection)

    def _end_handshakes(self, socket: SwitchSocket) -> None:
        if socket in self._handshakes:
            socket.hang_up()

    def _take_handshakes(self, socket: SwitchSocket, message: bytes) -> bool:
        if message[1] == ofp.OFPT_FEATURES_REPLY and socket in self._handshakes:
            self._handshakes[socket] = decoding.is_auxiliary(message)
        return not (decoding.is_valid_handshake(message) or _framework_wants(message))

    def _take_auxiliary(self, dpid: int, message: bytes) -> bool:
        return self._take(self._main.get(dpid), message)

    def _take(self, datapath: Any, message: bytes) -> bool:
        """Queue a message that concerns Treecast. Return whether it concerns no other app."""
        kind, connection = message[1], self._connections.get(datapath)
        is_answer = kind in _ANSWERS and connection and connection.awaits(message)
        if is_answer or kind in _NEWS:
            if not self._inbox:
                self._loop.call_soon_threadsafe(self._empty_inbox)
            self._inbox.append((datapath, message))
        if kind == ofp.OFPT_PACKET_IN:
            return not _APPS["ofp_event"].observers.get(_PACKET_IN)
        return bool(is_answer) or not _framework_wants(message)

    def _empty_inbox(self) -> None:
        inbox, self._inbox = self._inbox, []
        for datapath, data in inbox:
            if connection := self._connections.get(datapath):
                try:
                    if event := connection.receive(data):
                        self._listener.handle(connection, event)
                except Exception:  # which must not cost the other messages
                    log.exception("a message from switch %s failed", dpid_text(connection.dpid))


def _framework_wants(message: bytes) -> bool:
    """Its parser never returns from a length of zero, so it gets only what somebody reads."""
    kind = message[1]
    return kind in _FOR_THE_FRAMEWORK or (len(_APPS) > _OWN_APPS and kind != ofp.OFPT_HELLO)
