"""Column generation: the master's dual prices become link weights for the next forests."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.packing.assignment import Incumbent
from treecast.algorithms.packing.bounds import Prover
from treecast.algorithms.packing.master import NEGLIGIBLE, Master, Unsolved
from treecast.algorithms.packing.routing import Router

_GAIN = 1 - 1e-6  # a forest is of use if its price is below this share of its demand's threshold
_MEMORY = 0.8  # of the smoothed prices, from one round to the next
_CLOSE = 1.001  # times the programme's own congestion
_ATTEMPTS = 40  # to round its solution, in a row and in vain


class ColumnGeneration:
    def __init__(self, router: Router, prover: Prover, incumbent: Incumbent) -> None:
        self._router, self._prover, self._incumbent = router, prover, incumbent
        self._problem, self._budget = router.problem, router.budget
        self.master = Master(incumbent.best, router.budget)
        self._everyone = range(len(self._problem.demands))
        self._for_cost = False
        self._smoothed = np.zeros(len(self._problem.capacity))

    def relax(self) -> None:
        """Lower the congestion with any number of stripes, and raise the lower bound to it."""
        with suppress(Unsolved):
            self._generate(self._everyone, proving=True)

    def limit_stripes(self) -> None:
        """Round to the stripes allowed; then let a few demands at a time choose anew."""
        master, incumbent, rng = self.master, self._incumbent, self._router.rng
        with suppress(Unsolved):
            master.solve()
            goal, failures = master.congestion * _CLOSE, 0
            self._drop_smallest()
            kept, least = master.open, master.congestion
            while incumbent.congestion > goal and failures < _ATTEMPTS:
                freed = rng.permutation(len(self._everyone))[: rng.integers(1, 4)].tolist()
                master.open_only(self._padded(kept) | np.isin(master.owners, freed))
                self._generate(freed, rounds=2)
                self._drop_smallest(noise=1.0)
                failures = 0 if master.congestion * _CLOSE < least else failures + 1
                if master.congestion <= least * (1 + 1e-9):
                    kept, least = master.open, master.congestion

    def cheapen(self) -> None:
        """Lower the cost at the incumbent's congestion."""
        master, best = self.master, self._incumbent.best
        self._for_cost = True
        used = master.add_all(best.stripes)
        master.cap(best)
        with suppress(Unsolved):
            master.open_only(np.isin(np.arange(len(master.forests)), used))
            self._drop_smallest()
            master.open_only(np.ones(len(master.forests), np.bool_))
            with self._budget.stage(0.6), suppress(Unsolved):
                self._generate(self._everyone)
            for noise in (0.0, 1.0, 1.0):
                master.open_only(np.ones(len(master.forests), np.bool_))
                self._drop_smallest(noise)
                if master.congestion <= best.congestion * (1 + 1e-9):
                    break

    def _padded(self, marks: np.ndarray) -> np.ndarray:
        return np.append(marks, np.zeros(len(self.master.forests) - len(marks), np.bool_))

    def _generate(
        self, demands: Sequence[int], rounds: int = 10_000, proving: bool = False
    ) -> None:
        master, incumbent = self.master, self._incumbent
        for _ in range(rounds):
            master.solve()
            if not self._for_cost and master.congestion <= incumbent.lower_bound * (1 + 1e-7):
                return
            prices, thresholds = master.prices()
            if not self._for_cost:
                self._smoothed = _MEMORY * self._smoothed + (1 - _MEMORY) * prices
            found = [self._price(demand, prices, thresholds[demand]) for demand in demands]
            if proving:
                bound = self._prover.from_least(prices, np.array([least for _, least in found]))
                incumbent.lower_bound = max(incumbent.lower_bound, bound)
            if not any(added for added, _ in found):
                doubtful = [
                    d
                    for d, (_, least) in zip(demands, found, strict=True)
                    if least < thresholds[d] * _GAIN
                ]
                if not proving or not sum(
                    self._try(d, prices, prices, thresholds[d], "auto") for d in doubtful
                ):
                    return

    def _price(self, demand: int, prices: Floats, threshold: float) -> tuple[bool, float]:
        """Seek a forest below the threshold. Say whether one was added, and the least possible."""
        if self._budget.left <= 0:
            return False, 0.0
        if self._for_cost:
            prices = prices + self._problem.demands[demand].cost
        least, reduced = self._prover.ascend(demand, prices)
        if least >= threshold * _GAIN:
            return False, least
        # Most dual prices are zero. Among such arcs, avoid those that had a price of late.
        typical = self._smoothed @ self._problem.capacity / len(prices)
        ties = (self._smoothed + 0.1 * typical / self._problem.capacity) * self._router.jitter(1.0)
        guided = prices + 3 * reduced
        guides = (guided, prices) if self._for_cost else (prices + ties, guided + 1e-3 * ties)
        added = [self._try(demand, weights, prices, threshold) for weights in guides]
        return any(added), least

    def _try(
        self,
        demand: int,
        weights: Floats,
        prices: Floats,
        threshold: float,
        algorithm: str = "fast",
    ) -> bool:
        arcs = self._router.route(demand, weights, algorithm) if self._budget.left > 0 else None
        if arcs is None or prices[arcs].sum() >= threshold * _GAIN:
            return False
        return self.master.add(demand, arcs)

    def _drop_smallest(self, noise: float = 0.0) -> None:
        """Close forests of small share until no demand has too many, and offer the result.

        A demand that is down to its stripes keeps just those open, so that each step is progress.
        """
        master, most = self.master, np.array(self._problem.stripes)
        owners = master.owners
        while True:
            master.solve()
            used, still_open = master.shares > NEGLIGIBLE, master.open
            counts = np.bincount(owners[used], minlength=len(self._everyone))
            if (counts <= most).all():
                master.open_only(used)
                self._incumbent.offer(master.assignment())
                return
            for demand in np.flatnonzero(counts > most):
                own = np.flatnonzero(used & (owners == demand))
                rank = master.shares[own] * (1 + noise * self._router.rng.random(len(own)))
                dropped = own[np.argsort(rank, kind="stable")[: (len(own) - most[demand] + 3) // 4]]
                if len(own) - len(dropped) == most[demand]:
                    still_open[(owners == demand) & ~used] = False
                still_open[dropped] = False
            master.open_only(still_open)
