"""The shapes of the API's answers."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from treecast.controller import names
from treecast.controller.sessions.session import State
from treecast.controller.specs import SessionSpec

Dpid = Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
LinkId = Annotated[str, Field(pattern=names.LINK)]


class _Answer(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Hop(_Answer):
    """A link, in the direction in which packets cross it."""

    id: LinkId
    src: Dpid
    src_port: int
    dst: Dpid
    dst_port: int


class ForestLink(Hop):
    source: str = Field(description="The host whose packets it carries.")


class PathValues(_Answer):
    delay_ms: float
    jitter_ms: float
    loss: float
    hops: int


class Forest(_Answer):
    cost: float = Field(description="Of the links between switches.")
    links: list[ForestLink]
    source_of: dict[str, str] = Field(description="Each destination that is served, and by whom.")
    totals: PathValues = Field(description="Over all its links.")
    worst_path: PathValues = Field(description="Each metric's largest value at any destination.")


class Detour(_Answer):
    link: ForestLink
    path: list[Hop]
    keeps_bounds: bool


class Failover(_Answer):
    detours: list[Detour]
    unprotected: list[ForestLink] = Field(description="The links that have no detour.")
    keeps_bounds: bool = Field(description="Whether every detour keeps the session's bounds.")


class Plan(SessionSpec):
    """A session's body, and its route."""

    unreachable: dict[str, str] = Field(description="Why each such destination is not served.")
    forest: Forest
    feed: Forest | None = Field(description="From the origin to the sources in use.")
    failover: Failover | None = Field(description='With protection "link".')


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
    state: State
    created_at: str
    automatic: bool = Field(description="It formed by itself, and ends when its sender is silent.")
    members: list[str] = Field(description="The hosts that have joined by IGMP.")
    counters: Counters
    last_change: Change | None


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


class SwitchPort(_Answer):
    number: int
    name: str
    up: bool


class Switch(_Answer):
    dpid: Dpid
    ports: list[SwitchPort]
    groups: bool = Field(description="Whether it replicates by ALL groups.")
    failover_groups: bool
    meters: bool


class Host(_Answer):
    ip: str | None
    mac: str
    dpid: Dpid
    port: int
    up: bool


class Topology(_Answer):
    switches: list[Switch]
    links: list[Link]
    hosts: list[Host]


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
