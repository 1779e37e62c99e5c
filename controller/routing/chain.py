"""Routes a service chain: a forest from the servers, and a feed from the origin to those in use."""

import numpy as np

from treecast.algorithms.errors import Infeasible
from treecast.algorithms.problem import ROUNDING
from treecast.controller.model.names import Endpoint
from treecast.controller.model.route import Demand, Forest, Role, Tree
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits, depth_of
from treecast.controller.routing.job import Goal, Job, Mode
from treecast.controller.routing.router import Router
from treecast.controller.routing.switch_graph import SwitchGraph, natural

_Offsets = dict[str, dict[str, float]]


def route_chain(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth, origin: Endpoint
) -> tuple[list[Forest], dict[str, str], dict[Role, Goal]]:
    """Return the two forests, why destinations are not served, and what each forest must keep.

    A server that cannot be fed is left out.
    """
    unfed: list[str] = []
    current = job.current.trees_of
    if job.goal.from_origin:
        offsets = _best_offsets(graph, job, bandwidth, origin)
        unfed += (host.name for host in job.demand.sources if host.name not in offsets)
        mode = Mode.RECHECK if job.mode is Mode.REPAIR else job.mode
        job = job._replace(mode=mode, goal=job.goal._replace(offsets=offsets))
    while True:
        servers = tuple(host for host in job.demand.sources if host.name not in unfed)
        aside = f"; the origin cannot feed {', '.join(unfed)}" if unfed else ""
        without = job._replace(demand=job.demand._replace(sources=servers))
        try:
            main, unreachable = Router(graph, without, current(Role.MAIN), bandwidth).route()
        except Infeasible as error:
            error.args = (f"{error}{aside}",)
            raise
        used = [tree for tree in main.trees() if tree.receivers]
        feed_goal = Goal(
            destination_bounds=_what_is_left(graph, job.goal, used),
            avoids_load=job.goal.avoids_load,
        )
        keeping = Mode.RECHECK if job.goal.from_origin else Mode.REPAIR
        feeding = job._replace(
            mode=keeping if job.mode is Mode.IMPROVE else job.mode,
            demand=Demand((origin,), (), None, tuple(tree.source for tree in used), {}, {}),
            goal=feed_goal,
            required=frozenset(),
        )
        feed, starved = Router(
            graph, feeding, current(Role.FEED), bandwidth.after(main.links())
        ).route()
        if not starved:
            break
        unfed += starved
    goal = job.goal
    if goal.from_origin:
        goal = goal._replace(offsets=_offsets_along(graph, goal, feed.trees()[0]))
    forests = [
        Forest(role, job.groups[0], tuple(part.trees()))
        for role, part in ((Role.MAIN, main), (Role.FEED, feed))
    ]
    reasons = {name: reason + aside for name, reason in unreachable.items()}
    return forests, reasons, {Role.MAIN: goal, Role.FEED: feed_goal}


def _best_offsets(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth, origin: Endpoint
) -> _Offsets:
    """Return what the way to each server takes: the way that spends least of the bounds."""
    limits, metric = PathLimits(job.goal), graph.network.metric
    weight = metric("cost") * (1e-9 if limits.metrics else 1)
    tightest = np.full(len(limits.metrics), np.inf)
    for host in job.demand.destinations:
        tightest = np.minimum(tightest, limits.of(host))
    for name, most in zip(limits.metrics, tightest, strict=True):
        weight = weight + metric(name) / max(most, 1e-9)
    weight = weight + graph.marks(graph.drained) * (weight.sum() + 1)
    weight[graph.marks(bandwidth.full)] = np.inf
    servers = job.demand.sources
    paths = graph.lightest_paths(weight, [origin.at.dpid], {host.at.dpid for host in servers})
    links = tuple({link: None for path in paths.values() for link in path})
    reached = tuple(host for host in servers if host.at.dpid in paths)
    return _offsets_along(graph, job.goal, Tree(origin, links, reached))


def _offsets_along(graph: SwitchGraph, goal: Goal, feed: Tree) -> _Offsets:
    names = [*PathLimits(goal).metrics, "cost"]
    depth = depth_of(graph, feed.source, feed.links, names)
    return {
        h.name: dict(zip(names, depth[h.at.dpid].tolist(), strict=True)) for h in feed.receivers
    }


def _what_is_left(graph: SwitchGraph, goal: Goal, trees: list[Tree]) -> dict[str, dict[str, float]]:
    """Return the bounds on the way to each server that its destinations leave."""
    limits, bounds = PathLimits(goal), {}
    for tree in trees if goal.from_origin else ():
        depth = depth_of(graph, tree.source, tree.links, limits.metrics)
        left = np.min([limits.of(h) * ROUNDING - depth[h.at.dpid] for h in tree.receivers], axis=0)
        bounds[tree.source.name] = {
            metric: natural(metric, amount)
            for metric, amount in zip(limits.metrics, left.tolist(), strict=True)
            if amount < np.inf
        }
    return bounds
