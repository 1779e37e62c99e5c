"""Packs several sessions together, and finds an order in which they can move."""

from collections.abc import Iterator

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.controller.model.route import Forest, Plan, Route
from treecast.controller.model.session import share_of
from treecast.controller.routing.bandwidth import FreeBandwidth, LinkLoad, shares_on
from treecast.controller.routing.job import Bandwidth, Job, JointJob, JointPlan, Mode
from treecast.controller.routing.packing import Packer, Request, Stripes
from treecast.controller.routing.planner import plan
from treecast.controller.routing.stripes import as_forests, request_of
from treecast.controller.routing.switch_graph import SwitchGraph

_EFFORT_S = 4.0
_WORTH_MOVING = 1.001


def plan_jointly(graph: SwitchGraph, joint: JointJob) -> JointPlan:
    """Beside reserved sessions, one without a bandwidth counts as the average of theirs."""
    jobs, load = joint.jobs, LinkLoad(graph, joint.loads)
    reserved = [job.bandwidth.kbps / 1000 for job in jobs if job.bandwidth.kbps]
    sizes = [job.bandwidth.kbps / 1000 or float(np.mean(reserved or 1)) for job in jobs]
    requests = [
        list(_requests(graph, *each)) for each in zip(jobs, sizes, joint.sending, strict=True)
    ]
    plans: dict[int, Plan] = {}
    if everything := [request for own in requests for request in own]:
        found = iter(Packer(graph, everything, _EFFORT_S).beside(load, bool(reserved)).stripes)
        for number, job in enumerate(jobs):
            if packed := [next(found) for _ in requests[number]]:
                forests = (
                    _in_place(job, packed) if joint.sending[number] else as_forests(job, packed[0])
                )
                again = job._replace(
                    mode=Mode.RECHECK, current=Route(tuple(forests)), bandwidth=Bandwidth()
                )
                plans[number] = plan(graph, again)

    def rating(mbps: Floats) -> tuple[float, ...]:
        """Return the utilization of the sessions' links, highest first."""
        utilization = load.utilization(1.0 if reserved else 0.0, mbps)
        used = np.sort(np.where(mbps > 1e-9, utilization, 0.0))[::-1][:100]
        return tuple(np.round(used, 9).tolist()) or (0.0,)

    def mbps_of(number: int, route: Route) -> Floats:
        return sizes[number] * shares_on(graph, route.forests)

    mbps = sum((mbps_of(n, job.current) for n, job in enumerate(jobs)), np.zeros(len(graph.links)))
    before = best = rating(mbps)
    order, count = list(_order(graph, joint, plans)), 0
    for done, number in enumerate(order, start=1):
        mbps += mbps_of(number, plans[number].route) - mbps_of(number, jobs[number].current)
        if (now := rating(mbps)) < best and _is_clearly_less(now, before):
            best, count = now, done
    return JointPlan(before[0], best[0], [(number, plans[number]) for number in order[:count]])


def _is_clearly_less(new: tuple[float, ...], old: tuple[float, ...]) -> bool:
    """The busiest links must gain, or there must be fewer of them."""
    at_peak = (sum(value * _WORTH_MOVING >= old[0] for value in each) for each in (new, old))
    return next(at_peak) < next(at_peak)


def _requests(graph: SwitchGraph, job: Job, mbps: float, sending: bool) -> Iterator[Request]:
    """A session that is sending is packed tree by tree, so that only its paths change."""
    if sending:
        for forest in job.current.stripes:
            for tree in forest.trees:
                if tree.links:
                    yield Request([tree.source], tree.receivers, job.goal, mbps * forest.share, 1)
    elif (request := request_of(graph, job, mbps)).destinations:
        yield request


def _in_place(job: Job, packed: list[Stripes]) -> list[Forest]:
    moved = (trees[0] for [(_, trees)] in packed)
    return [
        forest._replace(trees=tuple(next(moved) if tree.links else tree for tree in forest.trees))
        for forest in job.current.stripes
    ]


def _order(graph: SwitchGraph, joint: JointJob, plans: dict[int, Plan]) -> Iterator[int]:
    """Yield the sessions that can move, each once its old and new links fit beside the others'."""

    def reservation(number: int, route: Route) -> Floats:
        mbps, kbps = np.zeros(len(graph.links)), joint.jobs[number].bandwidth.kbps
        for forest in route.forests if kbps else ():
            mbps += share_of(kbps, forest.share) / 1000 * graph.counts(forest.links())
        return mbps

    free = FreeBandwidth.for_streams(joint.bandwidth, Route()).by_arc(graph)
    for number, job in enumerate(joint.jobs):
        free -= reservation(number, job.current)
    waiting = [n for n, new in plans.items() if _is_a_fit_change(joint.jobs[n].current, new.route)]
    while waiting:
        stuck = []
        for number in waiting:
            old, new = joint.jobs[number].current, plans[number].route
            more = reservation(number, new) - reservation(number, old)
            if (more <= np.maximum(free, 0) + 1e-9).all():
                free -= more
                yield number
            else:
                stuck.append(number)
        waiting = stuck if len(stuck) < len(waiting) else []


def _is_a_fit_change(old: Route, new: Route) -> bool:
    def shape(route: Route) -> list[object]:
        return [(forest.share, sorted(forest.links())) for forest in route.forests]

    return shape(old) != shape(new) and old.source_of.keys() <= new.source_of.keys()
