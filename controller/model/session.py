"""A session: what was asked for, and where it stands."""

import asyncio
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from treecast.controller.model.route import Demand, Forest, Plan, Route
from treecast.controller.model.specs import SessionSpec

State = Literal["active", "degraded", "pending"]


class Placement(NamedTuple):
    """All that decides a session's rules and reservations."""

    route: Route = Route()
    kbps: int | None = None
    elastic: bool = False  # it reserves nothing, and is expected to send as fast as it can

    @classmethod
    def of(cls, spec: SessionSpec, route: Route) -> "Placement":
        return cls(route, kbps_of(spec), spec.avoids_load and not spec.bandwidth_mbps)

    def kbps_of(self, forest: Forest) -> int | None:
        return self.kbps and share_of(self.kbps, forest.share)


class Change(NamedTuple):
    at: str
    cause: str
    took_ms: float


class Reading(NamedTuple):
    """The counters of one source's flow, for one stripe."""

    packets: int = 0
    bytes: int = 0
    heard_at: float = 0.0  # when they last grew
    mbps: float = 0.0  # up to ``rated_at``, when the bytes stood at ``rated_bytes``
    rated_at: float = 0.0
    rated_bytes: int = 0


class IdempotencyKey(NamedTuple):
    """What tells a retried create from another that reuses its ``Idempotency-Key``."""

    key: str
    digest: str


def kbps_of(spec: SessionSpec) -> int | None:
    return round(spec.bandwidth_mbps * 1000) if spec.bandwidth_mbps else None


def share_of(kbps: int, share: float) -> int:
    """Round down, so that stripes which fill their links exactly still fit."""
    return max(1, int(kbps * share + 1e-6))


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(eq=False, slots=True)
class Session:
    id: str
    spec: SessionSpec
    placement: Placement = field(default_factory=Placement)
    created_at: str = field(default_factory=timestamp)
    automatic: bool = False
    idempotency: IdempotencyKey | None = None

    # What is reported: ``placement`` less its branches behind switches that are not connected.
    plan: Plan = field(default_factory=lambda: Plan(Route(), {}))
    demand: Demand | None = None  # that the plan was made for
    last_change: Change | None = None
    packets: int = 0
    bytes: int = 0
    readings: dict[tuple[str, str], Reading] = field(default_factory=dict)  # by group and source
    silent: frozenset[str] = frozenset()  # sources that have stopped while another sends

    exists: bool = False  # from when it is confirmed to when it is deleted
    installed: bool = True  # false from a restart until its rules have been adopted
    unconfirmed_since: float | None = None  # that all of its route still works
    proposed: SessionSpec | None = None  # by a request in progress
    editing: asyncio.Lock = field(default_factory=asyncio.Lock)  # held through a request
    moving: asyncio.Lock = field(default_factory=asyncio.Lock)  # held while its rules change

    def __str__(self) -> str:
        name = f" {self.spec.name!r}" if self.spec.name else ""
        return f"session {self.id}{name} on {self.spec.address}"

    def heard_at(self, source: str | None = None) -> float:
        """Return when the source, or any, was last seen to send."""
        times = (r.heard_at for (_, name), r in self.readings.items() if source in (None, name))
        return max(times, default=0.0)

    @property
    def state(self) -> State:
        if not self.installed:
            return "pending"
        return "degraded" if self.plan.unreachable else "active"
