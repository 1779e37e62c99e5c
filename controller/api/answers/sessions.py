"""Sessions and plans."""

from typing import Any, Self

from pydantic import Field, model_validator

from treecast.controller.api.answers.base import Answer
from treecast.controller.api.answers.routes import Failover, Forest, Redundancy, Stripe
from treecast.controller.core import Core
from treecast.controller.model import route, session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.sessions.rebalance import Outcome


class Plan(SessionSpec):
    """A session's body, and its route."""

    unreachable: dict[str, str] = Field(description="Why each such destination is not served.")
    forest: Forest = Field(description="With several stripes, the first one's.")
    stripes: list[Stripe]  # type: ignore[assignment]
    max_stripes: int = Field(description="The body's `stripes`.")
    feed: Forest | None = Field(description="From the origin to the sources in use.")
    failover: Failover | None = Field(description='With protection "link" or "node".')
    backup: Forest | None = Field(description='With protection "dual": the second copy.')
    redundancy: Redundancy | None = Field(description='With protection "dual".')

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        return self  # that was done for the body, whose ``stripes`` is a number

    @classmethod
    def routed(
        cls,
        core: Core,
        spec: SessionSpec,
        plan: route.Plan,
        instead_of: session.Session | None,
        **more: Any,
    ) -> Self:
        topology, placement = core.topology, session.Placement.of(spec, plan.route)
        stripes, dual, failover = Stripe.all_of(core, placement), spec.protection == "dual", None
        if spec.has_detours:
            fitting = core.reservations.fitting_detours(instead_of, placement, core.capacities())
            failover = Failover.of(placement, fitting)

        def forest(role: route.Role) -> Forest:
            return Forest.of(topology, plan.route.trees_of(role))

        body: dict[str, Any] = dict(spec) | {"stripes": stripes, "max_stripes": spec.stripes}
        return cls.model_construct(  # the body has been checked already
            **body,
            unreachable=plan.unreachable,
            forest=stripes[0].forest,
            feed=forest(route.Role.FEED) if spec.origin else None,
            failover=failover,
            backup=forest(route.Role.BACKUP) if dual else None,
            redundancy=Redundancy.of(topology, plan.route) if dual else None,
            **more,
        )


class TimedPlan(Plan):
    """A session's body, and the route that it would get."""

    took_ms: float


class Change(Answer):
    at: str
    cause: str
    took_ms: float = Field(description="From the cause to the last switch's confirmation.")


class Counters(Answer):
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
    silent_sources: list[str] = Field(description="Set aside after source_timeout_s.")
    counters: Counters
    last_change: Change | None

    @classmethod
    def of(cls, core: Core, it: session.Session) -> Self:
        joined = {*it.plan.route.source_of, *it.plan.unreachable} if it.spec.igmp else set()
        return cls.routed(
            core,
            it.spec,
            it.plan,
            it,
            **{name: getattr(it, name) for name in ("id", "state", "created_at", "automatic")},
            members=sorted(joined.difference(it.spec.destinations)),
            silent_sources=sorted(it.silent),
            counters=Counters(packets=it.packets, bytes=it.bytes),
            last_change=it.last_change and Change(**it.last_change._asdict()),
        )


class SessionPage(Answer):
    sessions: list[Session]
    next: str | None = Field(description="The cursor of the next page, if there is one.")


class Rebalanced(Answer):
    """Congestion is the share of its capacity that the sessions' busiest link carries.

    If none of them has a bandwidth, it is that link's seconds for a megabit of each session.
    """

    dry_run: bool
    sessions: list[str] = Field(description="Those that were packed together.")
    moved: list[str] = Field(description="In the order of their moves.")
    congestion_before: float
    congestion_after: float = Field(description="As planned.")
    complete: bool = Field(description="False if a change meanwhile stopped the moves halfway.")

    @classmethod
    def of(cls, outcome: Outcome, dry_run: bool) -> Self:
        return cls(
            dry_run=dry_run,
            sessions=[each.id for each in outcome.sessions],
            moved=[each.id for each in outcome.moved],
            congestion_before=outcome.before,
            congestion_after=outcome.after,
            complete=outcome.complete,
        )
