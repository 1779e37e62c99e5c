"""From the names in a session to the hosts that can take part now."""

from collections.abc import Container, Iterable
from itertools import combinations

from treecast.algorithms.errors import InvalidInput
from treecast.controller.bridging.host_search import HostSearch
from treecast.controller.bridging.membership import Filter
from treecast.controller.bridging.snooping import Snooping
from treecast.controller.model import names
from treecast.controller.model.names import Endpoint, Port, dpid_text, is_port_name
from treecast.controller.model.route import Demand
from treecast.controller.model.session import Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.pipeline.flooding import PortRole

_NAMED_AT_MOST = 10  # hosts in one message


class Members:
    def __init__(
        self, topology: Topology, hosts: Hosts, search: HostSearch, snooping: Snooping
    ) -> None:
        self._topology, self._hosts = topology, hosts
        self._search, self._snooping = search, snooping

    async def require(self, spec: SessionSpec, known: Iterable[str] = ()) -> None:
        """Find the hosts that the spec names, but for the ``known`` ones, or raise."""
        roles = dict.fromkeys(spec.destinations, "destinations")
        roles |= dict.fromkeys(spec.senders, "origin") | dict.fromkeys(spec.sources, "sources")
        for name in known:
            roles.pop(name, None)
        for name in filter(is_port_name, roles):
            if fault := self._port_fault(Port.parse(name)):
                raise InvalidInput(f"{roles[name]}: {name} {fault}")
        if self._topology.switches:
            await self._search.find([(name, spec.vlan) for name in roles], on_request=True)
        if unknown := [name for name, host in self._locate(spec, roles).items() if host is None]:
            more = len(unknown) - _NAMED_AT_MOST
            listed = ", ".join(unknown[:_NAMED_AT_MOST]) + (f" and {more} more" * (more > 0))
            asked = "neighbour discovery" if names.is_ipv6(unknown[0]) else "ARP"
            cause = f"no answer to {asked}" + (f" in VLAN {spec.vlan}" if spec.vlan else "")
            cause = cause if self._topology.switches else "no switch is connected"
            raise InvalidInput(f"{roles[unknown[0]]}: cannot find {listed}: {cause}")
        self._require_distinct(spec)

    def of(self, session: Session, spec: SessionSpec | None = None) -> Demand:
        """Return the members that the session has, or would have with another spec."""
        spec = spec or session.spec
        silent = session.silent if spec.source_timeout_s else ()
        return self.demand(spec, session.automatic, silent)

    def demand(
        self, spec: SessionSpec, automatic: bool = False, silent: Container[str] = ()
    ) -> Demand:
        senders = self._locate(spec, spec.senders)
        faults = {name: fault for name in senders if (fault := self._fault(senders[name]))}
        connected = self._topology.switches
        sources = [h for name in spec.sources if (h := senders[name]) and h.at.dpid in connected]
        if spec.origin in faults:
            ready, dry = [], f"the origin {spec.origin} {faults[spec.origin or '']}"
        else:
            ready = [host for host in sources if host.name not in faults]
            ready = [host for host in ready if host.name not in silent] or ready
            dry = "" if ready else f"{spec.sources[0]} {faults[spec.sources[0]]}"

        listed = self._locate(spec, spec.destinations)
        filters = self._joined(spec, senders, listed, automatic) if spec.igmp else {}
        destinations, absent = [], {}
        for name, host in listed.items():
            if host is None or self._fault(host):
                absent[name] = f"destination {name} {self._fault(host)}"
            elif dry:
                absent[name] = f"destination {name} has no source: {dry}"
            else:
                destinations.append(host)
        return Demand(
            sources=tuple(ready),
            idle_sources=tuple(host for host in sources if host not in ready),
            origin=senders[spec.origin] if spec.origin and spec.origin not in faults else None,
            destinations=tuple(destinations),
            filters=filters,
            absent=absent,
        )

    def _locate(self, spec: SessionSpec, members: Iterable[str]) -> dict[str, Endpoint | None]:
        group = spec.address
        return {name: self._hosts.locate(name, group) for name in members}

    def _joined(
        self,
        spec: SessionSpec,
        senders: dict[str, Endpoint | None],
        listed: dict[str, Endpoint | None],
        automatic: bool,
    ) -> dict[str, frozenset[str]]:
        """Add the group's members and router ports to ``listed``, and return source filters."""
        group, everyone = spec.address, frozenset(spec.sources)
        taken = {host.mac for host in (*senders.values(), *listed.values()) if host}
        addresses = {
            name: self._hosts.address_of(host, group) if (host := senders[name]) else name
            for name in spec.sources
        }
        needs_sources = automatic and names.is_source_specific(group.ip)  # RFC 4604, 3
        filters = {}
        for name, member in sorted(self._snooping.membership.of(group).items()):
            host, wish = self._hosts.locate(name, group), member.filter
            if needs_sources:
                wish = Filter(False, frozenset(member.included))
            admitted = frozenset(source for source, ip in addresses.items() if wish.admits(ip))
            if host and admitted and host.mac not in taken:
                listed[name], filters[name] = host, admitted
        sending = {host.at for host in senders.values() if host}
        for port in self._snooping.router_ports(group.domain):
            if port not in sending and self._topology.role(port) in (PortRole.EDGE, None):
                listed.setdefault(str(port), Endpoint(str(port), port))

        # Hosts on one port get the same packets, so one source should suit them all.
        common: dict[Port, frozenset[str]] = {}
        for name, host in listed.items():
            if host:
                common[host.at] = common.get(host.at, everyone) & filters.get(name, everyone)
        filters |= {name: common[h.at] for name, h in listed.items() if h and common[h.at]}
        return {name: admitted for name, admitted in filters.items() if admitted != everyone}

    def _fault(self, host: Endpoint | None) -> str | None:
        if host is None:
            return "has not been found"
        if host.at.dpid not in self._topology.switches:
            return f"is on switch {dpid_text(host.at.dpid)}, which is not connected"
        if not self._topology.is_up(host.at):
            return f"is on port {host.at}, which is down"
        if self._topology.role(host.at) is PortRole.BLOCKED:
            return f"is on port {host.at}, which is blocked because it would close a loop"
        return "is a port between switches" if host.at in self._topology.trunks else None

    def _port_fault(self, port: Port) -> str | None:
        switch = self._topology.switches.get(port.dpid)
        if switch is None:
            return "is on no connected switch"
        if port.number not in switch.ports:
            return "is no port of that switch"
        return "is a port between switches" if port in self._topology.trunks else None

    def _require_distinct(self, spec: SessionSpec) -> None:
        at_port: dict[Port, list[Endpoint]] = {}
        for host in filter(None, self._locate(spec, spec.senders).values()):
            at_port.setdefault(host.at, []).append(host)
        for hosts in at_port.values():
            for one, other in combinations(hosts, 2):
                if one.overlaps(other):
                    raise InvalidInput(f"sources: {one.name} and {other.name} are the same sender")
