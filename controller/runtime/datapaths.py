"""Makes a ``Connection`` of each of the framework's datapaths."""

import socket
from contextlib import suppress
from typing import Any, Protocol

import eventlet

from treecast.controller.metrics import Metrics
from treecast.controller.openflow.connection import Connection
from treecast.controller.openflow.messages import Event


class Listener(Protocol):
    def attach(self, connection: Connection) -> None: ...

    def detach(self, connection: Connection) -> None: ...

    def handle(self, connection: Connection, event: Event) -> None: ...


class Datapaths:
    """Its methods run on the event loop."""

    def __init__(self, listener: Listener, metrics: Metrics) -> None:
        self._listener, self._metrics = listener, metrics
        self._connections: dict[Any, Connection] = {}

    def connected(self, datapath: Any) -> None:
        def hang_up() -> None:
            with suppress(OSError):
                datapath.socket.shutdown(socket.SHUT_RDWR)
            self.disconnected(datapath)

        connection = Connection(datapath.id, _Outbox(datapath).send, hang_up, self._metrics)
        self._connections[datapath] = connection
        self._listener.attach(connection)

    def disconnected(self, datapath: Any) -> None:
        if connection := self._connections.pop(datapath, None):
            connection.lost()
            self._listener.detach(connection)

    def received(self, message: Any) -> None:
        connection = self._connections.get(message.datapath)
        if connection and (event := connection.receive(message)):
            self._listener.handle(connection, event)


class _Outbox:
    """The framework's ``send`` waits for a slow switch, which the event loop must never do."""

    __slots__ = ("_datapath", "_waiting", "_writing")

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._waiting: list[bytes] = []
        self._writing = False

    def send(self, data: bytes) -> None:
        self._waiting.append(data)
        if not self._writing:
            self._writing = True
            eventlet.spawn_n(self._write)

    def _write(self) -> None:
        while self._waiting:
            data, self._waiting = b"".join(self._waiting), []
            self._datapath.send(data)
        self._writing = False
