"""What a routing worker is asked, and what it answers."""

from enum import Enum, auto
from typing import Any, NamedTuple

from treecast.controller.model.names import Address, Link
from treecast.controller.model.route import Demand, Route

METRICS = ("cost", "delay_ms", "jitter_ms", "loss")


class Snapshot(NamedTuple):
    """The network at one moment, in plain tuples, which pickle ten times as fast as named ones."""

    switches: list[int]
    cables: list[tuple[int, int, int, int]]  # dpid and port of each end
    values: list[tuple[float, ...]]  # each cable's METRICS
    drained: list[int]  # positions in ``cables``
    without_failover: frozenset[int]  # switches that have no fast-failover groups


class Goal(NamedTuple):
    """What makes a forest valid, and one better than another."""

    algorithm: str = "auto"
    path_bounds: dict[str, Any] = {}  # noqa: RUF012
    tree_bounds: dict[str, Any] = {}  # noqa: RUF012
    objective: str = "cost"
    time_limit: float | None = None
    seed: int = 0
    options: dict[str, Any] = {}  # noqa: RUF012


class Mode(Enum):
    FRESH = auto()  # by the session's algorithm, as if there were no current route
    REBUILD = auto()  # the same, but destinations keep their sources if they can
    REPAIR = auto()  # keep what works, and graft the rest, quickly
    RECHECK = auto()  # the same, but a path that is now over a bound does not count as working
    IMPROVE = auto()  # rebuild, if that serves more destinations or is cheaper by ``drift``

    @property
    def is_quick(self) -> bool:
        return self in (Mode.REPAIR, Mode.RECHECK)


class Job(NamedTuple):
    mode: Mode
    group: Address
    demand: Demand
    goal: Goal
    current: Route
    required: frozenset[str]  # destinations without which there is no answer but an error
    protect: bool
    bandwidth_mbps: float
    free_mbps: dict[Link, float]  # of the links that may lack bandwidth
    drift: float
    avoided: frozenset[int] = frozenset()  # switches that can be given no new rule
