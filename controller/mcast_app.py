"""The Treecast controller: ``ryu-manager controller/mcast_app.py``, or ``treecast controller``.

This file only wires the framework's events to the controller.
"""

import logging
from functools import partial
from typing import Any

import eventlet

from treecast.controller.model.errors import StartupError
from treecast.controller.openflow import decoding, framework
from treecast.controller.runtime import process
from treecast.controller.runtime.configuration import read_settings
from treecast.controller.runtime.service import Service
from treecast.controller.runtime.switch_server import SwitchServer

log = logging.getLogger("treecast.controller")

events = framework.load("controller.ofp_event")
handler = framework.load("controller.handler")
controller = framework.load("controller.controller")


class Treecast(framework.app_base()):  # type: ignore[misc]
    OFP_VERSIONS = (decoding.ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._manager = eventlet.getcurrent()
        process.prepare()
        try:
            self._service = Service(read_settings(), self._give_up)
        except StartupError as error:
            raise SystemExit(f"treecast: {error}") from None
        controller.StreamServer = partial(SwitchServer, self._give_up)
        serve = controller.datapath_connection_factory
        controller.datapath_connection_factory = partial(self._service.datapaths.serve, serve)
        process.on_termination(self._terminate)

    @handler.set_ev_cls(
        events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_state(self, event: Any) -> None:
        datapaths = self._service.datapaths
        alive = event.state == handler.MAIN_DISPATCHER
        change = datapaths.connected if alive else datapaths.disconnected
        self._service.loop.call_soon_threadsafe(change, event.datapath)

    def _terminate(self, signal_name: str) -> None:
        log.info("stopping on %s; the switches keep their rules", signal_name)
        self._exit(0)

    def _give_up(self, error: StartupError) -> None:
        self._exit(f"treecast: {error}")

    def _exit(self, status: int | str) -> None:
        self._service.stop()
        self._manager.throw(SystemExit(status))
