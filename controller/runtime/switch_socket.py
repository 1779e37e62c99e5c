"""A switch's socket, shared between Treecast and the framework.

The framework spends two reads, a parse, an event and three green threads on each message. Here the
hub itself reads and writes, and the framework gets only the messages that Treecast does not keep.
"""

import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import eventlet
from eventlet.event import Event
from eventlet.greenio import GreenSocket
from eventlet.hubs import get_hub

_HEADER_SIZE = 8
_CHUNK = 1 << 16
_MOST_WAITING = 1 << 20  # bytes, to or from the framework
_NOT_YET = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError


class _Watch:
    """Has the hub call back for as long as the socket is ready. The callback must never wait."""

    __slots__ = ("_callback", "_fileno", "_kind", "_listener")

    def __init__(self, kind: str, fileno: int, callback: Callable[[], None]) -> None:
        self._kind, self._fileno, self._callback = kind, fileno, callback
        self._listener = None

    def set(self, wanted: bool) -> None:
        if wanted and not self._listener:
            self._listener = get_hub().add(self._kind, self._fileno, self._call, self._call, None)
        elif self._listener and not wanted:
            get_hub().remove(self._listener)
            self._listener = None

    def _call(self, _: object) -> None:
        if self._listener:
            self._callback()


class SwitchSocket:
    """To the framework it is the socket. ``keep`` sees each whole message first, in the hub."""

    def __init__(self, channel: socket.socket) -> None:
        self.keep: Callable[[bytes], bool] = lambda message: False
        self._channel = channel
        self._partial = b""  # the start of a message
        self._passed_on, self._unsent = bytearray(), bytearray()
        self._arrival: Event | None = None
        self._open = True
        channel.setblocking(False)
        self._bare = channel.fd if isinstance(channel, GreenSocket) else channel
        hub = get_hub()
        self._reading = _Watch(hub.READ, channel.fileno(), self._read)
        self._writing = _Watch(hub.WRITE, channel.fileno(), self._write)
        self._reading.set(True)

    def send_soon(self, data: bytes) -> None:
        """Never waits: what a slow switch cannot take yet is kept for it."""
        if self._open:
            behind = bool(self._unsent)
            self._unsent += data
            if not behind:
                self._write()

    def hang_up(self) -> None:
        if self._open:
            self._open = False
            self._unsent.clear()
            self._reading.set(False)
            self._writing.set(False)
            self._wake_framework()
            with suppress(OSError):
                self._channel.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        try:
            del self._unsent[: self._bare.send(self._unsent)]
        except _NOT_YET:
            pass
        except OSError:
            self.hang_up()
        self._writing.set(bool(self._unsent))

    def _read(self) -> None:
        try:
            data = self._bare.recv(_CHUNK)
        except _NOT_YET:
            return
        except OSError:
            data = b""
        if not (data and self._dispatch(self._partial + data)):
            self.hang_up()
        elif self._passed_on:
            self._reading.set(len(self._passed_on) < _MOST_WAITING)
            self._wake_framework()

    def _dispatch(self, data: bytes) -> bool:
        """Return whether the messages' lengths make sense."""
        start, size = 0, len(data)
        while size - start >= _HEADER_SIZE:
            end = start + (data[start + 2] << 8 | data[start + 3])
            if end < start + _HEADER_SIZE:
                return False
            if end > size:
                break
            if not self.keep(message := data[start:end]):
                self._passed_on += message
            start = end
        self._partial = data[start:]
        return True

    def _wake_framework(self) -> None:
        if arrival := self._arrival:
            self._arrival = None
            arrival.send()

    # The framework's side

    def recv(self, size: int) -> bytes:
        while self._open and not self._passed_on:
            self._reading.set(True)
            self._arrival = Event()
            self._arrival.wait()
        data = bytes(self._passed_on[:size])
        del self._passed_on[:size]
        return data

    def sendall(self, data: bytes) -> None:
        while len(self._unsent) > _MOST_WAITING:
            eventlet.sleep(0.01)
        self.send_soon(data)

    def settimeout(self, seconds: float) -> None:
        """There is no need: ``Connection`` notices a switch that has stopped."""

    def shutdown(self, how: int) -> None:
        self.hang_up()

    def close(self) -> None:
        self.hang_up()
        self._channel.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._channel, name)
