"""Forests given to demands, the load that they make, and the best such assignment so far."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.packing.problem import PackingProblem

EQUAL = 1 + 1e-9  # values within this factor differ only by rounding


class Stripe(NamedTuple):
    demand: int
    share: float
    arcs: Ints  # sorted


class Assignment:
    """Stripes, and each arc's utilization: its load over its capacity."""

    def __init__(self, problem: PackingProblem, stripes: Iterable[Stripe] = ()) -> None:
        self.problem = problem
        self.stripes = list(stripes)
        arcs = np.concatenate([np.empty(0, np.int32), *(stripe.arcs for stripe in self.stripes)])
        sizes = (
            np.repeat(list(map(self.size, self.stripes)), [len(s.arcs) for s in self.stripes])
            if len(arcs)
            else None
        )
        load = problem.background + np.bincount(arcs, sizes, len(problem.capacity))
        self.utilization: Floats = load / problem.capacity

    def copy(self) -> "Assignment":
        return Assignment(self.problem, self.stripes)

    def size(self, stripe: Stripe) -> float:
        return stripe.share * self.problem.sizes[stripe.demand]

    def step(self, stripe: Stripe) -> Floats:
        """Return what the stripe would add to the utilization of each arc."""
        return self.size(stripe) / self.problem.capacity

    def add_load(self, stripe: Stripe, sign: int = 1) -> None:
        self.utilization[stripe.arcs] += (
            sign * self.size(stripe) / self.problem.capacity[stripe.arcs]
        )

    def lift(self, position: int) -> Stripe:
        """Take a stripe's load off the network, until ``place`` puts it back."""
        self.add_load(self.stripes[position], -1)
        return self.stripes[position]

    def place(self, position: int, arcs: Ints) -> None:
        self.stripes[position] = self.stripes[position]._replace(arcs=arcs)
        self.add_load(self.stripes[position])

    @property
    def congestion(self) -> float:
        return float(self.utilization.max(initial=0.0))

    def cost_of(self, stripe: Stripe) -> float:
        return self.size(stripe) * float(
            self.problem.demands[stripe.demand].cost[stripe.arcs].sum()
        )

    @property
    def cost(self) -> float:
        return math.fsum(map(self.cost_of, self.stripes))

    def merged(self) -> "Assignment":
        """Return the same with a demand's equal forests made one stripe, and its sums made anew."""
        found: dict[tuple[int, bytes], Stripe] = {}
        for stripe in self.stripes:
            key = stripe.demand, stripe.arcs.tobytes()
            found[key] = (
                stripe._replace(share=stripe.share + found[key].share) if key in found else stripe
            )
        return Assignment(self.problem, found.values())

    def split(self, parts: int) -> "Assignment":
        """Return whole forests cut into so many equal parts, or as many as their demand allows."""
        pieces = []
        for stripe in self.stripes:
            count = min(parts, self.problem.stripes[stripe.demand])
            pieces += [stripe._replace(share=stripe.share / count)] * count
        return Assignment(self.problem, pieces)


class Incumbent:
    """The best assignment offered, by congestion, then cost, then the number of stripes."""

    def __init__(self, first: Assignment) -> None:
        self.best = first.merged()
        self.congestion, self._cost = self.best.congestion, self.best.cost
        self.lower_bound = 0.0

    def offer(self, assignment: Assignment) -> None:
        if assignment.congestion > self.congestion * EQUAL:
            return
        rival = assignment.merged()
        ours = self.congestion, self._cost, len(self.best.stripes)
        theirs = rival.congestion, rival.cost, len(rival.stripes)
        for our, their in zip(ours, theirs, strict=True):
            if their > our * EQUAL:
                return
            if our > their * EQUAL:
                self.best, self.congestion, self._cost = rival, *theirs[:2]
                return

    def within(self, gap: float) -> bool:
        """Say whether no assignment can have less congestion by more than this share."""
        return self.congestion <= self.lower_bound * (1 + gap) * EQUAL


def softmax(utilization: Floats, scale: float, sharpness: float) -> Floats:
    """Return weights that fall by a factor of e for each ``scale / sharpness`` below the peak."""
    return np.exp(np.maximum((utilization - utilization.max()) * (sharpness / scale), -40.0))
