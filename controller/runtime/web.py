"""The HTTP server. Each client has its own green thread, so a slow one holds up nothing else."""

import logging
from typing import Any

import eventlet
import eventlet.greenio
import eventlet.wsgi

from treecast.controller.model.settings import Settings, split_address
from treecast.controller.runtime.listening import accept_forever, listen, tls_context

log = logging.getLogger(__name__)

MAX_CLIENTS = 1024
_SILENCE_S = 30  # after which a client is hung up on


class _Protocol(eventlet.wsgi.HttpProtocol):
    error_content_type = "text/plain"
    error_message_format = "%(code)d %(message)s\n"

    def log_message(self, message: str, *values: Any) -> None:
        log.debug(message, *values)


class WebServer:
    def __init__(self, settings: Settings) -> None:
        self._tls = tls_context(settings.tls_cert, settings.tls_key) if settings.tls_cert else None
        self._socket = listen(*split_address(settings.api), "the API", "set TREECAST_API")
        self.url = f"{'https' if self._tls else 'http'}://{settings.api}"

    def serve_forever(self, application: Any) -> None:
        """Eventlet's own accept loop ends at the first client that fails in it."""
        server = eventlet.wsgi.Server(
            self._socket,
            self._socket.getsockname(),
            application,
            log=_Quiet(),
            log_output=False,
            debug=False,
            protocol=_Protocol,
            capitalize_response_headers=False,
        )

        def serve(channel: Any, address: Any) -> None:
            channel.settimeout(_SILENCE_S)
            server.process_request([address, channel, eventlet.wsgi.STATE_IDLE])
            eventlet.greenio.shutdown_safe(channel)

        accept_forever(self._socket, self._tls, serve, MAX_CLIENTS, logging.DEBUG)


class _Quiet:
    """What eventlet says about connections is for debugging."""

    info = debug = error = staticmethod(log.debug)
