"""Which hosts are where, and which addresses they have."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from treecast.controller.model import names
from treecast.controller.model.names import Address, Endpoint, Port
from treecast.controller.network.topology import Topology
from treecast.controller.tasks import Signal, now

log = logging.getLogger(__name__)

HOSTS_PER_PORT, ADDRESSES_PER_HOST = 1024, 64

Name = tuple[str, int | None]  # an IP or MAC address, and its VLAN


@dataclass(eq=False, slots=True)
class Host:
    """A MAC address in a VLAN."""

    mac: str
    vlan: int | None
    at: Port
    heard_at: float = -math.inf
    moved: bool = False  # from a port that stayed up, as every host seems to when there is a loop
    answers: bool = False  # it has been heard to answer ARP or neighbour discovery
    addresses: dict[str, float] = field(default_factory=dict)  # when each was last confirmed

    def addresses_of(self, ipv6: bool) -> list[str]:
        """The oldest comes first, and a link-local one last."""
        found = (ip for ip in self.addresses if (":" in ip) == ipv6)
        return sorted(found, key=lambda ip: ip.startswith("fe80:"))


class Hosts:
    """A host stays on record while its port is down, since most come back where they were.

    At a limit, the record that has been silent longest makes room, unless it is ``wanted``.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._named: dict[Name, Host] = {}
        self._on_port: dict[Port, dict[Host, None]] = {}  # the one heard last comes last
        self._at_limit: set[tuple[Port, str]] = set()
        self.wanted: Counter[Name] = Counter()  # by sessions, and as members of groups
        self.found: Signal[Host] = Signal()  # it is new, has moved, or has another address
        self.left: Signal[Port, str] = Signal()  # this MAC address is no longer at the port
        self.lost_address: Signal[Port] = Signal()
        self.disputed: Signal[Address, Host, Host] = Signal()  # its owner, and a claimant
        self.confirmed: Signal[Name] = Signal()  # the owner of this address has spoken
        topology.link_up.connect(self.forget_ports)

    def __iter__(self) -> Iterator[Host]:
        return (host for hosts in self._on_port.values() for host in hosts)

    def get(self, name: str, vlan: int | None) -> Host | None:
        return self._named.get((name, vlan))

    def locate(self, name: str, group: Address) -> Endpoint | None:
        """Return a member of a group, with the address that it sends from, if that is certain.

        An IPv6 host has several to choose among, so only its name can settle that.
        """
        if names.is_port_name(name):
            return Endpoint(name, Port.parse(name))
        if (host := self._named.get((name, group.vlan))) is None:
            return None
        if ":" in group.ip:
            ip = name if names.is_ipv6(name) else None
        else:
            ip = name if "." in name else next(iter(host.addresses_of(ipv6=False)), None)
        return Endpoint(name, host.at, ip, host.mac)

    def address_of(self, source: Endpoint, group: Address) -> str | None:
        """Return the source's likeliest address; for a port, that of the first host behind it."""
        behind = (
            ip
            for host in self._on_port.get(source.at, ())
            if host.vlan == group.vlan and source.mac in (None, host.mac)
            for ip in host.addresses_of(group.domain.ipv6)[:1]
        )
        return source.ip or min(behind, default=None)

    def count_at(self, port: Port) -> int:
        return len(self._on_port.get(port, ()))

    def heard_at(self, port: Port) -> float:
        """Return when a host last spoke that is surely on this port."""
        hosts = self._on_port.get(port, ())
        return max((host.heard_at for host in hosts if not host.moved), default=-math.inf)

    def want(self, name: Name, change: int) -> None:
        self.wanted[name] += change
        if not self.wanted[name]:
            del self.wanted[name]

    def hear(self, port: Port, mac: str, vlan: int | None, ip: str | None = None) -> Host | None:
        """Learn from a frame. Return its sender, unless that claims another's address."""
        ip = ip if ip and names.is_host_address(ip) else None
        owner = self.get(ip, vlan) if ip else None
        rival = owner if owner and owner.mac != mac and self._topology.is_up(owner.at) else None
        host = self.remember(port, mac, vlan, None if rival else ip)
        host.heard_at = now()
        if ip and rival:
            self.disputed(Address(ip, vlan), rival, host)
        return None if rival else host

    def remember(self, port: Port, mac: str, vlan: int | None, ip: str | None) -> Host:
        host = self.get(mac, vlan)
        before = host.at if host else None
        if host is None:
            host = self._named[mac, vlan] = Host(mac, vlan, port)
        else:
            del self._on_port[host.at][host]
        if before != port:
            host.at, host.moved = port, before is not None and self._topology.is_up(before)
            self._make_room_at(port)
        self._on_port.setdefault(port, {})[host] = None
        is_new = ip is not None and ip not in host.addresses
        if ip and is_new:
            self.forget_address(ip, vlan)
            self._make_room_in(host)
            self._named[ip, vlan] = host
        if ip:
            self.confirm((ip, vlan))
        if is_new or before != port:
            log.info("host %s (%s) is at %s", Address(ip or "without an address", vlan), mac, port)
            if before and before != port:
                self.left(before, mac)
            self.confirmed((mac, vlan))
            self.found(host)
        return host

    def confirm(self, name: Name) -> None:
        """Note that an IP address is in use where it is on record."""
        if host := self._named.get(name):
            host.addresses[name[0]] = now()
            self.confirmed(name)

    def forget_address(self, ip: str, vlan: int | None) -> None:
        if owner := self._named.pop((ip, vlan), None):
            del owner.addresses[ip]
            self.lost_address(owner.at)

    def forget_ports(self, ports: Iterable[Port]) -> None:
        for host in [host for port in ports for host in self._on_port.get(port, ())]:
            self._forget(host)

    def _forget(self, host: Host) -> None:
        del self._on_port[host.at][host]
        for name in (host.mac, *host.addresses):
            del self._named[name, host.vlan]
        self.left(host.at, host.mac)

    def _make_room_at(self, port: Port) -> None:
        if self.count_at(port) >= HOSTS_PER_PORT:
            self._log_limit(port, f"over {HOSTS_PER_PORT} MAC addresses")
            for host in self._on_port[port]:
                if not any(
                    (name, host.vlan) in self.wanted for name in (host.mac, *host.addresses)
                ):
                    self._forget(host)
                    return

    def _make_room_in(self, host: Host) -> None:
        if len(host.addresses) >= ADDRESSES_PER_HOST:
            self._log_limit(host.at, f"a host with over {ADDRESSES_PER_HOST} IP addresses")
            if spare := [ip for ip in host.addresses if (ip, host.vlan) not in self.wanted]:
                self.forget_address(min(spare, key=host.addresses.__getitem__), host.vlan)

    def _log_limit(self, port: Port, what: str) -> None:
        if (port, what) not in self._at_limit:
            self._at_limit.add((port, what))
            log.warning("port %s has %s, which is the limit: the oldest are forgotten", port, what)
