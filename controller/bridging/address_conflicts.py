"""Settles who has an address that two hosts claim: its owner, for as long as it answers."""

import asyncio
import logging

from treecast.controller.bridging.arp import ArpProxy
from treecast.controller.model.names import Endpoint
from treecast.controller.network.hosts import Hosts
from treecast.controller.tasks import Tasks

log = logging.getLogger(__name__)

_PROBES, _WAIT_S = 3, 0.15
_PEACE_S = 5.0  # before the same address is disputed again


class AddressConflicts:
    def __init__(self, hosts: Hosts, arp: ArpProxy, tasks: Tasks) -> None:
        self._hosts, self._arp, self._tasks = hosts, arp, tasks
        self._open: dict[str, Endpoint | None] = {}  # the owner, until it is heard
        hosts.disputed.connect(self._begin)
        hosts.confirmed.connect(self._confirm)

    def _begin(self, owner: Endpoint, claimant: Endpoint) -> None:
        if owner.name not in self._open:
            self._open[owner.name] = owner
            self._tasks.start(self._settle(owner, claimant))

    def _confirm(self, ip: str) -> None:
        if ip in self._open:
            self._open[ip] = None

    async def _settle(self, owner: Endpoint, claimant: Endpoint) -> None:
        for _ in range(_PROBES):
            if self._open[owner.name]:
                self._arp.probe_port(owner.at, [owner.name])
                await asyncio.sleep(_WAIT_S)
        if self._open[owner.name] is None:
            log.warning(
                "%s at %s claims %s, which %s at %s keeps",
                claimant.mac,
                claimant.at,
                owner.ip,
                owner.mac,
                owner.at,
            )
            await asyncio.sleep(_PEACE_S)
        elif claimant.mac and self._hosts.locate(claimant.mac):
            self._hosts.remember(claimant.at, claimant.mac, claimant.ip)
        del self._open[owner.name]
