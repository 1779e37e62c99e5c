"""Divides a session among several forests, and keeps each of them whole."""

from collections.abc import Sequence

import numpy as np

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.controller.model.route import Forest, Role
from treecast.controller.routing.bandwidth import FreeBandwidth, LinkLoad, shares_on
from treecast.controller.routing.diagnosis import Diagnosis
from treecast.controller.routing.job import Job, Mode
from treecast.controller.routing.packing import Packer, Request, Stripes
from treecast.controller.routing.router import Router
from treecast.controller.routing.switch_graph import SwitchGraph

_EFFORT_S, _QUICK_EFFORT_S = 1.0, 0.2
_Routed = tuple[list[Forest], dict[str, str]]


def route_stripes(graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth) -> _Routed:
    """Senders have been told the stripes' shares, so those change only if they must."""
    current = job.current.stripes
    if job.mode in (Mode.FRESH, Mode.REBUILD) or not any(job.current.links()):
        return _packed(graph, job, bandwidth)
    try:
        kept = _mend(graph, job, current, bandwidth)
    except (Infeasible, NoRouteFound):  # someone asks for a destination that these shares fail
        return _packed(graph, job, bandwidth)
    if kept[1] and job.mode is Mode.IMPROVE:
        return min(kept, _packed(graph, job, bandwidth), key=lambda routed: len(routed[1]))
    return kept


def as_forests(job: Job, stripes: Stripes) -> list[Forest]:
    pairs = zip(job.groups, stripes, strict=False)
    return [Forest(Role.MAIN, group, trees, share) for group, (share, trees) in pairs]


def request_of(graph: SwitchGraph, job: Job, mbps: float) -> Request:
    """Return the job's members, but for the destinations that no path could serve."""
    demand = job.demand
    diagnosis = Diagnosis(graph, job.goal, FreeBandwidth(0, {}))
    errors = diagnosis.between(demand.sources, demand.destinations)
    for name in sorted(job.required & errors.keys()):
        raise errors[name]
    hosts = [host for host in demand.destinations if host.name not in errors]
    return Request(demand.sources, hosts, job.goal, mbps, len(job.groups))


def _packed(graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth) -> _Routed:
    request = request_of(graph, job, bandwidth.needed or 1.0)
    forests = job.current.stripes if job.mode is Mode.IMPROVE else []
    try:
        if request.destinations:
            forests = _pack(graph, job, bandwidth, request)
    except (Infeasible, NoRouteFound):
        if job.required:
            raise
    forests = forests or [Forest(Role.MAIN, job.groups[0])]
    return _mend(graph, job._replace(mode=Mode.RECHECK), forests, bandwidth)  # for filters too


def _pack(graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth, request: Request) -> list[Forest]:
    effort_s = _QUICK_EFFORT_S if job.mode.is_quick and not job.required else _EFFORT_S
    limit, load = job.goal.time_limit, LinkLoad(graph, job.loads)
    packer = Packer(graph, [request], limit or effort_s, timed=bool(limit))
    forests = as_forests(job, packer.beside(load, bool(bandwidth.needed)).stripes[0])
    if bandwidth.after_forests(forests).overbooked.isdisjoint(
        k for f in forests for k in f.links()
    ):
        return forests
    most, proven = 0.0, True
    try:
        packed = packer.within(np.minimum(load.total, bandwidth.by_arc(graph)))
        if packed.congestion <= 1 + 1e-6:
            return as_forests(job, packed.stripes[0])
        most, proven = round(request.mbps / packed.congestion, 3), packed.lower_bound > 1
    except Infeasible:  # every way to some destination is full
        pass
    message = (
        f"{request.mbps:g} Mbit/s do not fit in {request.stripes} stripes: "
        f"the best that were found carry {most:g} Mbit/s"
    )
    if proven:
        raise Infeasible(message, metric="bandwidth_mbps", bound=request.mbps, best=most)
    raise NoRouteFound(message)


def _mend(
    graph: SwitchGraph, job: Job, stripes: Sequence[Forest], bandwidth: FreeBandwidth
) -> _Routed:
    """Route each stripe as a session of its own would be, with the others as load."""
    stripes = list(stripes)
    unreachable: dict[str, str] = {}
    load, job = LinkLoad(graph, job.loads), job._replace(goal=job.goal._replace(time_limit=None))
    shares = shares_on(graph, stripes)
    for number, stripe in enumerate(stripes):
        shares -= shares_on(graph, [stripe])
        left = bandwidth.after_forests(stripes[:number] + stripes[number + 1 :])
        loaded = graph.loaded(load.utilization(bandwidth.needed, shares + stripe.share))
        built, reasons = Router(loaded, job, stripe.trees, left.for_share(stripe.share)).route()
        stripes[number] = stripe._replace(trees=tuple(built.trees()))
        shares += shares_on(graph, [stripes[number]])
        unreachable |= reasons
    return stripes, unreachable
