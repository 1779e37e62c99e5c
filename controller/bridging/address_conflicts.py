"""Settles who has an address that two hosts claim: its owner, for as long as it answers."""

import asyncio
import logging

from treecast.controller.bridging.host_search import HostSearch
from treecast.controller.model.names import Address
from treecast.controller.network.hosts import Host, Hosts, Name
from treecast.controller.tasks import Tasks

log = logging.getLogger(__name__)

_PROBES, _WAIT_S = 3, 0.15
_HOLD_DOWN_S = 5.0  # before the same address is disputed again


class AddressConflicts:
    def __init__(self, hosts: Hosts, search: HostSearch, tasks: Tasks) -> None:
        self._hosts, self._search, self._tasks = hosts, search, tasks
        self._defended: dict[Name, bool] = {}  # the addresses in dispute
        hosts.disputed.connect(self._begin)
        hosts.confirmed.connect(self._confirm)

    def _begin(self, address: Address, owner: Host, claimant: Host) -> None:
        if address not in self._defended:
            self._defended[address] = False
            self._tasks.start(self._settle(address, owner, claimant))

    def _confirm(self, name: Name) -> None:
        if name in self._defended:
            self._defended[name] = True

    async def _settle(self, address: Address, owner: Host, claimant: Host) -> None:
        for _ in range(_PROBES):
            if not self._defended[address]:
                self._search.ask_owner(address)
                await asyncio.sleep(_WAIT_S)
        if self._defended[address]:
            rivals = (f"{host.mac} at {host.at}" for host in (claimant, owner))
            log.warning("%s claims %s, which %s keeps", next(rivals), address, next(rivals))
            await asyncio.sleep(_HOLD_DOWN_S)
        elif self._hosts.get(claimant.mac, claimant.vlan) is claimant:
            self._hosts.remember(claimant.at, claimant.mac, claimant.vlan, address.ip)
        del self._defended[address]
