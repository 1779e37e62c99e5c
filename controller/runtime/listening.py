"""Listening sockets, their accept loop and TLS, with errors that say what is wrong."""

import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import eventlet
from eventlet.green import ssl

from treecast.controller.model.errors import StartupError

log = logging.getLogger(__name__)

HANDSHAKE_S = 20
_BACKLOG = 4096  # after a restart, every switch calls at once


def listen(host: str, port: int, what: str, remedy: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return eventlet.listen((host, port), family, _BACKLOG, reuse_port=False)
    except (OSError, OverflowError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StartupError(
            f"cannot listen for {what} on {host}:{port}: {cause}; {remedy}"
        ) from None


def accept_forever(
    server: socket.socket, tls: Any, serve: Callable[[Any, Any], None], most: int, level: int
) -> None:
    """Serve each client in a green thread, where nothing that it does can reach this loop.

    A client that fails is logged at ``level``.
    """

    def attend(channel: Any, address: Any) -> None:
        try:
            if tls:
                channel = tls.wrap_socket(channel, server_side=True, do_handshake_on_connect=False)
                with eventlet.Timeout(HANDSHAKE_S, TimeoutError("no TLS handshake")):
                    channel.do_handshake()
            serve(channel, address)
        except Exception as error:
            log.log(level, "dropped the connection from %s: %s", address[0], error)
        finally:
            with suppress(OSError):
                channel.close()

    clients = eventlet.GreenPool(most)
    while True:
        try:
            clients.spawn_n(attend, *server.accept())
        except ConnectionError:
            pass  # it was reset while it waited
        except OSError as error:  # such as too many open files
            log.error("cannot accept a connection: %s", error.strerror)
            eventlet.sleep(1)


def tls_context(
    certificate: str | Path, key: str | Path | None, authorities: str | None = None
) -> "ssl.SSLContext":
    """With ``authorities``, a peer must show a certificate that one of them has signed."""
    for file in filter(None, (certificate, key, authorities)):
        if not os.access(file, os.R_OK):
            raise StartupError(f"cannot read {file}, which TLS needs")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password=b"")
        if authorities:
            context.load_verify_locations(authorities)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        files = ", ".join(map(str, filter(None, (certificate, key, authorities))))
        raise StartupError(
            f"TLS needs PEM certificates and their unencrypted key, and {files} are not: {error}"
        ) from None
    return context
