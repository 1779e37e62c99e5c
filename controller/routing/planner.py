"""From a job to a plan: a session's forests, and their detours."""

from treecast.algorithms.errors import Infeasible
from treecast.controller.model.route import Demand, Forest, Plan, Role, Route, Tree
from treecast.controller.routing.bandwidth import FreeBandwidth, LinkLoad
from treecast.controller.routing.chain import route_chain
from treecast.controller.routing.dual import route_two_copies
from treecast.controller.routing.job import Job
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

    goals = {Role.MAIN: job.goal}
    if demand.origin:
        forests, unreachable, goals = route_chain(graph, job, bandwidth, demand.origin)
    elif len(job.groups) > 1:
        forests, unreachable = route_stripes(graph, job, bandwidth)
    elif job.protection == "dual":
        forests, unreachable = route_two_copies(graph, job, bandwidth)
    else:
        main, unreachable = Router(graph, job, job.current.trees_of(Role.MAIN), bandwidth).route()
        forests = [Forest(Role.MAIN, job.groups[0], tuple(main.trees()))]
    if job.protection in ("link", "node"):
        forests = protect(graph, job, forests, goals)
    route = Route(tuple(_with_unused_sources(forest, demand) for forest in forests))
    return Plan(route, demand.absent | unreachable)


def _with_unused_sources(forest: Forest, demand: Demand) -> Forest:
    """Their packets are dropped where they enter."""
    if forest.role is not Role.MAIN:
        return forest
    routed = {tree.source for tree in forest.trees}
    unused = (Tree(host) for host in demand.sources + demand.idle_sources if host not in routed)
    return forest._replace(trees=(*forest.trees, *unused))
