"""Stripes without the linear programme, for large cases: prices are a softmax of utilization.

After Garg and Könemann, "Faster and simpler algorithms for multicommodity flow and other
fractional packing problems", 2007.
"""

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.packing.assignment import Assignment, Incumbent, Stripe, softmax
from treecast.algorithms.packing.rerouting import added_potential
from treecast.algorithms.packing.routing import Router

_SHARPNESS = 8.0  # of the prices that forests are sought with; more makes the forests too long
_PEAK_WEIGHT = 0.1  # of the sharp prices of earlier rounds, beside those
_STEPS, _LAST_STEPS = 30, 300  # of tuning the shares
_SMALL = 1e-4  # a share that is not worth a stripe
_STALLED_ROUNDS = 5


def stripe_by_prices(router: Router, incumbent: Incumbent) -> Floats:
    """Give each demand one more forest a round, and tune the shares. Return the last prices."""
    state, stalled = incumbent.best.copy(), 0
    peaks = np.zeros(len(state.utilization))
    with router.budget.stage(0.85):
        while router.budget.left > 0 and stalled < _STALLED_ROUNDS and not incumbent.within(1e-3):
            before = incumbent.congestion
            state, prices = _tune_shares(router, _add_forests(router, state, peaks), _STEPS)
            peaks = 0.6 * peaks + 0.4 * prices / (prices.sum() or 1.0)
            incumbent.offer(state)
            stalled = 0 if incumbent.congestion < before * 0.999 else stalled + 1
    state, prices = _tune_shares(router, state, _LAST_STEPS)
    incumbent.offer(state)
    return prices


def _add_forests(router: Router, state: Assignment, peaks: Floats) -> Assignment:
    """Add a stripe to each demand; in place of its smallest, if it has as many as it may."""
    problem, peak = state.problem, state.congestion
    own: list[list[Stripe]] = [[] for _ in problem.demands]
    for stripe in sorted(state.stripes, key=lambda stripe: -stripe.share):
        own[stripe.demand].append(stripe)
    for demand in router.rng.permutation(len(own)):
        if router.budget.left <= 0:
            break
        kept = own[demand][: problem.stripes[demand] - 1]
        share = 1 / (len(kept) + 1)
        scale = (1 - share) / (sum(stripe.share for stripe in kept) or 1.0)
        kept = [stripe._replace(share=stripe.share * scale) for stripe in kept]
        for stripe in own[demand]:
            state.add_load(stripe, -1)
        for stripe in kept:
            state.add_load(stripe)
        last = own[demand][-1]._replace(share=share)
        prices = added_potential(state.utilization, state.step(last), peak, _SHARPNESS)
        arcs = router.route(demand, prices + _PEAK_WEIGHT * prices.sum() * peaks)
        own[demand] = [*kept, last if arcs is None else last._replace(arcs=arcs)]
        state.add_load(own[demand][-1])
    return Assignment(problem, (stripe for stripes in own for stripe in stripes)).merged()


def _tune_shares(router: Router, state: Assignment, steps: int) -> tuple[Assignment, Floats]:
    """Shift each demand towards its cheaper forests, under ever sharper prices.

    Return the best assignment met, and the mean of the prices.
    """
    problem, stripes = state.problem, state.stripes
    owners = np.array([stripe.demand for stripe in stripes])
    shares = best = np.array([stripe.share for stripe in stripes])
    arcs = np.concatenate([stripe.arcs for stripe in stripes])
    stripe_at = np.repeat(np.arange(len(stripes)), [len(stripe.arcs) for stripe in stripes])
    sizes = problem.sizes[owners]
    standing, least = problem.background / problem.capacity, np.inf
    mean_prices = np.zeros(len(standing))
    for sharpness in np.geomspace(_SHARPNESS, 3 * steps**0.8, steps):
        if router.budget.real_seconds_left <= 0:
            break
        router.budget.charge(1e-4 + 1e-8 * len(arcs) + 2e-8 * len(standing))
        load = np.bincount(arcs, (sizes * shares)[stripe_at], len(standing))
        utilization = standing + load / problem.capacity
        if (peak := utilization.max()) < least:
            least, best = peak, shares
        weights = softmax(utilization, peak, sharpness)
        prices = weights / weights.sum() / problem.capacity
        mean_prices += prices
        paid = np.bincount(stripe_at, prices[arcs], len(stripes))
        usual = np.bincount(owners, paid * shares)[owners] + 1e-300
        shares = shares * np.exp(np.clip(1 - paid / usual, -1.0, 1.0) * min(0.5, 6 / sharpness))
        shares /= np.bincount(owners, shares)[owners]
    best = np.where(best < _SMALL / np.bincount(owners)[owners], 0.0, best)
    best /= np.bincount(owners, best)[owners]
    tuned = (
        s._replace(share=float(share)) for s, share in zip(stripes, best, strict=True) if share
    )
    return Assignment(problem, tuned), mean_prices
