"""Asks for the hosts that sessions name, and checks that they still have their addresses."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from treecast.controller.bridging.flooding import Flooding
from treecast.controller.model import names
from treecast.controller.model.names import Address, Port
from treecast.controller.model.settings import DEFAULT_QUERIERS
from treecast.controller.network.hosts import Host, Hosts, Name
from treecast.controller.network.topology import Topology
from treecast.controller.packets import frames
from treecast.controller.packets.neighbours import write_request
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import Tasks, TokenBucket, now

log = logging.getLogger(__name__)

_ROUNDS_S = (0.3, 0.7, 1.0)  # how long to wait after each round of requests
_FRAMES_PER_TURN, _TURN_S = 500, 0.05
_SETTLING_S = 3.0
_SWEPT_SUBNETS = 4
_TENTATIVE_S, _MOST_TENTATIVE = 10.0, 4096
_CHECKS_PER_S, _LEAST_CHECK_S = 50, 20.0
_NAMES_PER_TURN = 200  # so that each is looked at twice in its period
_MISSED_CHECKS = 3


class HostSearch:
    """An ARP request needs a sender's address, and the controller has none on the hosts' network.

    Every host answers 0.0.0.0, but one that is about to take the address takes such a request for
    a rival's (RFC 5227, 2.1.1). So that is used only where the address should have an owner: when
    a user has just named it, or the request goes to the owner alone. Other requests come from an
    address that no host has, which those that filter by reverse path may not answer.
    """

    def __init__(self, topology: Topology, hosts: Hosts, flooding: Flooding, tasks: Tasks) -> None:
        self._topology, self._hosts, self._flooding, self._tasks = topology, hosts, flooding, tasks
        self._searches: dict[asyncio.Event, set[Name]] = {}
        self._tentative: dict[Name, float] = {}  # until when; the oldest comes first
        self._checked_at: dict[Name, float] = {}
        self._missed: Counter[Name] = Counter()
        self._budget = TokenBucket(rate=10, burst=100)  # for destinations of unknown unicast
        self._asked: set[Name] = set()
        hosts.confirmed.connect(self._confirmed)
        tasks.supervise("checking hosts' addresses", self._check_wanted)

    def is_missing(self, name: Name) -> bool:
        host = self._hosts.get(*name)
        return not (names.is_port_name(name[0]) or (host and self._topology.is_up(host.at)))

    def note_tentative(self, name: Name) -> None:
        self._tentative.pop(name, None)
        self._tentative[name] = now() + _TENTATIVE_S
        if len(self._tentative) > _MOST_TENTATIVE:
            del self._tentative[next(iter(self._tentative))]

    async def find(self, sought: Collection[Name], on_request: bool = False) -> None:
        """Ask for the hosts that are unknown or cut off, until they answer or time is up.

        ``on_request``, also check the addresses that have not been confirmed lately.
        """
        missing = set(filter(self.is_missing, sought))
        if on_request and (stale := set(filter(self._is_stale, sought)) - missing):
            await self._check(stale)
        if not missing:
            return
        with self._search(missing) as complete:
            await self._flooding.settle(_SETTLING_S)
            for wait in _ROUNDS_S:
                await self._flood(self._requests(missing, on_request))
                if await _is_set(complete, wait):
                    return

    def ask_at(self, port: Port, sought: Collection[Name]) -> None:
        self._topology.send(port, *self._requests(sought, should_exist=False))

    def ask_owner(self, name: Name) -> None:
        if host := self._hosts.get(*name):
            request = self._request(Address(*name), host.mac, should_exist=True)
            self._topology.send(host.at, request)

    def ask_for_destination(self, address: Address, mac: str) -> None:
        """A host that only receives would have its unicast flooded for ever."""
        name = mac, address.vlan

        async def ask() -> None:
            await self._flooding.flood([self._request(address, mac, should_exist=True)])
            await asyncio.sleep(_ROUNDS_S[-1])
            self._asked.discard(name)

        is_new = names.is_host_address(address.ip) and name not in self._asked
        if is_new and self._budget.spend(now()):
            self._asked.add(name)
            self._tasks.start(ask())

    @contextmanager
    def _search(self, missing: set[Name]) -> Iterator[asyncio.Event]:
        """Names leave the set as their hosts speak. The event is set once all have."""
        complete = asyncio.Event()
        self._searches[complete] = missing
        try:
            yield complete
        finally:
            del self._searches[complete]

    def _confirmed(self, name: Name) -> None:
        self._missed.pop(name, None)
        for complete, missing in self._searches.items():
            missing.discard(name)
            if not missing:
                complete.set()

    async def _flood(self, requests: list[bytes]) -> None:
        for at in range(0, len(requests), _FRAMES_PER_TURN):
            await asyncio.sleep(_TURN_S if at else 0)
            await self._flooding.flood(requests[at : at + _FRAMES_PER_TURN])

    def _request(self, target: Address, mac: str | None, should_exist: bool) -> bytes:
        ipv6 = target.domain.ipv6
        anonymous = should_exist and not ipv6 and self._tentative.get(target, 0) < now()
        return write_request(
            target, frames.NO_ADDRESS if anonymous else DEFAULT_QUERIERS[ipv6], mac
        )

    def _requests(self, sought: Iterable[Name], should_exist: bool) -> list[bytes]:
        requests = []
        for name, vlan in sorted(sought, key=str):
            if names.is_ip(name):
                requests.append(self._request(Address(name, vlan), None, should_exist))
                continue
            # Nothing asks for a MAC address: try it with the addresses that it may have.
            host = self._hosts.get(name, vlan)
            for ip in list(host.addresses)[:2] if host else self._unseen_neighbours(vlan):
                requests.append(self._request(Address(ip, vlan), name, should_exist))
        return requests

    def _unseen_neighbours(self, vlan: int | None) -> list[str]:
        known = {ip for h in self._hosts if h.vlan == vlan for ip in h.addresses_of(ipv6=False)}
        subnets = sorted({ip.rpartition(".")[0] for ip in known})[:_SWEPT_SUBNETS]
        return [ip for net in subnets for n in range(1, 255) if (ip := f"{net}.{n}") not in known]

    @property
    def _period_s(self) -> float:
        return max(_LEAST_CHECK_S, len(self._hosts.wanted) / _CHECKS_PER_S)

    def _owner(self, name: Name) -> Host | None:
        """Return the host that has this IP address, if it can be asked."""
        host = self._hosts.get(*name)
        reachable = host and self._topology.role(host.at) is PortRole.EDGE
        return host if host and reachable and name[0] in host.addresses else None

    def _is_stale(self, name: Name) -> bool:
        if (host := self._owner(name)) is None:
            return False
        latest = max(host.addresses[name[0]], self._checked_at.get(name, -math.inf))
        return now() - latest > self._period_s

    async def _check(self, silent: set[Name]) -> None:
        """Ask each address's owner, then everyone. Those left in the set had no answer."""
        self._checked_at.update(dict.fromkeys(silent, now()))
        with self._search(silent) as complete:
            for name in sorted(silent, key=str):
                self.ask_owner(name)
            if not await _is_set(complete, _ROUNDS_S[0]):
                await self._flood(self._requests(silent, should_exist=False))
                await _is_set(complete, _ROUNDS_S[1])

    async def _check_wanted(self) -> None:
        """Only a host that used to answer can be said to have given its address up."""
        wanted, turns = self._hosts.wanted, list[Name]()
        while True:
            await asyncio.sleep(_LEAST_CHECK_S / 10)
            if not turns:
                turns = list(wanted)
                self._checked_at = {k: at for k, at in self._checked_at.items() if k in wanted}
            silent = {
                name
                for name in filter(wanted.__contains__, turns[-_NAMES_PER_TURN:])
                if self._is_stale(name)
                or (name not in self._checked_at and (h := self._owner(name)) and not h.answers)
            }
            del turns[-_NAMES_PER_TURN:]
            if silent:
                await self._check(silent)
            for name in sorted(silent, key=str):
                if (host := self._owner(name)) and host.answers:
                    self._missed[name] += 1
                    if self._missed[name] >= _MISSED_CHECKS:
                        log.warning("host %s no longer answers for %s", host.mac, Address(*name))
                        del self._missed[name]
                        self._hosts.forget_address(*name)


async def _is_set(event: asyncio.Event, within_s: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), within_s)
    return event.is_set()
