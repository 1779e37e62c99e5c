"""What a process does for its cluster, put together."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from webob import Request, Response

from treecast.controller.cluster.gateway import Gateway
from treecast.controller.cluster.node import Node
from treecast.controller.cluster.reception import Reception
from treecast.controller.cluster.term import MakeCore
from treecast.controller.core import Core
from treecast.controller.errors import Unavailable
from treecast.controller.runtime.loop import HubLoop
from treecast.controller.settings import Settings
from treecast.controller.storage.etcd import read_format
from treecast.controller.tasks import wait_until

log = logging.getLogger(__name__)

_FINISHING_S = 1.0  # for the requests under way when the controller is told to stop


class ClusterControl:
    """A ``Control`` that is in charge of the network while it leads."""

    def __init__(
        self, settings: Settings, loop: HubLoop, is_fit: Callable[[], bool], make_core: MakeCore
    ) -> None:
        gateway = Gateway(settings)
        with suppress(Unavailable):  # it may be starting too
            read_format(gateway)
        self.switches = self._node = Node(
            settings, gateway, is_fit, make_core, loop.in_green_thread
        )
        self._reception = Reception(settings, self._node, loop.run)
        self.place = f"{gateway}, as {settings.advertised_url}"

    @property
    def core(self) -> Core | None:
        return self._node.term.core if self._node.term else None

    def health(self) -> dict[str, Any]:
        return self._reception.health()

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        return self._reception.pass_on(request, body)

    async def stop(self, is_idle: Callable[[], bool]) -> None:
        self._reception.is_closed = True
        await wait_until(is_idle, _FINISHING_S)
        await self._node.stop()
