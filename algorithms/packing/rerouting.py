"""Local search: take one stripe off the network, and route it again round the others."""

import numpy as np

from treecast.algorithms.arrays import Floats, Ints
from treecast.algorithms.packing.assignment import EQUAL, Assignment, Incumbent, Stripe
from treecast.algorithms.packing.routing import Router

_SHARPNESS = (4.0, 8.0, 16.0)  # of the potential, in successive rounds
_FIRST_CUT, _LAST_CUT = 0.04, 0.002  # how far below the congestion negotiation aims
_PATIENCE = 30  # rounds, for each target
_MOST_EVICTED = 3


def by_load(router: Router, alone: Assignment, algorithm: str) -> Assignment:
    """Route each demand in turn, with links weighted by the utilization that they would then have.

    Noormohammadpour, Raghavendra, Rao and Kandula, "DCCast: efficient point to multipoint
    transfers across datacenters", 2017.
    """
    state = alone.copy()
    state.utilization = Assignment(alone.problem).utilization
    for position, stripe in enumerate(alone.stripes):
        arcs = None
        if router.budget.real_seconds_left > 0:
            arcs = router.route(stripe.demand, state.utilization + state.step(stripe), algorithm)
        state.place(position, stripe.arcs if arcs is None else arcs)
    return state


def spread(router: Router, state: Assignment, incumbent: Incumbent) -> None:
    """Lower the sum of an exponential of each arc's utilization, which evens the load out."""
    for sharpness in _SHARPNESS:
        peak = state.congestion
        for position in router.rng.permutation(len(state.stripes)):
            if router.budget.left <= 0:
                break
            stripe = state.lift(position)
            prices = added_potential(state.utilization, state.step(stripe), peak, sharpness)
            state.place(position, _better(stripe, router.route(stripe.demand, prices), prices))
        incumbent.offer(state)


def added_potential(utilization: Floats, step: Floats, peak: float, sharpness: float) -> Floats:
    scale = sharpness / peak
    before = np.exp(np.minimum((utilization - peak) * scale, 40.0))
    return before * np.expm1(np.minimum(step * scale, 40.0))


def _better(stripe: Stripe, rival: Ints | None, prices: Floats) -> Ints:
    if rival is None or prices[rival].sum() > prices[stripe.arcs].sum():
        return stripe.arcs
    return rival


def scrambled(router: Router, state: Assignment) -> Assignment:
    """Return a fresh start: the stripes routed again in a random order, on noisy weights."""
    fresh = state.copy()
    fresh.utilization = Assignment(state.problem).utilization
    for position in router.rng.permutation(len(state.stripes)):
        stripe = state.stripes[position]
        prices = (fresh.utilization + fresh.step(stripe)) ** 2 * router.jitter(2.0)
        arcs = router.route(stripe.demand, prices) if router.budget.left > 0 else None
        fresh.place(position, stripe.arcs if arcs is None else arcs)
    return fresh


def negotiate(
    router: Router, state: Assignment, incumbent: Incumbent, floor: float, gradually: bool = True
) -> None:
    """Aim below the congestion, and reroute the stripes on arcs that are over that target.

    An arc grows dearer for as long as it stays over, until even stripes that have no free way
    round leave it, and displace others. It ends at ``floor``, which is known not to be beaten, or
    once many rounds have not reached even a near target. Unless ``gradually``, it aims at once
    just below the incumbent.

    After McMurchie and Ebeling, "PathFinder: a negotiation-based performance-driven router for
    FPGAs", 1995.
    """
    least, cut = (state.congestion, _FIRST_CUT) if gradually else (incumbent.congestion, _LAST_CUT)
    waited, history = 0, np.ones(len(state.utilization))
    while least > floor * EQUAL and cut >= _LAST_CUT and router.budget.left > 0:
        target = max(least * (1 - cut), floor) * EQUAL
        for position in router.rng.permutation(len(state.stripes)):
            arcs = state.stripes[position].arcs
            if router.budget.left > 0 and (state.utilization[arcs] > target).any():
                _avoid_overload(router, state, position, target, history)
                if state.congestion * EQUAL < least:
                    least, waited = state.congestion, 0
                    incumbent.offer(state)
        history = 1 + (history - 1) * 0.98 + 0.5 * (state.utilization > target)
        router.budget.charge(3e-6 * len(state.stripes))
        if (waited := waited + 1) > _PATIENCE:
            cut, waited = cut / 4, 0


