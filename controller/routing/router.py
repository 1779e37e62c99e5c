"""Finds one forest: afresh, or by changing the current one as little as will do."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.controller.model.names import Endpoint, Link
from treecast.controller.model.route import Tree, source_of
from treecast.controller.routing.bandwidth import FreeBandwidth
from treecast.controller.routing.bounds import PathLimits
from treecast.controller.routing.diagnosis import Diagnosis
from treecast.controller.routing.forest_builder import QUICK, ForestBuilder
from treecast.controller.routing.job import Job, Mode
from treecast.controller.routing.switch_graph import SwitchGraph

_Choices = Mapping[Endpoint, frozenset[str]]  # the sources that may serve each destination


class Router:
    """Two sources never send the same packet at the same moment, so a destination that changes
    source may see a loss or a repeat. Every way that avoids this is tried first.
    """

    def __init__(
        self, graph: SwitchGraph, job: Job, current: Sequence[Tree], bandwidth: FreeBandwidth
    ) -> None:
        self._graph, self._job, self._bandwidth = graph, job, bandwidth
        self._diagnosis = Diagnosis(graph, job.goal, bandwidth)
        demand = job.demand
        everyone = frozenset(source.name for source in demand.sources)
        self._choices = {
            host: everyone & demand.filters.get(host.name, everyone) for host in demand.destinations
        }
        self._current = current
        self._source_of = source_of(self._current)
        self._errors: dict[str, Infeasible] = {}
        self._failure: Infeasible | NoRouteFound | None = None

    def route(self) -> tuple[ForestBuilder, dict[str, str]]:
        """Return the forest, and the reason for each destination that it lacks."""
        mode = self._job.mode
        kept = self._kept() if mode.is_quick or mode is Mode.IMPROVE else self._bare()
        unserved = self._unserved(kept, self._choices)
        self._errors = self._blocked(unserved)
        for name in sorted(self._job.required & self._errors.keys()):
            raise self._errors[name]
        reachable = {h: names for h, names in self._choices.items() if h.name not in self._errors}

        if mode is Mode.IMPROVE:
            builder = self._improve(kept, reachable)
        elif mode.is_quick and len(unserved) == len(self._errors):
            builder = kept
        else:
            builder = self._serve_all(reachable) or self._serve_most(reachable)
        self._cross_drained_links(builder)

        missing = [host.name for host in self._unserved(builder, self._choices)]
        if self._job.required.intersection(missing):
            raise self._failure or NoRouteFound("no forest was found within the bounds")
        return builder, {name: self._reason(name) for name in missing}

    def _serve_all(self, reachable: _Choices) -> ForestBuilder | None:
        for builder, choices, algorithm in self._attempts(reachable):
            if self._complete(builder, choices, algorithm):
                return builder
        return None

    def _attempts(self, reachable: _Choices) -> Iterator[tuple[ForestBuilder, _Choices, str]]:
        mode, algorithm = self._job.mode, self._job.goal.algorithm
        pinned = reachable if mode is Mode.FRESH else self._pinned(reachable)
        for choices in [pinned] if pinned == reachable else [pinned, reachable]:
            if mode.is_quick:
                yield self._kept(), choices, QUICK
            yield self._bare(), choices, QUICK if mode.is_quick else algorithm
        if mode.is_quick and self._job.required:  # someone is waiting, and would rather wait
            yield self._bare(), reachable, "auto"

    def _serve_most(self, reachable: _Choices) -> ForestBuilder:
        """The bounds cannot be kept for all: serve those who had the stream, then who fits."""
        if self._failure and self._job.required and not self._job.mode.is_quick:
            raise self._failure
        builder = self._kept(recheck=self._job.mode is not Mode.REPAIR)
        unserved = self._unserved(builder, reachable)
        for host in sorted(unserved, key=lambda host: host.name not in self._source_of):
            self._complete(builder, {host: reachable[host]}, QUICK)
        return builder

    def _improve(self, kept: ForestBuilder, reachable: _Choices) -> ForestBuilder:
        fresh = self._bare()
        whole = not self._unserved(kept, reachable)
        if self._complete(fresh, self._pinned(reachable), self._job.goal.algorithm):
            drifted = kept.is_worse_than(fresh, self._job.drift)
            return fresh if drifted or not whole else kept
        fresh = self._bare()
        return fresh if not whole and self._complete(fresh, reachable, "auto") else kept

    def _cross_drained_links(self, builder: ForestBuilder) -> None:
        """Draining a link never cuts off a destination that has the stream."""
        if self._graph.drained:
            for host, names in self._unserved(builder, self._choices).items():
                if (source := self._source_of.get(host.name)) and names:
                    for choice in (names & {source}, names):
                        if choice and self._complete(builder, {host: choice}, QUICK, closed=()):
                            break

    def _complete(
        self,
        builder: ForestBuilder,
        choices: _Choices,
        algorithm: str,
        closed: Collection[Link] | None = None,
    ) -> bool:
        closed = self._graph.drained if closed is None else closed
        try:
            for names, hosts in _classes(self._unserved(builder, choices)):
                builder.connect(names, hosts, algorithm, closed)
        except (Infeasible, NoRouteFound) as error:
            blames_a_switch = isinstance(error, Infeasible) and error.destination is not None
            self._failure = (
                NoRouteFound(self._crowded("every destination")) if blames_a_switch else error
            )
            return False
        return True

    def _bare(self) -> ForestBuilder:
        return ForestBuilder(self._graph, self._job.goal, self._bandwidth, self._job.demand.sources)

    def _kept(self, recheck: bool = False) -> ForestBuilder:
        builder, by_source = self._bare(), defaultdict(list)
        for host, names in self._choices.items():
            if (source := self._source_of.get(host.name)) in names:
                by_source[source].append(host)
        for tree in self._current:
            builder.keep(
                tree, by_source[tree.source.name], recheck or self._job.mode is Mode.RECHECK
            )
        return builder

    def _pinned(self, choices: _Choices) -> _Choices:
        """Tie each destination to the source that it has, if that one can still reach it."""
        pins = {
            host: frozenset([source])
            for host, names in choices.items()
            if (source := self._source_of.get(host.name, "")) in names and len(names) > 1
        }
        blocked = self._blocked(pins)
        return {**choices, **{host: pin for host, pin in pins.items() if host.name not in blocked}}

    def _blocked(self, choices: _Choices) -> dict[str, Infeasible]:
        errors: dict[str, Infeasible] = {}
        for names, hosts in _classes(choices):
            sources = [source for source in self._job.demand.sources if source.name in names]
            errors |= self._diagnosis.between(sources, hosts)
        return errors

    @staticmethod
    def _unserved(builder: ForestBuilder, choices: _Choices) -> _Choices:
        return {host: names for host, names in choices.items() if host.name not in builder.served}

    def _reason(self, name: str) -> str:
        return str(self._errors.get(name) or self._crowded(f"destination {name}"))

    def _crowded(self, whom: str) -> str:
        goal = self._job.goal
        scarce = [*PathLimits(goal).metrics, *goal.tree_bounds] + ["bandwidth"] * bool(
            self._bandwidth.free
        )
        return f"no forest was found that serves {whom} within the bounds on " + ", ".join(
            dict.fromkeys(scarce)
        )


def _classes(choices: _Choices) -> Sequence[tuple[frozenset[str], list[Endpoint]]]:
    """Group the destinations by their sources, those with the least choice first."""
    hosts = defaultdict(list)
    for host, names in choices.items():
        hosts[names].append(host)
    return sorted(hosts.items(), key=lambda item: len(item[0]))
