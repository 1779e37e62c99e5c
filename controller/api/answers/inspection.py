"""Events, groups and traces."""

from typing import Self

from pydantic import Field

from treecast.controller.api.answers.base import Answer, Dpid, LinkId
from treecast.controller.core import Core
from treecast.controller.inspection import trace, walk
from treecast.controller.model.events import Kind
from treecast.controller.model.names import dpid_text


class Event(Answer):
    id: int = Field(description="Later events have higher ones.")
    at: str
    kind: Kind
    detail: str = Field(description="What happened, and why.")
    session: str | None
    name: str | None = Field(description="The session's name, or else its group.")
    link: LinkId | None = Field(description="That it is about, or that caused it.")
    switch: Dpid | None
    by: str | None = Field(description="Who asked: an address, after the From header if one came.")


class EventPage(Answer):
    events: list[Event]
    next: str | None = Field(description="The next page's `cursor`, or its `after`.")


class Group(Answer):
    group: str
    vlan: int | None
    senders: list[str]
    uncarried: list[str] = Field(description="The senders that are in no session.")
    members: list[str] = Field(description="Destinations, and hosts that have joined.")
    sessions: list[str]


class Groups(Answer):
    groups: list[Group]

    @classmethod
    def of(cls, core: Core, lacking: bool) -> Self:
        found = sorted(
            core.groups.all(lacking).items(), key=lambda each: (each[0].ip, each[0].vlan or 0)
        )
        groups = [
            Group(
                group=address.ip,
                vlan=address.vlan,
                senders=list(it.senders),
                uncarried=it.uncarried,
                members=list(it.members),
                sessions=it.sessions,
            )
            for address, it in found
        ]
        return cls(groups=groups)


class TraceHop(Answer):
    """A switch, and the flow that takes the packets there."""

    dpid: Dpid
    in_port: int
    out_port: int | None
    priority: int | None
    cookie: str | None
    packets: int | None
    packets_per_s: float | None
    meter_dropped: int

    @classmethod
    def of(cls, step: walk.Step, rate: float | None) -> Self:
        flow = step.flow
        return cls(
            dpid=dpid_text(step.at.dpid),
            in_port=step.at.number,
            out_port=step.out_port,
            priority=flow.entry.key.priority if flow else None,
            cookie=hex(flow.entry.cookie) if flow else None,
            packets=flow.packets if flow else None,
            packets_per_s=rate,
            meter_dropped=step.dropped,
        )


class Trace(Answer):
    delivered: bool = Field(description="The whole stream leaves by the host's port.")
    reason: str | None = Field(description="If not, the first thing wrong, and the remedy.")
    session: str | None
    source: str | None
    hops: list[TraceHop]

    @classmethod
    def of(cls, it: trace.Trace) -> Self:
        return cls(
            delivered=it.reason is None,
            reason=it.reason,
            session=it.session.id if it.session else None,
            source=it.source,
            hops=[TraceHop.of(*each) for each in it.steps],
        )
