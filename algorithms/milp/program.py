"""A growing linear programme on HiGHS: silent, punctual, and open to Ctrl-C."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.errors import NoRouteFound

MAX_ENTRIES = 5_000_000  # HiGHS keeps several copies of the matrix: this is about a gigabyte
_GRACE = 0.01  # seconds that HiGHS gets to stop by itself before it is left behind

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, columns and coefficients; they broadcast


class Stopped(NoRouteFound):
    """The time or the memory ran out, or HiGHS failed. What was found so far still holds."""


class Outcome(NamedTuple):
    bound: float  # infinite if no solution is below the cutoff
    values: Floats  # by column; meaningless if the bound is infinite


class Program:
    """Minimises over columns that are at least zero."""

    def __init__(self, deadline: float | None) -> None:
        import highspy

        self._deadline = math.inf if deadline is None else deadline
        self._abandoned = False
        self._highs = highspy.Highs()
        self._set(output_flag=False, mip_rel_gap=0.0, mip_abs_gap=0.0)

    def add_columns(self, cost: Floats, upper: ArrayLike = 1.0) -> Ints:
        """Add a column for each cost, and return their numbers."""
        first, count = self._highs.getNumCol(), len(cost)
        self._highs.addVars(count, np.zeros(count), np.full(count, upper, np.float64))
        columns = np.arange(first, first + count, dtype=np.int32)
        self._highs.changeColsCost(count, columns, cost)
        return columns

    def add_rows(self, count: int, lower: ArrayLike, upper: ArrayLike, *parts: Entries) -> None:
        """Add ``count`` rows, numbered from zero in ``parts``. No entry may be given twice."""
        spread = [np.broadcast_arrays(*map(np.atleast_1d, part)) for part in parts]
        rows, columns, factors = (np.concatenate(field) for field in zip(*spread, strict=True))
        if self._highs.getNumNz() + len(rows) > MAX_ENTRIES:
            raise Stopped(f"the model would have more than {MAX_ENTRIES:,} coefficients")
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(count)).astype(np.int32)
        sides = (np.full(count, side, np.float64) for side in (lower, upper))
        matrix = starts, columns[order].astype(np.int32), factors[order].astype(np.float64)
        if self._highs.addRows(count, *sides, len(rows), *matrix).name == "kError":
            raise Stopped("HiGHS did not accept the model")

    def relax(self) -> Outcome:
        """Solve with fractions allowed, starting from the last basis."""
        self._set(objective_bound=math.inf)
        return self._run(self._highs.cbSimplexInterrupt, "objective_function_value")

    def branch(
        self,
        whole: Ints,
        cutoff: float,
        on_solution: Callable[[Floats], object],
        on_bound: Callable[[float], object],
    ) -> Outcome:
        """Solve with the given columns whole, reporting solutions and bounds as they are found."""
        highs = self._highs
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        highs.clearSolver()
        self._set(objective_bound=cutoff)
        highs.cbMipImprovingSolution += lambda e: on_solution(np.array(e.data_out.mip_solution))
        highs.cbMipInterrupt += lambda e: on_bound(e.data_out.mip_dual_bound)
        outcome = self._run(highs.cbMipInterrupt, "mip_dual_bound")
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        return outcome

    def _run(self, poll: Any, bound: str) -> Outcome:
        """Run HiGHS in a thread, since it can go for seconds without a look at signals or time."""
        highs, left = self._highs, self._deadline - time.monotonic()
        if left <= 0:
            raise Stopped("the time limit passed")
        poll += lambda event: event.interrupt(self._abandoned or time.monotonic() > self._deadline)
        self._set(time_limit=highs.getRunTime() + left)
        thread = ThreadPoolExecutor(1, "treecast-highs")
        try:
            running = thread.submit(highs.run)
            while not wait([running], _GRACE).done:
                if time.monotonic() > self._deadline:
                    raise Stopped("the time limit passed")
        except BaseException:
            self._abandoned = True
            raise
        finally:
            thread.shutdown(wait=False)
        running.result()
        highs.clearCallbacks()

        status = highs.getModelStatus()
        if status.name == "kOptimal":
            return Outcome(getattr(highs.getInfo(), bound), np.array(highs.getSolution().col_value))
        if status.name in ("kInfeasible", "kUnboundedOrInfeasible", "kObjectiveBound"):
            return Outcome(math.inf, np.empty(0))
        if status.name in ("kTimeLimit", "kInterrupt"):
            raise Stopped("the time limit passed")
        raise Stopped(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
