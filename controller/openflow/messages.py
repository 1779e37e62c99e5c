"""What the controller and a switch say to each other, free of any framework."""

from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from treecast.controller.openflow.rules import CONTROLLER, Entry, Group, Key, Match, Meter


@dataclass(slots=True)  # a frozen one takes three times as long to make
class AddFlow:
    """Adds a flow, or atomically replaces the one with the same key."""

    entry: Entry
    idle_timeout: int = 0
    hard_timeout: int = 0


@dataclass(frozen=True, slots=True)
class DeleteFlow:
    entry: Entry


@dataclass(frozen=True, slots=True)
class DeleteFlows:
    """Deletes the flows with this cookie that are within the match and use the port."""

    cookie: int
    match: Match = ()
    out_port: int | None = None


@dataclass(frozen=True, slots=True)
class AddGroup:
    id: int
    group: Group


@dataclass(frozen=True, slots=True)
class DeleteGroup:
    id: int


@dataclass(frozen=True, slots=True)
class AddMeter:
    id: int
    meter: Meter


@dataclass(frozen=True, slots=True)
class DeleteMeter:
    id: int


@dataclass(frozen=True, slots=True)
class PacketOut:
    frame: bytes
    ports: Sequence[int]
    in_port: int = CONTROLLER


@dataclass(frozen=True, slots=True)
class SetRole:
    """A switch refuses a generation older than one that it has seen, and a slave's changes."""

    master: bool
    generation: int


@dataclass(frozen=True, slots=True)
class AskRole:
    """Changes nothing. The switch answers with a ``RoleReply``."""


Command = (
    AskRole
    | SetRole
    | AddFlow
    | DeleteFlow
    | DeleteFlows
    | AddGroup
    | DeleteGroup
    | AddMeter
    | DeleteMeter
    | PacketOut
)


class Query(Enum):
    """What a switch can be asked, and what each item of its answer is."""

    PORTS = auto()  # PortState
    PORT_BYTES = auto()  # (port, bytes sent)
    PORT_ARRIVALS = auto()  # (port, packets received)
    FLOWS = auto()  # Entry, of Treecast's reconciled flows
    UNICAST_FLOWS = auto()  # bytes, unread
    ROLE_FLOWS = auto()  # Entry, of those that record the ports' roles
    INGRESS_COUNTS = auto()  # (Key, packets, bytes)
    ALL_FLOWS = auto()  # (Entry, packets), of whatever application, in the first table
    METER_DROPS = auto()  # (id, packets dropped)
    GROUPS = auto()  # (id, Group)
    METERS = auto()  # (id, Meter or None)
    GROUP_FEATURES = auto()  # (ALL groups, fast-failover groups, chaining)
    METER_FEATURES = auto()  # (highest id of a meter that drops, by kbit/s, by packets)


class PortState(NamedTuple):
    number: int
    name: str
    up: bool
    speed_mbps: float | None
    live: bool = True  # as the switch reports it; many never do


class PortChanged(NamedTuple):
    state: PortState
    deleted: bool


class PacketIn(NamedTuple):
    port: int
    frame: bytes
    cookie: int  # of the flow that sent it


class FlowRemoved(NamedTuple):
    key: Key


class RoleReply(NamedTuple):
    generation: int  # the newest that the switch has seen


Event = PortChanged | PacketIn | FlowRemoved | RoleReply
Answer = list[Any] | None  # to a query: ``None`` if the switch does not support it


class Channel(Protocol):
    """The way to one switch. Waiting on one that has gone raises ``SwitchError``."""

    dpid: int

    def post(self, commands: Sequence[Command]) -> None:
        """Send commands without waiting for anything."""

    def commit(self, commands: Sequence[Command]) -> Awaitable[dict[int, str]]:
        """Send commands and a barrier; return the switch's errors by the commands' positions."""

    async def ask(self, query: Query) -> Answer: ...

    def ask_all(self, queries: Sequence[Query]) -> Awaitable[list[Answer]]:
        """Ask one or more questions in one round trip."""

    def close(self) -> None:
        """Hang up. The switch will call again."""
