"""Connects every switch of a network to controllers over loopback TCP."""

import resource
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from tests.fake.network import Network
from tests.fake.switch import Connection, Switch

Result = TypeVar("Result")

_TICK = 0.05  # seconds
_EXPIRY_PERIOD = 0.5
_LONGEST_BACKOFF = 1.0
_UNANSWERED = 32  # connections that one controller may have waiting in its listen queue


class _Controller:
    def __init__(self, port: int, switches: Iterable[Switch]) -> None:
        self.address = ("127.0.0.1", port)
        self.waiting = deque(switches)
        self.unanswered: set[_Channel] = set()
        self.backoff = _TICK
        self.not_before = 0.0

    def back_off(self) -> None:
        now = time.monotonic()
        if now >= self.not_before:
            self.not_before = now + self.backoff
            self.backoff = min(2 * self.backoff, _LONGEST_BACKOFF)


class _Channel:
    def __init__(self, switch: Switch, controller: _Controller) -> None:
        self.switch = switch
        self.controller = controller
        self.socket = socket.socket()
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection: Connection | None = None
        self.unsent = bytearray()


class Server:
    """Runs a network in a background thread, as a context manager.

    While it runs, touch the network only inside `paused` or through `call`.
    """

    def __init__(self, network: Network, ports: Iterable[int]) -> None:
        self.network = network
        self._controllers = [_Controller(port, network.switches.values()) for port in ports]
        self._selector = selectors.DefaultSelector()
        self._channels: set[_Channel] = set()
        self._unflushed: dict[_Channel, None] = {}
        self._lock = threading.RLock()
        self._stopping = False
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="fake-switches", daemon=True)

    def __enter__(self) -> Self:
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping = True
        self._thread.join()
        for channel in list(self._channels):
            self._close(channel)
        self._selector.close()
        self._raise_failure()

    @contextmanager
    def paused(self) -> Iterator[Network]:
        """The network, standing still. What its switches say meanwhile is sent afterwards."""
        with self._lock:
            self._raise_failure()
            try:
                yield self.network
            finally:
                self._flush()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run `function(network, *arguments)` while the network stands still."""
        with self.paused() as network:
            return function(network, *arguments)

    def _raise_failure(self) -> None:
        if self._failure:
            raise RuntimeError("the fake switches stopped") from self._failure

    def _run(self) -> None:
        try:
            self._serve()
        except Exception as failure:
            self._failure = failure

    def _serve(self) -> None:
        next_expiry = 0.0
        while not self._stopping:
            with self.paused():
                if time.monotonic() >= next_expiry:
                    next_expiry = time.monotonic() + _EXPIRY_PERIOD
                    self.network.expire()
                for controller in self._controllers:
                    self._dial_waiting(controller)
            ready = self._selector.select(_TICK)
            with self.paused():
                for key, events in ready:
                    if key.data in self._channels:
                        self._handle(key.data, events)

    def _dial_waiting(self, controller: _Controller) -> None:
        for _ in range(len(controller.waiting)):
            if (
                time.monotonic() < controller.not_before
                or len(controller.unanswered) >= _UNANSWERED
            ):
                return
            switch = controller.waiting.popleft()
            if switch.alive:
                self._dial(_Channel(switch, controller))
            else:
                controller.waiting.append(switch)

    def _dial(self, channel: _Channel) -> None:
        """Connect now or not at all: a full listen queue would cost a second to TCP's retry."""
        self._channels.add(channel)
        self._selector.register(channel.socket, selectors.EVENT_READ, channel)
        if not _connect(channel.socket, channel.controller.address):
            self._close(channel)
            return

        def send(data: bytes) -> None:
            channel.unsent += data
            self._unflushed[channel] = None

        channel.controller.unanswered.add(channel)
        channel.connection = channel.switch.connect(send, lambda: self._close(channel))

    def _handle(self, channel: _Channel, events: int) -> None:
        if events & selectors.EVENT_WRITE:
            self._unflushed[channel] = None
        if events & selectors.EVENT_READ:
            self._read(channel)

    def _read(self, channel: _Channel) -> None:
        try:
            data = channel.socket.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data or channel.connection is None:
            self._close(channel)
            return
        controller = channel.controller
        if channel in controller.unanswered:
            controller.unanswered.remove(channel)
            controller.backoff, controller.not_before = _TICK, 0.0
        channel.connection.feed(data)

    def _flush(self) -> None:
        unflushed, self._unflushed = self._unflushed, {}
        for channel in unflushed:
            with suppress(OSError):  # a full socket is tried again; a broken one reads as closed
                del channel.unsent[: channel.socket.send(channel.unsent)]
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if channel.unsent else 0)
            self._selector.modify(channel.socket, events, channel)

    def _close(self, channel: _Channel) -> None:
        if channel not in self._channels:
            return
        self._channels.remove(channel)
        self._unflushed.pop(channel, None)
        self._selector.unregister(channel.socket)
        channel.socket.close()
        if channel.connection:
            channel.connection.close()
        channel.controller.unanswered.discard(channel)
        channel.controller.waiting.append(channel.switch)
        channel.controller.back_off()


def _connect(sock: socket.socket, address: tuple[str, int]) -> bool:
    sock.settimeout(0.01)
    try:
        sock.connect(address)
    except OSError:
        return False
    sock.setblocking(False)
    return sock.getsockname() != address  # with no listener, TCP can connect a socket to itself
