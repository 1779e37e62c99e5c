"""The HTTP server. Each client has its own green thread, so a slow one holds up nothing else."""

import logging
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.wsgi

from treecast.controller.model.settings import Settings, split_address
from treecast.controller.runtime.listening import listen, tls_context

log = logging.getLogger(__name__)

MAX_CLIENTS = 1024
_SILENCE_S = 30  # after which a client is hung up on


class _Protocol(eventlet.wsgi.HttpProtocol):
    error_content_type = "text/plain"
    error_message_format = "%(code)d %(message)s\n"

    def handle(self) -> None:
        with suppress(OSError):  # a failed handshake, or a client that has gone
            super().handle()

    def log_message(self, message: str, *values: Any) -> None:
        log.debug(message, *values)


class WebServer:
    def __init__(self, settings: Settings) -> None:
        context = tls_context(settings.tls_cert, settings.tls_key) if settings.tls_cert else None
        self._socket = listen(*split_address(settings.api), "the API", "set TREECAST_API")
        if context:
            self._socket = context.wrap_socket(self._socket, server_side=True)
        self.url = f"{'https' if context else 'http'}://{settings.api}"

    def start(self, application: Any) -> None:
        eventlet.spawn_n(
            eventlet.wsgi.server,
            self._socket,
            application,
            log=_Quiet(),
            log_output=False,
            debug=False,
            protocol=_Protocol,
            max_size=MAX_CLIENTS,
            socket_timeout=_SILENCE_S,
            capitalize_response_headers=False,
        )


class _Quiet:
    """What eventlet says about connections is for debugging."""

    info = debug = error = staticmethod(log.debug)
