"""A forest under construction: a tree for each source, grown within the bounds."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.problem import ROUNDING, Feature, make_problem
from treecast.algorithms.registry import lookup
from treecast.algorithms.solving import solve_problem
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.model.route import Tree
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import ROOT, SwitchGraph, additive

QUICK = "fast"


def limits(bounds: Mapping[str, float]) -> dict[str, float]:
    return {metric: additive(metric, bound) for metric, bound in bounds.items()}


class FreeBandwidth:
    """Which links have no bandwidth left for one more copy of the stream."""

    def __init__(self, needed: float, free: Mapping[Link, float]) -> None:
        self.needed, self.free = needed, free

    def after(self, links: Iterable[Link]) -> "FreeBandwidth":
        copies = Counter(link for link in links if link in self.free)
        taken = {link: self.free[link] - count * self.needed for link, count in copies.items()}
        return FreeBandwidth(self.needed, {**self.free, **taken}) if taken else self

    @property
    def full(self) -> set[Link]:
        return {link for link, free in self.free.items() if free * ROUNDING < self.needed}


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
        self._path_limits, self._tree_limits = limits(goal.path_bounds), limits(goal.tree_bounds)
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
            return float(self._graph.values(["cost"], self.links()).sum())
        shares = zip(self._totals(self.links()), self._tree_limits.values(), strict=True)
        return max(float(total) / limit if limit else 0.0 for total, limit in shares)

    def keep(self, old: Tree, wanted: Collection[Endpoint], recheck: bool) -> None:
        """Take over the paths of an earlier tree that still lead to wanted receivers."""
        tree = self._trees.get(old.source.name)
        if tree is None or tree.source.at.dpid != old.source.at.dpid:
            return
        closed = self._graph.drained | self._bandwidth.after(self.links()).full
        parent: dict[int, Link] = {}
        for link in old.links:
            attached = link.src.dpid == tree.source.at.dpid or link.src.dpid in parent
            if attached and link in self._graph.arc_of and link not in closed:
                parent[link.dst.dpid] = link
        for host in wanted:
            path, dpid = [], host.at.dpid
            while dpid in parent and (recheck or dpid not in tree):
                path.append(parent[dpid])
                dpid = path[-1].src.dpid
            if dpid in tree and not (recheck and self._breaks_bounds(tree, path)):
                tree.parent.update((link.dst.dpid, link) for link in reversed(path))
                self._serve(tree, host)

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
                owner.setdefault(dpid, tree)
        closed = {*closed, *self._bandwidth.after(self.links()).full}
        switches = [host.at.dpid for host in hosts]

        if not any(tree.parent for tree in trees):
            links = self._solve(list(owner), switches, algorithm, closed)
        elif self._path_limits:
            links = self._solve_with_offsets(owner, switches, closed)
        else:
            links = self._solve(list(owner), switches, QUICK, closed)

        for link in links:
            tree = owner[link.dst.dpid] = owner[link.src.dpid]
            tree.parent[link.dst.dpid] = link
        for host in hosts:
            self._serve(own.get(host.at) or owner[host.at.dpid], host)

    def _serve(self, tree: _PartialTree, host: Endpoint) -> None:
        tree.receivers.append(host)
        self.served.add(host.name)

    def _totals(self, links: Iterable[Link]) -> Floats:
        return np.asarray(self._graph.values(self._tree_limits, links).sum(axis=0))

    def _breaks_bounds(self, tree: _PartialTree, path: list[Link]) -> bool:
        lengths = self._graph.values(self._path_limits, path).sum(axis=0)
        if (lengths > ROUNDING * np.array(list(self._path_limits.values()))).any():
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
        self, roots: list[int], switches: list[int], algorithm: str, closed: set[Link]
    ) -> list[Link]:
        goal, chosen = self._goal, algorithm == self._goal.algorithm
        if Feature.DIRECTED_LINKS not in lookup(algorithm).handles:
            closed = closed | {link.reverse for link in closed}
        problem = make_problem(
            self._graph.without(closed),
            roots,
            switches,
            weight="cost",
            path_bounds=self._path_limits,
            tree_bounds=self._budget(),
            objective=goal.objective,
            time_limit=goal.time_limit if chosen else None,
            seed=goal.seed,
        )
        forest = solve_problem(problem, algorithm, goal.options if chosen else {})
        steps = zip(forest.keys or (), forest.edges, strict=True)
        return [self._graph.link(key, parent) for key, (parent, _) in steps]

    def _solve_with_offsets(
        self, owner: Mapping[int, _PartialTree], switches: list[int], closed: set[Link]
    ) -> list[Link]:
        """Graft under path bounds, of which the way to each switch of a tree has used a part."""
        budget = self._budget()
        metrics = [*self._path_limits, "cost", *budget]
        paths = len(self._path_limits)
        depths = {
            name: depth_of(self._graph, tree.source, tree.parent.values(), self._path_limits)
            for name, tree in self._trees.items()
        }
        starts = {dpid: depths[tree.source.name][dpid] for dpid, tree in owner.items()}
        network, links = self._graph.rooted(closed, metrics, starts)
        problem = make_problem(
            network,
            [ROOT],
            switches,
            weight=str(paths),
            path_bounds={str(k): limit for k, limit in enumerate(self._path_limits.values())},
            tree_bounds={str(k): limit for k, limit in enumerate(budget.values(), paths + 1)},
            objective=self._goal.objective,
        )
        keys = solve_problem(problem, QUICK, {}).keys or ()
        return [links[key] for key in keys if key < len(links)]


def depth_of(
    graph: SwitchGraph, source: Endpoint, links: Collection[Link], metrics: Collection[str]
) -> dict[int, Floats]:
    """Return the metrics' sums from the source to each switch of its tree."""
    depth = {source.at.dpid: np.zeros(len(metrics))}
    for link, values in zip(links, graph.values(metrics, links), strict=True):
        depth[link.dst.dpid] = depth[link.src.dpid] + values
    return depth
