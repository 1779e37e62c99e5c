"""The flow table: one hash table for each mask in use."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tests.fake.match import Match
from tests.fake.wire import ANY, Actions, Instructions


@dataclass(slots=True, eq=False, repr=False)
class Flow:
    priority: int
    match: Match
    instructions: Instructions
    cookie: int
    idle_timeout: int
    hard_timeout: int
    flags: int
    added: float
    used: float
    packet_count: int = 0
    byte_count: int = 0

    @property
    def actions(self) -> Actions:
        return self.instructions.actions

    @property
    def meter(self) -> int | None:
        return self.instructions.meter

    def __repr__(self) -> str:
        """Everything but the counters and the age, so equal rules read the same."""
        return (
            f"Flow(priority={self.priority}, match={self.match.fields()}, "
            f"actions={[tuple(action) for action in self.actions]}, meter={self.meter}, "
            f"cookie={self.cookie:#x}, idle_timeout={self.idle_timeout}, "
            f"hard_timeout={self.hard_timeout}, flags={self.flags})"
        )


class Filter(NamedTuple):
    """What a request asks of a flow besides its match."""

    cookie: int
    cookie_mask: int
    out_port: int = ANY
    out_group: int = ANY

    def passes(self, flow: Flow) -> bool:
        return (
            not (flow.cookie ^ self.cookie) & self.cookie_mask
            and (self.out_port == ANY or ("output", self.out_port) in flow.actions)
            and (self.out_group == ANY or ("group", self.out_group) in flow.actions)
        )


class FlowTable:
    def __init__(self) -> None:
        self._by_mask: dict[int, dict[int, list[Flow]]] = {}  # highest priority first
        self._count = 0
        self.timed: dict[Flow, None] = {}  # the flows that have a timeout, oldest first

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Flow]:
        for by_value in self._by_mask.values():
            for flows in by_value.values():
                yield from flows

    def lookup(self, key: int) -> Flow | None:
        best = None
        for mask, by_value in self._by_mask.items():
            flows = by_value.get(key & mask)
            if flows and (best is None or flows[0].priority > best.priority):
                best = flows[0]
        return best

    def find(self, match: Match, priority: int) -> Flow | None:
        for flow in self._by_mask.get(match.mask, {}).get(match.value, ()):
            if flow.priority == priority:
                return flow
        return None

    def select(self, match: Match, wanted: Filter, priority: int | None = None) -> list[Flow]:
        """The flows that a request names; it is strict if it has a priority."""
        if priority is None:
            return [flow for flow in self if wanted.passes(flow) and match.covers(flow.match)]
        flow = self.find(match, priority)
        return [flow] if flow and wanted.passes(flow) else []

    def add(self, flow: Flow) -> None:
        flows = self._by_mask.setdefault(flow.match.mask, {}).setdefault(flow.match.value, [])
        flows.append(flow)
        flows.sort(key=lambda each: -each.priority)
        self._count += 1
        if flow.idle_timeout or flow.hard_timeout:
            self.timed[flow] = None

    def remove(self, flow: Flow) -> None:
        value, mask = flow.match
        by_value = self._by_mask[mask]
        by_value[value].remove(flow)
        if not by_value[value]:
            del by_value[value]
        if not by_value:
            del self._by_mask[mask]
        self._count -= 1
        self.timed.pop(flow, None)
