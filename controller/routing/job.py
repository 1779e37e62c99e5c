"""What a routing worker is asked, and what it answers."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.controller.model.names import Address, Link
from treecast.controller.model.route import Demand, Failure, Plan, Route

METRICS = ("cost", "delay_ms", "jitter_ms", "loss")
COLUMNS = (*METRICS, "capacity_mbps", "drained", "up")  # an unknown capacity is infinite


class Wiring(NamedTuple):
    """Switches and cables, some of which may be down. Plain tuples pickle ten times as fast."""

    switches: list[int]
    cables: list[tuple[int, int, int, int]]  # dpid and port of each end


class Difference(NamedTuple):
    rows: Ints
    values: Floats
    without_failover: frozenset[int]


class Snapshot(NamedTuple):
    """The network at one moment."""

    wiring: Wiring
    table: Floats  # cables by COLUMNS
    without_failover: frozenset[int]  # switches that have no fast-failover groups

    def since(self, earlier: "Snapshot | None") -> "Snapshot | Difference | None":
        """Return what a worker that has the earlier snapshot needs."""
        if earlier is self:
            return None
        if earlier is None or earlier.wiring is not self.wiring:
            return self
        rows = np.flatnonzero((self.table != earlier.table).any(axis=1)).astype(np.int32)
        return Difference(rows, self.table[rows], self.without_failover)

    def after(self, difference: Difference) -> "Snapshot":
        table = self.table.copy()
        table[difference.rows] = difference.values
        return Snapshot(self.wiring, table, difference.without_failover)


class Loads(NamedTuple):
    """What others send on the link directions that are not idle."""

    directions: Ints  # twice a cable's row, and one more for the way back
    mbps: Floats  # reserved or measured, whichever is more
    elastic: Floats  # the shares of the sessions that send as fast as they can


class Bandwidth(NamedTuple):
    """What a session reserves, and what is left on the links that may have too little."""

    kbps: int = 0
    free_mbps: dict[Link, float] = {}  # noqa: RUF012
    spare_mbps: dict[Link, dict[Failure, float]] = {}  # noqa: RUF012  # of that, for detours
    takes_spare: bool = True  # a stream that is cut off comes before another's detour


class Goal(NamedTuple):
    """What makes a forest valid, and one better than another."""

    algorithm: str = "auto"
    path_bounds: dict[str, Any] = {}  # noqa: RUF012
    tree_bounds: dict[str, Any] = {}  # noqa: RUF012
    objective: str = "cost"
    time_limit: float | None = None
    seed: int = 0
    options: dict[str, Any] = {}  # noqa: RUF012
    destination_bounds: dict[str, Any] = {}  # noqa: RUF012
    avoids_load: bool = False  # which comes before the objective
    from_origin: bool = False
    # By source: the cost, and the additive share of each path bound, that is spent before it.
    offsets: dict[str, dict[str, float]] = {}  # noqa: RUF012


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
    groups: list[Address]  # one for each stripe that it may have
    backup_group: Address
    demand: Demand
    goal: Goal
    current: Route
    required: frozenset[str]  # destinations without which there is no answer but an error
    protection: str
    bandwidth: Bandwidth
    loads: Loads | None
    drift: float
    avoided: frozenset[int] = frozenset()  # switches that can be given no new rule


class JointJob(NamedTuple):
    """Sessions that are to be packed together. Loads and bandwidth leave them all out."""

    jobs: list[Job]
    sending: list[bool]  # whose stripes must keep their shares and their sources
    loads: Loads | None
    bandwidth: Bandwidth


class JointPlan(NamedTuple):
    before: float  # the congestion
    after: float
    moves: list[tuple[int, Plan]]  # of the jobs at these positions, in an order that always fits
