"""Why a destination cannot be served, in the user's names and units."""

from collections.abc import Collection, Sequence

import numpy as np

from treecast.algorithms import feasibility
from treecast.algorithms.errors import Infeasible
from treecast.algorithms.problem import make_problem
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits, limits
from treecast.controller.routing.job import Goal
from treecast.controller.routing.switch_graph import SwitchGraph, natural


class Diagnosis:
    def __init__(self, graph: SwitchGraph, goal: Goal, bandwidth: FreeBandwidth) -> None:
        self._graph, self._goal, self._bandwidth = graph, goal, bandwidth
        self._full, self._limits = bandwidth.full, PathLimits(goal)

    def between(
        self, sources: Sequence[Endpoint], hosts: Sequence[Endpoint]
    ) -> dict[str, Infeasible]:
        """Return an error for each host that no path could serve even if it were the only one."""
        if not sources:
            return {host.name: _blame(host, "has no source that can send to it") for host in hosts}
        alike: dict[object, list[Endpoint]] = {}  # for hosts on one switch may differ in bounds
        for host in hosts:
            alike.setdefault(tuple(self._limits.asked(host).items()), []).append(host)
        return {n: e for each in alike.values() for n, e in self._errors(sources, each).items()}

    def _errors(
        self, sources: Sequence[Endpoint], hosts: Sequence[Endpoint]
    ) -> dict[str, Infeasible]:
        roots, drained = [source.at.dpid for source in sources], self._graph.drained
        found = self._find(roots, hosts, drained | self._full)
        blocked = [host for host in hosts if host.at.dpid in found]
        if not blocked:
            return {}
        with_room = self._find(roots, blocked, drained) if self._full else found
        undrained = self._find(roots, blocked, ()) if drained else with_room
        errors = {}
        for host in blocked:
            dpid = host.at.dpid
            if dpid not in with_room:
                errors[host.name] = self._bottleneck(roots, host, found[dpid].metric)
            else:
                aside = "" if dpid in undrained else " without a drained link"
                errors[host.name] = self._reword(with_room[dpid], host, aside)
        return errors

    def _find(
        self, roots: list[int], hosts: Sequence[Endpoint], closed: Collection[Link]
    ) -> dict[object, Infeasible]:
        problem = make_problem(
            self._graph.without(closed),
            roots,
            [host.at.dpid for host in hosts],
            weight="cost",
            path_bounds=limits(self._limits.asked(hosts[0])),
            tree_bounds=limits(self._goal.tree_bounds),
        )
        return {error.destination: error for error in feasibility.obstacles(problem)}

    def _reword(self, error: Infeasible, host: Endpoint, aside: str) -> Infeasible:
        if error.metric is None or error.best is None:
            return _blame(host, f"cannot be reached from any source{aside}")
        metric, on_path = error.metric, limits(self._limits.asked(host)).get(error.metric)
        kind = "path" if error.bound == on_path else "tree"
        bound = (self._limits.asked(host) if kind == "path" else self._goal.tree_bounds)[metric]
        best = float(f"{natural(metric, error.best):.12g}")
        return Infeasible(
            f"destination {host.name} cannot be reached within the {kind} bound "
            f"{metric} <= {bound:.12g}{aside}: the best path has {best:.12g}",
            destination=host.name,
            metric=metric,
            bound=bound,
            best=best,
        )

    def _bottleneck(self, roots: list[int], host: Endpoint, metric: str | None) -> Infeasible:
        """Name the fullest link on the path that is best in the metric, or least often full."""
        graph, free = self._graph, self._bandwidth.free
        length = graph.network.metric(metric) if metric else graph.marks(self._full) + 1e-6
        weight = np.where(graph.marks(graph.drained), np.inf, length)
        path = graph.lightest_paths(weight, roots, [host.at.dpid]).get(host.at.dpid, ())
        link = min(self._full.intersection(path) or self._full, key=lambda k: (free[k], k))
        needed, left = self._bandwidth.needed, max(0.0, round(free[link], 6))
        return Infeasible(
            f"destination {host.name} cannot be reached with {needed:g} Mbit/s: "
            f"the bottleneck is link {link.cable}, which has {left:g} Mbit/s free",
            destination=host.name,
            metric="bandwidth_mbps",
            bound=needed,
            best=left,
        )


def _blame(host: Endpoint, fault: str) -> Infeasible:
    return Infeasible(f"destination {host.name} {fault}", destination=host.name)
