"""Two copies of a stream, from the same source, on paths that share as little as can be."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.problem import Problem, make_problem
from treecast.algorithms.redundancy.blocks import BlockGraph
from treecast.algorithms.redundancy.ears import Parents
from treecast.algorithms.redundancy.pair import Pair
from treecast.algorithms.redundancy.search import PairSearch
from treecast.controller.model.names import Link
from treecast.controller.model.route import Forest, Role, Tree
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits, limits
from treecast.controller.routing.forest_builder import QUICK
from treecast.controller.routing.job import Job, Mode
from treecast.controller.routing.router import Router
from treecast.controller.routing.switch_graph import SwitchGraph

_MOST_COMPARED = 16  # sources, for how much a destination's paths from each must share


def route_two_copies(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth
) -> tuple[list[Forest], dict[str, str]]:
    """A single forest settles who is served, and by whom. Each of its trees is then made a pair."""
    single, unreachable = _single_forest(graph, job, bandwidth)
    spent = graph.values(job.goal.tree_bounds, (k for tree in single for k in tree.links)).sum(0)
    slack = np.maximum(np.array(list(limits(job.goal.tree_bounds).values())) - spent, 0)
    slack /= max(1, sum(bool(tree.links) for tree in single))
    main, backup = list(single), list(single)
    for number, tree in enumerate(single):
        if tree.links:
            others = (*main[:number], *backup[:number], *main[number + 1 :])
            left = bandwidth.after(link for other in others for link in other.links)
            budget = graph.values(job.goal.tree_bounds, tree.links).sum(axis=0) + slack
            main[number], backup[number] = _Copies(graph, job, left, tree, budget.tolist()).find()
    twice = {host.name for tree in backup for host in tree.receivers}
    for name in sorted(job.required - twice):
        raise NoRouteFound(
            f"no second path to destination {name} was found within the bandwidth and the bounds"
        )
    forests = (Role.MAIN, job.groups[0], main), (Role.BACKUP, job.backup_group, backup)
    return [Forest(role, group, tuple(trees)) for role, group, trees in forests], unreachable


def _single_forest(
    graph: SwitchGraph, job: Job, bandwidth: FreeBandwidth
) -> tuple[list[Tree], dict[str, str]]:
    def route(job: Job) -> tuple[list[Tree], dict[str, str]]:
        built, unreachable = Router(graph, job, job.current.trees_of(Role.MAIN), bandwidth).route()
        return built.trees(), unreachable

    if not job.goal.tree_bounds:
        job = job._replace(goal=job.goal._replace(algorithm=QUICK, options={}))
    if job.mode is Mode.IMPROVE:
        job = job._replace(mode=Mode.REPAIR)
    demand = job.demand
    if job.mode is Mode.FRESH and 1 < len(demand.sources) <= _MOST_COMPARED:
        network, filters = graph.without(graph.drained | bandwidth.full), dict(demand.filters)
        blocks = {
            s.name: BlockGraph(make_problem(network, [s.at.dpid], [])) for s in demand.sources
        }
        for host in demand.destinations:
            node, names = network.index[host.at.dpid], filters.get(host.name, blocks.keys())
            shared = {name: blocks[name].unavoidable(node) for name in names if name in blocks}
            filters[host.name] = frozenset(n for n in shared if shared[n] == min(shared.values()))
        try:
            if not (routed := route(job._replace(demand=demand._replace(filters=filters))))[1]:
                return routed
        except (Infeasible, NoRouteFound):
            pass
    return route(job)


class _Copies:
    """One source's two trees."""

    def __init__(
        self,
        graph: SwitchGraph,
        job: Job,
        bandwidth: FreeBandwidth,
        tree: Tree,
        budget: list[float],
    ) -> None:
        self._graph, self._job, self._tree = graph, job, tree
        usable = graph.is_open(graph.drained | bandwidth.full) | graph.marks(tree.links)
        self._arcs, self._number = np.flatnonzero(usable), np.cumsum(usable) - 1
        self._usable = usable
        self._problem: Problem = make_problem(
            graph.network.restricted(usable),
            [tree.source.at.dpid],
            [host.at.dpid for host in tree.receivers],
            weight="cost",
            path_bounds=PathLimits(job.goal).for_switches(tree.receivers),
            tree_bounds=dict(zip(job.goal.tree_bounds, budget, strict=True)),
            seed=job.goal.seed,
        )
        self._single = set(self._numbered(bandwidth.after(bandwidth.free).full))

    def find(self) -> tuple[Tree, Tree]:
        """After a failure the surviving paths stay, even if a new pair would share less.

        That is made later, by make-before-break, when the network has come to rest.
        """
        job, search = self._job, PairSearch(self._priced(), self._single)
        known, source = self._parents(self._tree.links), self._tree.source
        kept = [
            self._parents(
                [k for t in job.current.trees_of(role) if t.source == source for k in t.links]
            )
            for role in (Role.MAIN, Role.BACKUP)
        ]
        if job.mode in (Mode.FRESH, Mode.REBUILD) or not any(kept):
            return self._trees(search.fresh(known, quick=job.mode.is_quick))
        pair = search.mended(kept)
        rating = pair.rating()
        if rating.without_first or (any(rating[:3]) and (job.mode is Mode.IMPROVE or job.required)):
            fresh = search.fresh(known, quick=job.mode.is_quick)
            pair = fresh if fresh.rating()[:3] < rating[:3] else pair
        return self._trees(pair)

    def _priced(self) -> Problem:
        """Load only breaks ties, unless it is to be avoided: then it comes before cost."""
        problem, utilization = self._problem, self._graph.utilization
        if utilization is None:
            return problem
        load = utilization[self._usable] - utilization[self._usable].min()
        worth = problem.cost.sum() + 1 if self._job.goal.avoids_load else 1e-4 * problem.cost.mean()
        return replace(problem, cost=problem.cost + worth * load / (load.max() or 1))

    def _numbered(self, links: Collection[Link]) -> list[int]:
        arcs = np.flatnonzero(self._graph.marks(links) & self._usable)
        return list(self._number[arcs].tolist())

    def _parents(self, links: Sequence[Link]) -> Parents:
        arcs = self._numbered(links)
        return dict(zip(self._problem.arcs.head[arcs].tolist(), arcs, strict=True))

    def _trees(self, pair: Pair) -> tuple[Tree, Tree]:
        if pair.rating().without_first:  # which only a path that is kept over its bound leads to
            return self._tree, Tree(self._tree.source)
        return self._as_tree(pair, 0), self._as_tree(pair, 1)

    def _as_tree(self, pair: Pair, which: int) -> Tree:
        graph, (source, _, receivers, *_) = self._graph, self._tree
        onward: dict[int, list[Link]] = {}
        for arc in sorted(pair.parents[which].values()):
            link = graph.links[self._arcs[arc]]
            onward.setdefault(link.src.dpid, []).append(link)
        links = onward.pop(source.at.dpid, [])
        for link in links:
            links += onward.pop(link.dst.dpid, ())
        served = {source.at.dpid, *(graph.network.nodes[node] for node in pair.served[which])}
        return Tree(source, tuple(links), tuple(h for h in receivers if h.at.dpid in served))
