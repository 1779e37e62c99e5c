"""From a job to a plan: a session's forests, and their detours."""

from treecast.algorithms.errors import Infeasible
from treecast.controller.model.names import Endpoint
from treecast.controller.model.route import Demand, Forest, Plan, Role, Route, Tree
from treecast.controller.routing.bandwidth import FreeBandwidth, LinkLoad
from treecast.controller.routing.dual import route_two_copies
from treecast.controller.routing.job import Goal, Job, Mode
from treecast.controller.routing.protection import protect
from treecast.controller.routing.router import Router
from treecast.controller.routing.stripes import route_stripes
from treecast.controller.routing.switch_graph import SwitchGraph


def plan(graph: SwitchGraph, job: Job) -> Plan:
    demand, bandwidth = job.demand, FreeBandwidth.for_streams(job.bandwidth, job.current)
    for name in sorted(job.required & demand.absent.keys()):
        raise Infeasible(demand.absent[name], destination=name)
    graph = graph.avoiding(job.avoided)
    if job.goal.avoids_load:
        graph = graph.loaded(LinkLoad(graph, job.loads).utilization(bandwidth.needed, 1.0))
    elif job.loads:
        graph = graph.loaded(LinkLoad(graph, job.loads).busy)

    if demand.origin:
        forests, unreachable = _chain(graph, job, bandwidth, demand.origin)
    elif len(job.groups) > 1:
        forests, unreachable = route_stripes(graph, job, bandwidth)
    elif job.protection == "dual":
        forests, unreachable = route_two_copies(graph, job, bandwidth)
    else:
        main, unreachable = Router(graph, job, job.current.trees_of(Role.MAIN), bandwidth).route()
        forests = [Forest(Role.MAIN, job.groups[0], tuple(main.trees()))]
    if job.protection in ("link", "node"):
        forests = protect(graph, job, forests)
    route = Route(tuple(_with_unused_sources(forest, demand) for forest in forests))
    return Plan(route, demand.absent | unreachable)


def _with_unused_sources(forest: Forest, demand: Demand) -> Forest:
    """Their packets are dropped where they enter."""
    if forest.role is not Role.MAIN:
        return forest
    routed = {tree.source for tree in forest.trees}
    unused = (Tree(host) for host in demand.sources + demand.idle_sources if host not in routed)
    return forest._replace(trees=(*forest.trees, *unused))


def _chain(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth, origin: Endpoint
) -> tuple[list[Forest], dict[str, str]]:
    """Route from the servers, and feed those in use. One that cannot be fed is left out."""
    unfed: list[str] = []
    current = job.current.trees_of
    while True:
        servers = tuple(host for host in job.demand.sources if host.name not in unfed)
        aside = f"; the origin cannot feed {', '.join(unfed)}" if unfed else ""
        without = job._replace(demand=job.demand._replace(sources=servers))
        try:
            main, unreachable = Router(graph, without, current(Role.MAIN), bandwidth).route()
        except Infeasible as error:
            error.args = (f"{error}{aside}",)
            raise
        used = tuple(tree.source for tree in main.trees() if tree.receivers)
        feeding = job._replace(
            mode=Mode.REPAIR if job.mode is Mode.IMPROVE else job.mode,
            demand=Demand((origin,), (), None, used, {}, {}),
            goal=Goal(avoids_load=job.goal.avoids_load),
            required=frozenset(),
        )
        feed, starved = Router(
            graph, feeding, current(Role.FEED), bandwidth.after(main.links())
        ).route()
        if not starved:
            reasons = {name: reason + aside for name, reason in unreachable.items()}
            parts = (Role.MAIN, main), (Role.FEED, feed)
            return [Forest(role, job.groups[0], tuple(p.trees())) for role, p in parts], reasons
        unfed += starved
