"""From a job to a plan: the forest, its feed from the origin, and their detours."""

from treecast.algorithms.errors import Infeasible
from treecast.controller.names import Endpoint
from treecast.controller.routing.atlas import Atlas
from treecast.controller.routing.draft import Draft, Room
from treecast.controller.routing.job import Demand, Goal, Job, Mode, Plan
from treecast.controller.routing.protection import protect
from treecast.controller.routing.route import Route, Tree
from treecast.controller.routing.router import Router


def plan(atlas: Atlas, job: Job) -> Plan:
    demand, room = job.demand, Room(job.bandwidth_mbps, job.free_mbps)
    for name in sorted(job.required & demand.absent.keys()):
        raise Infeasible(demand.absent[name], destination=name)

    if demand.origin:
        forest, feed, unreachable = _chain(atlas, job, room, demand.origin)
    else:
        draft, unreachable = Router(atlas, job, room).route()
        forest, feed = draft.trees(), []

    if job.protect:
        full = room.after(link for tree in (*forest, *feed) for link in tree.links).full
        forest = protect(atlas, job.goal, full, forest, job.current.forest)
        feed = protect(atlas, Goal(), full, feed, job.current.trees)
    routed = {tree.source for tree in forest}
    forest += [Tree(host) for host in demand.sources + demand.idle_sources if host not in routed]
    return Plan(Route(tuple(forest), next(iter(feed), None)), demand.absent | unreachable)


def _chain(
    atlas: Atlas, job: Job, room: Room, origin: Endpoint
) -> tuple[list[Tree], list[Tree], dict[str, str]]:
    """Route from the servers, and feed those in use. One that cannot be fed is left out."""
    unfed: list[str] = []
    while True:
        servers = tuple(host for host in job.demand.sources if host.name not in unfed)
        aside = f"; the origin cannot feed {', '.join(unfed)}" if unfed else ""
        without = job._replace(demand=job.demand._replace(sources=servers))
        try:
            forest, unreachable = Router(atlas, without, room).route()
        except Infeasible as error:
            error.args = (f"{error}{aside}",)
            raise
        feed, starved = _feed(atlas, job, room.after(forest.links()), origin, forest)
        if not starved:
            reasons = {name: reason + aside for name, reason in unreachable.items()}
            return forest.trees(), feed.trees(), reasons
        unfed += starved


def _feed(
    atlas: Atlas, job: Job, room: Room, origin: Endpoint, forest: Draft
) -> tuple[Draft, dict[str, str]]:
    servers = tuple(tree.source for tree in forest.trees() if tree.receivers)
    feeding = job._replace(
        mode=Mode.MEND if job.mode is Mode.IMPROVE else job.mode,
        demand=Demand((origin,), (), None, servers, {}, {}),
        goal=Goal(),
        current=Route((job.current.feed,) if job.current.feed else ()),
        required=frozenset(),
    )
    return Router(atlas, feeding, room).route()
