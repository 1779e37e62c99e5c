"""Accepts switches in place of the framework's server, with the same flags.

Ryu's own keeps only 50 calls waiting, shares its port with any other controller without a word,
and under TLS serves only the first switch.
"""

import logging
import socket
from collections.abc import Callable
from functools import partial
from typing import Any

import eventlet
import eventlet.event

from treecast.controller.model.errors import StartupError
from treecast.controller.openflow import framework
from treecast.controller.runtime.listening import accept_forever, listen, tls_context
from treecast.controller.runtime.process import spawn_vital

log = logging.getLogger(__name__)

_OLD_PORT = 6633  # the framework listens here too, unless it is given a port
_MOST_SWITCHES = 65_536


class SwitchServer:
    def __init__(
        self,
        give_up: Callable[[StartupError], None],
        address: tuple[str, int | None],
        serve: Callable[[Any, Any], None],
        **tls: Any,
    ) -> None:
        self._give_up, self._address, self._serve, self._tls = give_up, address, serve, tls

    def serve_forever(self) -> None:
        try:
            server, context = self._open()
        except StartupError as error:
            if self._address[1] == _OLD_PORT and self._is_extra():
                log.info("%s", error)
            else:
                self._give_up(error)
            return
        accept = partial(
            accept_forever, server, context, self._serve, _MOST_SWITCHES, logging.WARNING
        )
        spawn_vital("the switches' server", accept)
        eventlet.event.Event().wait()  # the framework ends once its servers have

    def _open(self) -> tuple[socket.socket, Any]:
        (host, port), tls = self._address, self._tls
        flag = f"--ofp-{'ssl' if tls else 'tcp'}-listen-port"
        if port is None:
            raise StartupError(f"switches have no port to call: give {flag}")
        context = tls_context(tls["certfile"], tls["keyfile"], tls.get("ca_certs")) if tls else None
        if context and tls.get("ciphers"):
            context.set_ciphers(tls["ciphers"])
        server = listen(host, port, "switches", f"choose another port with {flag}")
        log.info("listening for switches on %s:%d%s", host, port, ", with TLS" if tls else "")
        return server, context

    @staticmethod
    def _is_extra() -> bool:
        flags = framework.load("cfg").CONF
        return not (flags.ofp_tcp_listen_port or flags.ofp_ssl_listen_port)
