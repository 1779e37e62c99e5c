"""From a job to a plan: a session's forests, and their detours."""

from treecast.algorithms.errors import Infeasible
from treecast.controller.model.names import Endpoint
from treecast.controller.model.route import Demand, Forest, Plan, Role, Route, Tree
from treecast.controller.routing.forest_builder import FreeBandwidth
from treecast.controller.routing.job import Goal, Job, Mode
from treecast.controller.routing.protection import protect
from treecast.controller.routing.router import Router
from treecast.controller.routing.switch_graph import SwitchGraph

_Forests = dict[Role, list[Tree]]


def plan(graph: SwitchGraph, job: Job) -> Plan:
    demand, bandwidth = job.demand, FreeBandwidth(job.bandwidth_mbps, job.free_mbps)
    for name in sorted(job.required & demand.absent.keys()):
        raise Infeasible(demand.absent[name], destination=name)

    graph = graph.avoiding(job.avoided)
    if demand.origin:
        forests, unreachable = _chain(graph, job, bandwidth, demand.origin)
    else:
        main, unreachable = Router(graph, job, Role.MAIN, bandwidth).route()
        forests = {Role.MAIN: main.trees()}

    if job.protect:
        used = (link for trees in forests.values() for tree in trees for link in tree.links)
        full = bandwidth.after(used).full
        for role, trees in forests.items():
            goal = job.goal if role is Role.MAIN else Goal()
            forests[role] = protect(graph, goal, full, trees, job.current.trees_of(role))
    routed = {tree.source for tree in forests[Role.MAIN]}
    forests[Role.MAIN] += [Tree(h) for h in demand.sources + demand.idle_sources if h not in routed]
    route = Route(tuple(Forest(role, job.group, tuple(trees)) for role, trees in forests.items()))
    return Plan(route, demand.absent | unreachable)


def _chain(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth, origin: Endpoint
) -> tuple[_Forests, dict[str, str]]:
    """Route from the servers, and feed those in use. One that cannot be fed is left out."""
    unfed: list[str] = []
    while True:
        servers = tuple(host for host in job.demand.sources if host.name not in unfed)
        aside = f"; the origin cannot feed {', '.join(unfed)}" if unfed else ""
        without = job._replace(demand=job.demand._replace(sources=servers))
        try:
            main, unreachable = Router(graph, without, Role.MAIN, bandwidth).route()
        except Infeasible as error:
            error.args = (f"{error}{aside}",)
            raise
        used = tuple(tree.source for tree in main.trees() if tree.receivers)
        feeding = job._replace(
            mode=Mode.REPAIR if job.mode is Mode.IMPROVE else job.mode,
            demand=Demand((origin,), (), None, used, {}, {}),
            goal=Goal(),
            required=frozenset(),
        )
        feed, starved = Router(graph, feeding, Role.FEED, bandwidth.after(main.links())).route()
        if not starved:
            reasons = {name: reason + aside for name, reason in unreachable.items()}
            return {Role.MAIN: main.trees(), Role.FEED: feed.trees()}, reasons
        unfed += starved
