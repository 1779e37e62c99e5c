"""The result of packing."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from treecast.algorithms.forest import Forest
from treecast.algorithms.packing.assignment import Assignment
from treecast.algorithms.validation import validate

Direction = tuple[Hashable, ...]  # (tail, head), and in a multigraph the link's key


class Packing:
    """Forests for many demands. ``pack`` makes these. Attributes:

    stripes
        For each demand, a list of ``(share, Forest)``, largest share first. They add up to 1.
    congestion
        The largest load / capacity over all link directions.
    lower_bound
        Proven: no packing has less congestion, however many stripes it has.
    cost
        The sum of size × share × the forest's cost.
    utilization
        Load / capacity of each link direction that has a load, by ``(tail, head)``, or in a
        multigraph by ``(tail, head, key)``.
    baseline
        The ``Packing`` in which each demand has the cheapest forest found for it alone.
    """

    def __init__(
        self, assignment: Assignment, lower_bound: float, baseline: Assignment | None = None
    ) -> None:
        problem = assignment.problem
        self._assignment, self._baseline = assignment, baseline
        self.stripes: list[list[tuple[float, Forest]]] = [[] for _ in problem.demands]
        for demand, share, arcs in sorted(assignment.stripes, key=lambda stripe: -stripe.share):
            request = problem.demands[demand]
            forest = Forest(request, "pack", validate(request, arcs), None)
            self.stripes[demand].append((float(share), forest))
        for stripes, most in zip(self.stripes, problem.stripes, strict=True):
            assert 0 < len(stripes) <= most and stripes[-1][0] > 0
            assert math.isclose(sum(share for share, _ in stripes), 1)
        self.congestion = assignment.congestion
        self.cost = assignment.cost
        # A bound that is met differs from the congestion only by the room left for rounding.
        met = math.isclose(lower_bound, self.congestion, rel_tol=1e-11)
        self.lower_bound = self.congestion if met else lower_bound

    def __repr__(self) -> str:
        return (
            f"<Packing of {len(self.stripes)} demands in {sum(map(len, self.stripes))} stripes: "
            f"congestion {self.congestion:g}, at least {self.lower_bound:g}>"
        )

    @cached_property
    def baseline(self) -> "Packing":
        return self if self._baseline is None else Packing(self._baseline, self.lower_bound)

    @cached_property
    def utilization(self) -> dict[Direction, float]:
        network, values = self._assignment.problem.network, self._assignment.utilization
        arcs, names = network.arcs, network.nodes
        found = {}
        for arc in np.flatnonzero(values).tolist():
            key = () if network.keys is None else (network.keys[arcs.link[arc]],)
            found[names[arcs.tail[arc]], names[arcs.head[arc]], *key] = float(values[arc])
        return found
