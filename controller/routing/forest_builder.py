"""A forest under construction: a tree for each source, grown within the bounds."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.problem import ROUNDING, Feature, Problem, make_problem
from treecast.algorithms.registry import lookup
from treecast.algorithms.solving import solve_problem
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.model.route import Tree
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits, limits
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import ROOT, SwitchGraph

QUICK = "fast"
_OWN = ("auto", QUICK)  # the papers' algorithms break their ties as published
_TIE = 1e-4  # the share of a link's cost that its load is worth


class _PartialTree:
    def __init__(self, source: Endpoint) -> None:
        self.source = source
        self.parent: dict[int, Link] = {}  # the link into each switch but the source's
        self.receivers: list[Endpoint] = []

    def __contains__(self, dpid: int) -> bool:
        return dpid == self.source.at.dpid or dpid in self.parent


class ForestBuilder:
    def __init__(
        self, graph: SwitchGraph, goal: Goal, bandwidth: FreeBandwidth, sources: Iterable[Endpoint]
    ) -> None:
        self._graph, self._goal, self._bandwidth = graph, goal, bandwidth
        self._path_limits, self._tree_limits = PathLimits(goal), limits(goal.tree_bounds)
        self._trees = {source.name: _PartialTree(source) for source in sources}
        self.served: set[str] = set()

    def trees(self) -> list[Tree]:
        return [
            Tree(tree.source, tuple(tree.parent.values()), tuple(sorted(tree.receivers)))
            for tree in self._trees.values()
        ]

    def links(self) -> list[Link]:
        return [link for tree in self._trees.values() for link in tree.parent.values()]

    @property
    def value(self) -> float:
        """The cost, or the largest share of a tree bound if that is the objective."""
        if self._goal.objective == "cost":
            used = (tree for tree in self._trees.values() if tree.receivers)
            feeding = sum(self._feeding_cost(tree) for tree in used)
            return float(self._graph.values(["cost"], self.links()).sum()) + feeding
        shares = zip(self._totals(self.links()), self._tree_limits.values(), strict=True)
        return max(float(total) / limit if limit else 0.0 for total, limit in shares)

    @property
    def peak(self) -> float:
        """The utilization of its busiest link, if the goal is to keep that low."""
        graph = self._graph
        if graph.utilization is None or not self._goal.avoids_load:
            return 0.0
        return float(graph.utilization[graph.marks(self.links())].max(initial=0.0))

    def is_worse_than(self, other: "ForestBuilder", margin: float) -> bool:
        factor = (1 + margin) * ROUNDING
        dearer = self.value > other.value * factor and self.peak * ROUNDING >= other.peak
        return dearer or self.peak > other.peak * factor

    def keep(self, old: Tree, wanted: Collection[Endpoint], recheck: bool) -> None:
        """Take over the paths of an earlier tree that still lead to wanted receivers."""
        tree = self._trees.get(old.source.name)
        if tree is None or tree.source.at.dpid != old.source.at.dpid:
            return
        closed = self._graph.drained | self._bandwidth.after(self.links()).full
        parent: dict[int, Link] = {}
        for link in old.links:
            attached = link.src.dpid == tree.source.at.dpid or link.src.dpid in parent
            if attached and link in self._graph and link not in closed:
                parent[link.dst.dpid] = link
        for host in wanted:
            path, dpid = [], host.at.dpid
            while dpid in parent and (recheck or dpid not in tree):
                path.append(parent[dpid])
                dpid = path[-1].src.dpid
            if dpid in tree and not (recheck and self._breaks_bounds(tree, host, path)):
                tree.parent.update((link.dst.dpid, link) for link in reversed(path))
                self._serve(tree, host)
        if tree.parent == parent:  # in the old order, so that it does not pass for a new tree
            tree.parent = parent

    def connect(
        self,
        names: Collection[str],
        hosts: Sequence[Endpoint],
        algorithm: str,
        closed: Collection[Link],
    ) -> None:
        """Serve all the hosts from the named sources, or raise and serve no more than before.

        The algorithm builds from bare sources. Branches are added to a tree by ``QUICK``.
        """
        trees = [tree for name, tree in self._trees.items() if name in names]
        own = {host.at: tree for tree in trees for host in tree.receivers}  # one stream to a port
        own |= {tree.source.at: tree for tree in reversed(trees)}
        owner = {tree.source.at.dpid: tree for tree in reversed(trees)}
        for tree in trees:
            for dpid in tree.parent:
                if dpid not in owner or (self._goal.offsets and not owner[dpid].receivers):
                    owner[dpid] = tree
        closed = {*closed, *self._bandwidth.after(self.links()).full}
        is_bare = not any(tree.parent for tree in trees)

        def search(graph: SwitchGraph, name: str) -> list[Link]:
            if self._goal.offsets or (self._path_limits.metrics and not is_bare):
                return self._solve_with_offsets(graph, owner, hosts, name, closed)
            return self._solve(graph, list(owner), hosts, name, closed)

        algorithm = algorithm if is_bare else QUICK
        if self._goal.avoids_load:
            links = self._on_idlest_links(search, algorithm)
        else:
            links = search(self._graph, algorithm)
        for link in links:
            tree = owner[link.dst.dpid] = owner[link.src.dpid]
            tree.parent[link.dst.dpid] = link
        for host in hosts:
            self._serve(own.get(host.at) or owner[host.at.dpid], host)

    def _on_idlest_links(
        self, search: Callable[[SwitchGraph, str], list[Link]], algorithm: str
    ) -> list[Link]:
        """Close the busiest links, as many as still leave a forest, and search on the rest."""
        graph, utilization = self._graph, self._graph.utilization
        assert utilization is not None
        if Feature.DIRECTED_LINKS not in lookup(algorithm).handles:
            utilization = np.maximum(utilization, utilization[graph.network.arcs.twin])
        levels = np.unique(np.append(np.maximum(utilization, self.peak), self.peak)).tolist()

        def up_to(level: float, name: str = QUICK) -> list[Link] | None:
            with suppress(Infeasible, NoRouteFound):
                return search(graph.closing(utilization > level * ROUNDING), name)
            return None

        least = bisect_left(levels, True, hi=len(levels) - 1, key=lambda at: up_to(at) is not None)
        links = up_to(levels[least], algorithm) if least < len(levels) - 1 else None
        return search(graph, algorithm) if links is None else links

    def _serve(self, tree: _PartialTree, host: Endpoint) -> None:
        tree.receivers.append(host)
        self.served.add(host.name)

    def _feeding_cost(self, tree: _PartialTree) -> float:
        return self._goal.offsets.get(tree.source.name, {}).get("cost", 0.0)

    def _totals(self, links: Iterable[Link]) -> Floats:
        return np.asarray(self._graph.values(self._tree_limits, links).sum(axis=0))

    def _breaks_bounds(self, tree: _PartialTree, host: Endpoint, path: list[Link]) -> bool:
        lengths = self._graph.values(self._path_limits.metrics, path).sum(axis=0)
        if (
            lengths + self._path_limits.offset(tree.source) > ROUNDING * self._path_limits.of(host)
        ).any():
            return True
        if not self._tree_limits:
            return False
        totals = self._totals([*self.links(), *(k for k in path if k.dst.dpid not in tree)])
        return bool((totals > ROUNDING * np.array(list(self._tree_limits.values()))).any())

    def _budget(self) -> dict[str, float]:
        """Return what is left of the tree bounds."""
        spent = self._totals(self.links() if self._tree_limits else ()).tolist()
        pairs = zip(self._tree_limits.items(), spent, strict=True)
        return {metric: max(0.0, limit - used) for (metric, limit), used in pairs}

    def _solve(
        self,
        graph: SwitchGraph,
        roots: list[int],
        hosts: Sequence[Endpoint],
        algorithm: str,
        closed: set[Link],
    ) -> list[Link]:
        goal, chosen = self._goal, algorithm == self._goal.algorithm
        if Feature.DIRECTED_LINKS not in lookup(algorithm).handles:
            closed = closed | {link.reverse for link in closed}
        problem = make_problem(
            graph.without(closed),
            roots,
            [host.at.dpid for host in hosts],
            weight="cost",
            path_bounds=self._path_limits.for_switches(hosts),
            tree_bounds=self._budget(),
            objective=goal.objective,
            time_limit=goal.time_limit if chosen else None,
            seed=goal.seed,
        )

        def solve(stated: Problem) -> list[Link]:
            forest = solve_problem(stated, algorithm, goal.options if chosen else {})
            steps = zip(forest.keys or (), forest.edges, strict=True)
            return [graph.link(key, parent) for key, (parent, _) in steps]

        if graph.utilization is None or algorithm not in _OWN or goal.objective != "cost":
            return solve(problem)
        return _break_ties(graph, problem, graph.utilization[graph.is_open(closed)], solve)

    def _solve_with_offsets(
        self,
        graph: SwitchGraph,
        owner: Mapping[int, _PartialTree],
        hosts: Sequence[Endpoint],
        algorithm: str,
        closed: set[Link],
    ) -> list[Link]:
        """Start from switches, the way to which has used a part of the path bounds.

        A server that is not yet in use also costs its feed, and may instead be passed through.
        """
        budget, bounded = self._budget(), self._path_limits.metrics
        depths = {
            name: self._path_limits.spent(graph, tree.source, tree.parent.values())
            for name, tree in self._trees.items()
        }
        starts = {dpid: depths[tree.source.name][dpid] for dpid, tree in owner.items()}
        idle = {dpid for dpid, tree in owner.items() if self._goal.offsets and not tree.receivers}
        starts |= {d: np.append(starts[d], self._feeding_cost(owner[d])) for d in idle}
        network, links = graph.rooted(closed, [*bounded, "cost", *budget], starts, idle)
        on_paths = self._path_limits.for_switches(hosts).values()
        problem = make_problem(
            network,
            [ROOT],
            [host.at.dpid for host in hosts],
            weight=str(len(bounded)),
            path_bounds={str(k): limit for k, limit in enumerate(on_paths)},
            tree_bounds={
                str(k): limit for k, limit in enumerate(budget.values(), len(bounded) + 1)
            },
            objective=self._goal.objective,
            time_limit=self._goal.time_limit if algorithm == self._goal.algorithm else None,
            seed=self._goal.seed,
        )
        keys = solve_problem(problem, algorithm, {}).keys or ()
        return [links[key] for key in keys if key < len(links)]


def _break_ties(
    graph: SwitchGraph, problem: Problem, load: Floats, solve: Callable[[Problem], list[Link]]
) -> list[Link]:
    """Return a forest on idler links in place of the first one found, if it costs no more."""

    def rating(links: list[Link]) -> tuple[float, float]:
        assert graph.utilization is not None
        used = graph.marks(links)
        cost = graph.network.metric("cost")[used].sum()
        return float(f"{cost:.12g}"), float(graph.utilization[used].sum())

    best = solve(problem)
    if best and rating(best)[1] > len(best) * load.min() * ROUNDING:
        step = _TIE * problem.cost[problem.cost > 0].min(initial=1.0) / load.max()
        priced = replace(
            problem, network=problem.network.as_directed(), cost=problem.cost + step * load
        )
        with suppress(NoRouteFound):
            best = min(best, solve(priced), key=rating)
    return best
