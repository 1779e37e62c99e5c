"""The API's answers. Each model makes the answer, and its part of the OpenAPI document."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from treecast.controller.core import Core
from treecast.controller.model import names, route, session
from treecast.controller.model.names import dpid_text
from treecast.controller.model.specs import LinkValues, SessionSpec
from treecast.controller.network import topology as network
from treecast.controller.openflow.rules import LOCAL
from treecast.controller.pipeline.flooding import PortRole

Json = dict[str, Any]
Dpid = Annotated[str, Field(json_schema_extra={"pattern": "^[0-9a-f]{16}$"})]
LinkId = Annotated[str, Field(json_schema_extra={"pattern": names.LINK})]
Number = Annotated[int | float, WithJsonSchema({"type": "number"})]  # 2 is not written as 2.0


class _Answer(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Hop(_Answer):
    """A link, in the direction in which packets cross it."""

    id: LinkId
    src: Dpid
    src_port: int
    dst: Dpid
    dst_port: int

    @classmethod
    def along(cls, link: names.Link, **more: Any) -> Self:
        (a, p), (b, q) = link
        return cls(
            id=str(link.cable), src=dpid_text(a), src_port=p, dst=dpid_text(b), dst_port=q, **more
        )


class ForestLink(Hop):
    source: str = Field(description="The host whose packets it carries.")


class PathValues(_Answer):
    delay_ms: Number
    jitter_ms: Number
    loss: Number
    hops: int

    @classmethod
    def of(cls, sums: Iterable[float]) -> Self:
        return cls.model_validate(dict(zip(_Sums._fields, map(_tidy, sums), strict=True)))


class _Sums(NamedTuple):
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    hops: int = 0

    def plus(self, link: LinkValues) -> "_Sums":
        delay, jitter, loss, hops = self
        loss += link["loss"] * (1 - loss)
        return _Sums(delay + link["delay_ms"], jitter + link["jitter_ms"], loss, hops + 1)


def _tidy(number: float) -> float:
    """Drop the last digits, which are only rounding, and a needless fraction."""
    number = float(f"{number:.13g}")
    return int(number) if number.is_integer() else number


class Forest(_Answer):
    cost: Number = Field(description="Of the links between switches.")
    links: list[ForestLink]
    source_of: dict[str, str] = Field(description="Each destination that is served, and by whom.")
    totals: PathValues = Field(description="Over all its links.")
    worst_path: PathValues = Field(description="Each metric's largest value at any destination.")

    @classmethod
    def of(cls, topology: network.Topology, trees: Sequence[route.Tree]) -> Self:
        cost, totals, paths = 0.0, _Sums(), [_Sums()]
        for tree in trees:
            depth = {tree.source.at.dpid: _Sums()}
            for link in tree.links:
                values = topology.values(link.cable)
                cost, totals = cost + values["cost"], totals.plus(values)
                depth[link.dst.dpid] = depth[link.src.dpid].plus(values)
            paths += depth.values()
        return cls(
            cost=_tidy(cost),
            links=[
                ForestLink.along(k, source=tree.source.name) for tree in trees for k in tree.links
            ],
            source_of=route.source_of(trees),
            totals=PathValues.of(totals),
            worst_path=PathValues.of(map(max, zip(*paths, strict=True))),
        )


class Detour(_Answer):
    link: ForestLink
    path: list[Hop]
    keeps_bounds: bool


class Failover(_Answer):
    detours: list[Detour]
    unprotected: list[ForestLink] = Field(description="The links that have no detour.")
    keeps_bounds: bool = Field(description="Whether every detour keeps the session's bounds.")

    @classmethod
    def of(cls, trees: Sequence[route.Tree]) -> Self:
        failover = cls(detours=[], unprotected=[], keeps_bounds=True)
        for tree in trees:
            name = tree.source.name
            failover.unprotected += [ForestLink.along(k, source=name) for k in tree.unprotected]
            for link, path, keeps, _ in tree.detours:
                guarded, hops = ForestLink.along(link, source=name), list(map(Hop.along, path))
                failover.detours.append(Detour(link=guarded, path=hops, keeps_bounds=keeps))
                failover.keeps_bounds &= keeps
        return failover


class Plan(SessionSpec):
    """A session's body, and its route."""

    unreachable: dict[str, str] = Field(description="Why each such destination is not served.")
    forest: Forest
    feed: Forest | None = Field(description="From the origin to the sources in use.")
    failover: Failover | None = Field(description='With protection "link".')

    @classmethod
    def routed(cls, core: Core, spec: SessionSpec, plan: route.Plan, **more: Any) -> Self:
        main, feed = map(plan.route.trees_of, (route.Role.MAIN, route.Role.FEED))
        return cls.model_construct(  # the body has been checked already
            **dict(spec),
            unreachable=plan.unreachable,
            forest=Forest.of(core.topology, main),
            feed=Forest.of(core.topology, feed) if spec.origin else None,
            failover=Failover.of(plan.route.trees) if spec.protection == "link" else None,
            **more,
        )


