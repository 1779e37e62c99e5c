"""Which hosts are where."""

import logging
import math
from collections.abc import Iterator

from treecast.controller.model.names import Endpoint, Link, Port, is_host_address, is_port_name
from treecast.controller.network.topology import Topology
from treecast.controller.packets import frames
from treecast.controller.tasks import Signal, now

log = logging.getLogger(__name__)

HOSTS_PER_PORT = 1024
_ADDRESSES_PER_HOST = 64


class Hosts:
    """A host stays on record while its port is down, since most come back where they were."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._place: dict[str, Port] = {}  # by MAC address
        self._addresses: dict[str, dict[str, None]] = {}  # by MAC address, oldest first
        self._mac: dict[str, str] = {}  # by IPv4 address
        self._on_port: dict[Port, dict[str, None]] = {}
        self._heard_at: dict[Port, float] = {}
        self.found: Signal[Endpoint] = Signal()
        self.left: Signal[Port] = Signal()  # a host or an address is no longer at this port
        self.disputed: Signal[Endpoint, Endpoint] = Signal()  # an address's owner, and a claimant
        self.confirmed: Signal[str] = Signal()  # this address's owner has spoken
        topology.link_up.connect(self._forget_phantoms)
        topology.port_down.connect(lambda port: self._heard_at.pop(port, None))

    def __iter__(self) -> Iterator[Endpoint]:
        for mac, port in self._place.items():
            for ip in self._addresses[mac] or [None]:
                yield Endpoint(ip or mac, port, ip, mac)

    def locate(self, name: str) -> Endpoint | None:
        if is_port_name(name):
            return Endpoint(name, Port.parse(name))
        mac = self._mac.get(name, name)
        if mac not in self._place:
            return None
        ip = name if name in self._mac else next(iter(self._addresses[mac]), None)
        return Endpoint(name, self._place[mac], ip, mac)

    def address_of(self, host: Endpoint) -> str | None:
        """Return the host's address; for a port, that of the first host behind it."""
        behind = (ip for mac in self._on_port.get(host.at, ()) for ip in self._addresses[mac])
        return host.ip or (None if host.mac else next(behind, None))

    def count_at(self, port: Port) -> int:
        return len(self._on_port.get(port, ()))

    def heard_at(self, port: Port) -> float:
        """Return when a host last spoke on the port, since it came up."""
        return self._heard_at.get(port, -math.inf)

    def hear(self, port: Port, mac: str, ip: str) -> bool:
        """Learn from a host's frame. Return whether it is one to go on with."""
        if port in self._topology.trunks or not self._topology.is_up(port):
            return False
        if frames.is_group_mac(mac) or mac == frames.CONTROLLER_MAC:
            return False
        self._heard_at[port] = now()
        owner = self.locate(ip) if is_host_address(ip) else None
        if owner and owner.mac != mac and self._topology.is_up(owner.at):
            self.remember(port, mac, None)
            self.disputed(owner, Endpoint(ip, port, ip, mac))
            return False
        self.remember(port, mac, ip if is_host_address(ip) else None)
        self.confirmed(ip)
        return mac in self._place

    def remember(self, port: Port, mac: str, ip: str | None) -> None:
        before = self._place.get(mac)
        if before == port and (ip is None or self._mac.get(ip) == mac):
            return
        if before != port:
            if self.count_at(port) >= HOSTS_PER_PORT:
                return  # rather than let a flood of made-up addresses push real hosts out
            if before:
                del self._on_port[before][mac]
            self._place[mac] = port
            self._on_port.setdefault(port, {})[mac] = None
        addresses = self._addresses.setdefault(mac, {})
        owner = self._mac.get(ip or "")
        if ip and owner != mac and len(addresses) < _ADDRESSES_PER_HOST:
            addresses[ip], self._mac[ip] = None, mac
            if owner:
                del self._addresses[owner][ip]
                self.left(self._place[owner])
        elif before == port:
            return
        log.info("host %s (%s) is at %s", ip or "without an address", mac, port)
        if before and before != port:
            self.left(before)
        self.found(Endpoint(ip or mac, port, ip, mac))

    def _forget_phantoms(self, cable: Link) -> None:
        for port in cable:
            if macs := self._on_port.pop(port, None):
                for mac in macs:
                    del self._place[mac]
                    for ip in self._addresses.pop(mac):
                        del self._mac[ip]
                self.left(port)
