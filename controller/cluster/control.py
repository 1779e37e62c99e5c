"""What a process does for its cluster, put together."""

import logging
from collections.abc import Callable
from typing import Any

from webob import Request, Response

from treecast.controller.cluster.forwarding import RequestForwarder, RunOnLoop
from treecast.controller.cluster.leadership import MakeCore
from treecast.controller.cluster.node import Node
from treecast.controller.core import Core
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.storage.etcd import read_format
from treecast.controller.storage.etcd_client import Denied, EtcdClient
from treecast.controller.tasks import Offload, Tasks, wait_until

log = logging.getLogger(__name__)

_FINISHING_S = 1.0  # for the requests under way when the controller is told to stop


class ClusterControl:
    """A ``Control`` that is in charge of the network while it leads."""

    def __init__(
        self,
        settings: Settings,
        offload: Offload,
        run: RunOnLoop,
        is_ready: Callable[[], bool],
        make_core: MakeCore,
        tasks: Tasks,
    ) -> None:
        etcd = EtcdClient(settings)
        try:
            read_format(etcd)
        except Denied as error:
            raise StartupError(str(error)) from None
        except Unavailable:  # it may be starting too
            pass
        self.switches = self._node = Node(settings, etcd, is_ready, make_core, offload, tasks)
        self._forwarder = RequestForwarder(settings, self._node, run)
        self.place = f"{etcd}, as {settings.advertised_url}"

    @property
    def core(self) -> Core | None:
        return self._node.leadership.core if self._node.leadership else None

    def health(self) -> dict[str, Any]:
        return self._forwarder.health()

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        return self._forwarder.pass_on(request, body)

    async def stop(self, is_idle: Callable[[], bool]) -> None:
        self._forwarder.is_closed = True
        await wait_until(is_idle, _FINISHING_S)
        await self._node.stop()
