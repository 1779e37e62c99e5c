"""Carries TCP connections between a lab's namespace and the machine's own."""

import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

from treecast.testbed.sandbox import Sandbox

_LOOPBACK = "127.0.0.1"


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


class Relay:
    """Passes each connection to the listener, which is on ``port``, on to one that it dials."""

    def __init__(self, listener: socket.socket, dial: Callable[[], socket.socket]) -> None:
        self._listener, self._dial = listener, dial
        self.port: int = listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                caller, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(caller,), daemon=True).start()

    def _serve(self, caller: socket.socket) -> None:
        with suppress(OSError), caller, self._dial() as callee:
            requests = threading.Thread(target=_copy, args=(caller, callee), daemon=True)
            requests.start()
            _copy(callee, caller)
            requests.join()

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # wakes the thread in accept
        self._listener.close()


def relay_in(sandbox: Sandbox, inner_port: int, preferred: int = 0) -> Relay:
    """Offer a port of the lab on the machine's loopback: the ``preferred`` port if it is free."""

    def dial() -> socket.socket:
        with ExitStack() as on_failure:
            inner = on_failure.enter_context(sandbox.open_socket())
            inner.connect((_LOOPBACK, inner_port))
            on_failure.pop_all()
        return inner

    try:
        return Relay(socket.create_server((_LOOPBACK, preferred)), dial)
    except OSError:
        return Relay(socket.create_server((_LOOPBACK, 0)), dial)


def relay_out(sandbox: Sandbox, host: str, port: int) -> Relay:
    """Offer, on the lab's loopback, a port that the machine can reach."""
    listener = sandbox.open_socket()
    listener.bind((_LOOPBACK, 0))
    listener.listen(socket.SOMAXCONN)
    return Relay(listener, lambda: socket.create_connection((host, port)))
