"""Switches, links and hosts."""

from typing import Literal, Self

from pydantic import Field

from treecast.controller.api.answers.base import Answer, Dpid, Hop
from treecast.controller.core import Core
from treecast.controller.model import names
from treecast.controller.model.names import dpid_text
from treecast.controller.network import topology as network
from treecast.controller.openflow.rules import LOCAL
from treecast.controller.pipeline.flooding import PortRole


class Directions(Answer):
    forward: float = Field(description="From src to dst.")
    backward: float


class Link(Hop):
    """A cable. Its values hold for both directions."""

    state: Literal["up", "down"]
    cost: float
    delay_ms: float
    jitter_ms: float
    loss: float
    capacity_mbps: float | None
    drained: bool
    set: list[str] = Field(description="The values that were set, and are not measured.")
    load_mbps: Directions
    reserved_mbps: Directions
    spare_mbps: Directions = Field(description="Held for detours: the worst single failure's.")
    sessions: int = Field(description="How many have their stream or a detour on it.")

    @classmethod
    def of(cls, core: Core, cable: names.Link) -> Self:
        topology, load, kbps = (
            core.topology,
            core.topology.load_mbps,
            core.reservations.reserved_kbps,
        )
        spare = core.reservations.spare_kbps
        return cls.along(
            cable,
            state="up" if cable in topology.links else "down",
            **topology.values(cable),
            set=sorted(topology.set_values(cable)),
            load_mbps=Directions(forward=load(cable.src), backward=load(cable.dst)),
            reserved_mbps=Directions(forward=kbps[cable] / 1e3, backward=kbps[cable.reverse] / 1e3),
            spare_mbps=Directions(forward=spare(cable) / 1e3, backward=spare(cable.reverse) / 1e3),
            sessions=len(core.reservations.using(cable)),
        )


class SwitchPort(Answer):
    number: int
    name: str
    up: bool
    role: PortRole | None = Field(description="In flooding. A new port has none while it listens.")


class Switch(Answer):
    dpid: Dpid
    state: Literal["up", "down"] = Field(description="One that is down has no ports listed.")
    ports: list[SwitchPort]
    groups: bool = Field(description="Whether it replicates by ALL groups.")
    failover_groups: bool
    meters: bool

    @classmethod
    def of(cls, switch: network.Switch) -> Self:
        able, ports = switch.capabilities, sorted(switch.ports.values())
        ports = [port for port in ports if port.up or port.number != LOCAL]
        return cls(
            dpid=dpid_text(switch.channel.dpid),
            state="up",
            ports=[
                SwitchPort(number=n, name=name, up=up, role=switch.confirmed_roles.get(n))
                for n, name, up, *_ in ports
            ],
            groups=able.all_groups,
            failover_groups=able.failover_groups,
            meters=able.meters,
        )

    @classmethod
    def absent(cls, dpid: int) -> Self:
        unable = {"groups": False, "failover_groups": False, "meters": False}
        return cls(dpid=dpid_text(dpid), state="down", ports=[], **unable)


class Host(Answer):
    """A MAC address in a VLAN. It has an entry for each of its IPv4 addresses."""

    ip: str | None
    ipv6: list[str]
    mac: str
    vlan: int | None
    dpid: Dpid
    port: int
    up: bool


class Topology(Answer):
    switches: list[Switch]
    links: list[Link]
    hosts: list[Host]

    @classmethod
    def of(cls, core: Core, down: bool = False) -> Self:
        topology = core.topology
        switches, links = core.inventory.down() if down else ([], [])
        listed = {*topology.switches, *switches}
        return cls(
            switches=[
                Switch.of(it) if (it := topology.switches.get(dpid)) else Switch.absent(dpid)
                for dpid in sorted(listed)
            ],
            links=[Link.of(core, cable) for cable in sorted([*topology.links, *links])],
            hosts=[
                Host(
                    ip=ip,
                    ipv6=host.addresses_of(ipv6=True),
                    mac=host.mac,
                    vlan=host.vlan,
                    dpid=dpid_text(host.at.dpid),
                    port=host.at.number,
                    up=topology.is_up(host.at),
                )
                for host in sorted(core.hosts, key=lambda host: (host.at, host.mac, host.vlan or 0))
                if host.at.dpid in listed
                for ip in host.addresses_of(ipv6=False) or (None,)
            ],
        )


class Loads(Answer):
    load_mbps: dict[str, Directions] = Field(description="Of the links that are not idle.")

    @classmethod
    def of(cls, topology: network.Topology) -> Self:
        load, link_at = topology.load_mbps, topology.link_at
        busy = (
            link_at.get(names.Port(dpid, port))
            for dpid, switch in topology.switches.items()
            for port, mbps in switch.load_mbps.items()
            if mbps > network.IDLE_MBPS
        )
        cables = {link.cable for link in busy if link}
        return cls(
            load_mbps={
                str(k): Directions(forward=load(k.src), backward=load(k.dst)) for k in cables
            }
        )
