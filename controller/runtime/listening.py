"""Listening sockets and TLS, with errors that say what is wrong."""

import os
import socket
from pathlib import Path

import eventlet
from eventlet.green import ssl

from treecast.controller.model.errors import StartupError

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