class TimedPlan(Plan):
    """A session's body, and the route that it would get."""

    took_ms: float


class Change(_Answer):
    at: str
    cause: str
    took_ms: float = Field(description="From the cause to the last switch's confirmation.")


class Counters(_Answer):
    """What has entered the forest at its sources."""

    packets: int
    bytes: int


class Session(Plan):
    """A session's body, its route and its state."""

    id: str
    state: session.State
    created_at: str
    automatic: bool = Field(description="It formed by itself, and ends when its sender is silent.")
    members: list[str] = Field(description="The hosts that have joined, and the router ports.")
    counters: Counters
    last_change: Change | None

    @classmethod
    def of(cls, core: Core, it: session.Session) -> Self:
        joined = {*it.plan.route.source_of, *it.plan.unreachable} if it.spec.igmp else set()
        return cls.routed(
            core,
            it.spec,
            it.plan,
            **{name: getattr(it, name) for name in ("id", "state", "created_at", "automatic")},
            members=sorted(joined.difference(it.spec.destinations)),
            counters=Counters(packets=it.packets, bytes=it.bytes),
            last_change=it.last_change and Change(**it.last_change._asdict()),
        )


class SessionPage(_Answer):
    sessions: list[Session]
    next: str | None = Field(description="The cursor of the next page, if there is one.")


class Directions(_Answer):
    forward: float = Field(description="From src to dst.")
    backward: float


class Link(Hop):
    """A cable. Its values hold for both directions."""

    cost: float
    delay_ms: float
    jitter_ms: float
    loss: float
    capacity_mbps: float | None
    drained: bool
    set: list[str] = Field(description="The values that were set, and are not measured.")
    load_mbps: Directions
    reserved_mbps: Directions
    sessions: int = Field(description="How many have their stream or a detour on it.")

    @classmethod
    def of(cls, core: Core, cable: names.Link) -> Self:
        topology, load, kbps = (
            core.topology,
            core.topology.load_mbps,
            core.reservations.reserved_kbps,
        )
        return cls.along(
            cable,
            **topology.values(cable),
            set=sorted(topology.set_values(cable)),
            load_mbps=Directions(forward=load(cable.src), backward=load(cable.dst)),
            reserved_mbps=Directions(forward=kbps[cable] / 1e3, backward=kbps[cable.reverse] / 1e3),
            sessions=len(core.reservations.using(cable)),
        )


class SwitchPort(_Answer):
    number: int
    name: str
    up: bool
    role: PortRole | None = Field(description="In flooding. A new port has none while it listens.")


class Switch(_Answer):
    dpid: Dpid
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
            ports=[
                SwitchPort(number=n, name=name, up=up, role=switch.confirmed_roles.get(n))
                for n, name, up, *_ in ports
            ],
            groups=able.all_groups,
            failover_groups=able.failover_groups,
            meters=able.meters,
        )


class Host(_Answer):
    """A MAC address in a VLAN. It has an entry for each of its IPv4 addresses."""

    ip: str | None
    ipv6: list[str]
    mac: str
    vlan: int | None
    dpid: Dpid
    port: int
    up: bool


class Topology(_Answer):
    switches: list[Switch]
    links: list[Link]
    hosts: list[Host]

    @classmethod
    def of(cls, core: Core) -> Self:
        topology = core.topology
        return cls(
            switches=[Switch.of(topology.switches[dpid]) for dpid in sorted(topology.switches)],
            links=[Link.of(core, cable) for cable in sorted(topology.links)],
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
                if host.at.dpid in topology.switches
                for ip in host.addresses_of(ipv6=False) or (None,)
            ],
        )


class Algorithm(_Answer):
    name: str
    summary: str
    options: list[str]


class Algorithms(_Answer):
    algorithms: list[Algorithm]


class Health(_Answer):
    status: Literal["ok", "read-only"] = Field(description="Read-only without an etcd quorum.")
    version: str
    role: Literal["leader", "follower"] = Field(description="A lone controller is the leader.")
    switches: int = Field(description="That are connected to this controller.")
    leader: str | None = Field(None, description="In a cluster, the address of its leader.")


class Problem(BaseModel):
    """An error, after RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    errors: dict[str, str] = Field({}, description="What is wrong with each field at fault.")
    destination: str | None = Field(None, description="That cannot be served, if one is to blame.")
    metric: str | None = None
    bound: float | None = None
    best: float | None = Field(None, description="The best value of the metric that any path has.")