def _avoid_overload(
    router: Router, state: Assignment, position: int, target: float, history: Floats
) -> None:
    stripe = state.lift(position)
    step = state.step(stripe)
    after = state.utilization + step
    excess = np.clip(after - target, 0.0, step) / target
    overload = history * (excess + 0.1 * (excess > 0))
    filling = 0.02 * history * step / target * (0.1 + np.minimum(after / target, 1.0) ** 2)
    prices = (overload + filling) * router.jitter(0.3)
    state.place(position, _better(stripe, router.route(stripe.demand, prices), prices))


def cheapen(router: Router, state: Assignment, alone: Assignment) -> None:
    """Lower the cost at the same congestion. ``alone`` has each demand's cheapest forest."""
    limit = state.congestion * (1 + 1e-12)
    for algorithm in ("fast", "auto"):
        improved = True
        while improved:
            improved = False
            for position in sorted(
                range(len(state.stripes)), key=lambda p: -state.size(state.stripes[p])
            ):
                if router.budget.left <= 0:
                    return
                stripe = state.stripes[position]
                ideal = stripe._replace(arcs=alone.stripes[stripe.demand].arcs)
                if state.cost_of(stripe) > state.cost_of(ideal) * EQUAL:
                    improved |= _move_to_cheaper(router, state, position, ideal, limit, algorithm)


def _move_to_cheaper(
    router: Router, state: Assignment, position: int, ideal: Stripe, limit: float, algorithm: str
) -> bool:
    """Move a stripe to a cheaper forest with room; else to its cheapest, if others make room."""
    stripe = state.lift(position)
    fitting = _cheapest_with_room(router, state, stripe, limit, algorithm)
    if fitting is not None and state.cost_of(fitting) * EQUAL < state.cost_of(stripe):
        state.place(position, fitting.arcs)
        return True
    state.place(position, stripe.arcs)

    stripes, utilization = list(state.stripes), state.utilization.copy()
    if algorithm == "fast" and _evict(router, state, position, ideal, limit):
        return True
    state.stripes, state.utilization = stripes, utilization
    return False


def _evict(router: Router, state: Assignment, position: int, ideal: Stripe, limit: float) -> bool:
    """Put a stripe on a forest, and reroute those in its way. Say whether that fits and saves."""
    saved = state.cost_of(state.lift(position)) - state.cost_of(ideal)
    rounding = saved * 1e-6
    state.place(position, ideal.arcs)
    evicted: list[int] = []
    router.budget.charge(3e-6 * len(state.stripes))
    for other in router.rng.permutation(len(state.stripes)):
        if other != position and (state.utilization[state.stripes[other].arcs] > limit).any():
            if len(evicted) == _MOST_EVICTED:
                return False
            saved += state.cost_of(state.lift(other))
            evicted.append(other)
    if state.congestion > limit:
        return False
    for other in evicted:
        moved = _cheapest_with_room(router, state, state.stripes[other], limit, "fast")
        if moved is None or (saved := saved - state.cost_of(moved)) <= rounding:
            return False
        state.place(other, moved.arcs)
    return True


def _cheapest_with_room(
    router: Router, state: Assignment, stripe: Stripe, limit: float, algorithm: str
) -> Stripe | None:
    cost = state.problem.demands[stripe.demand].cost
    full = state.utilization + state.step(stripe) > limit
    deterrent = 4 * float(cost[stripe.arcs].sum()) or 1.0
    arcs = router.route(stripe.demand, cost + deterrent * full, algorithm)
    return None if arcs is None or full[arcs].any() else stripe._replace(arcs=arcs)
