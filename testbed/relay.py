"""Makes a TCP port in a lab's namespace reachable on the machine's own loopback."""

import socket
import threading
from contextlib import suppress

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
    """Listens on ``port``: the ``preferred`` one if that is free, else any."""

    def __init__(self, sandbox: Sandbox, inner_port: int, preferred: int = 0) -> None:
        self._sandbox = sandbox
        self._inner_port = inner_port
        try:
            self._listener = socket.create_server((_LOOPBACK, preferred))
        except OSError:
            self._listener = socket.create_server((_LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                outer, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(outer,), daemon=True).start()

    def _serve(self, outer: socket.socket) -> None:
        with suppress(OSError), outer, self._sandbox.open_socket() as inner:
            inner.connect((_LOOPBACK, self._inner_port))
            requests = threading.Thread(target=_copy, args=(outer, inner), daemon=True)
            requests.start()
            _copy(inner, outer)
            requests.join()

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # wakes the thread in accept
        self._listener.close()
