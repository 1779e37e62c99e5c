"""Finds one forest: afresh, or by changing the current one as little as will do."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from treecast.algorithms.errors import Infeasible, NoRouteFound
from treecast.algorithms.problem import ROUNDING
from treecast.controller.names import Endpoint, Link
from treecast.controller.routing.atlas import Atlas
from treecast.controller.routing.draft import QUICK, Draft, Room
from treecast.controller.routing.job import Job, Mode
from treecast.controller.routing.obstacles import Obstacles

_Choices = Mapping[Endpoint, frozenset[str]]  # the sources that may serve each destination


class Router:
    """Two sources never send the same packet at the same moment, so a destination that changes
    source may see a loss or a repeat. Every way that avoids this is tried first.
    """

    def __init__(self, atlas: Atlas, job: Job, room: Room) -> None:
        self._atlas, self._job, self._room = atlas, job, room
        self._obstacles = Obstacles(atlas, job.goal, room)
        demand = job.demand
        everyone = frozenset(source.name for source in demand.sources)
        self._choices = {
            host: everyone & demand.filters.get(host.name, everyone) for host in demand.destinations
        }
        self._source_of = job.current.source_of
        self._errors: dict[str, Infeasible] = {}
        self._failure: Infeasible | NoRouteFound | None = None

    def route(self) -> tuple[Draft, dict[str, str]]:
        """Return the forest, and the reason for each destination that it lacks."""
        mode = self._job.mode
        kept = self._kept() if mode.is_quick or mode is Mode.IMPROVE else self._bare()
        loose = self._loose(kept, self._choices)
        self._errors = self._blocked(loose)
        for name in sorted(self._job.required & self._errors.keys()):
            raise self._errors[name]
        hopeful = {h: names for h, names in self._choices.items() if h.name not in self._errors}

        if mode is Mode.IMPROVE:
            draft = self._improve(kept, hopeful)
        elif mode.is_quick and len(loose) == len(self._errors):
            draft = kept
        else:
            draft = self._serve_all(hopeful) or self._serve_most(hopeful)
        self._cross_drained_links(draft)

        missing = [host.name for host in self._loose(draft, self._choices)]
        if self._job.required.intersection(missing):
            raise self._failure or NoRouteFound("no forest was found within the bounds")
        return draft, {name: self._reason(name) for name in missing}

    def _serve_all(self, hopeful: _Choices) -> Draft | None:
        for draft, choices, algorithm in self._attempts(hopeful):
            if self._complete(draft, choices, algorithm):
                return draft
        return None

    def _attempts(self, hopeful: _Choices) -> Iterator[tuple[Draft, _Choices, str]]:
        mode, algorithm = self._job.mode, self._job.goal.algorithm
        pinned = hopeful if mode is Mode.FRESH else self._pinned(hopeful)
        for choices in [pinned] if pinned == hopeful else [pinned, hopeful]:
            if mode.is_quick:
                yield self._kept(), choices, QUICK
            yield self._bare(), choices, QUICK if mode.is_quick else algorithm
        if mode.is_quick and self._job.required:  # someone is waiting, and would rather wait
            yield self._bare(), hopeful, "auto"

    def _serve_most(self, hopeful: _Choices) -> Draft:
        """The bounds cannot be kept for all: serve those who had the stream, then who fits."""
        if self._failure and self._job.required and not self._job.mode.is_quick:
            raise self._failure
        draft = self._kept(recheck=self._job.mode is not Mode.MEND)
        loose = self._loose(draft, hopeful)
        for host in sorted(loose, key=lambda host: host.name not in self._source_of):
            self._complete(draft, {host: hopeful[host]}, QUICK)
        return draft

    def _improve(self, kept: Draft, hopeful: _Choices) -> Draft:
        fresh = self._bare()
        whole = not self._loose(kept, hopeful)
        if self._complete(fresh, self._pinned(hopeful), self._job.goal.algorithm):
            drifted = kept.value > fresh.value * (1 + self._job.drift) * ROUNDING
            return fresh if drifted or not whole else kept
        fresh = self._bare()
        return fresh if not whole and self._complete(fresh, hopeful, "auto") else kept

    def _cross_drained_links(self, draft: Draft) -> None:
        """Draining a link never cuts off a destination that has the stream."""
        if self._atlas.drained:
            for host, names in self._loose(draft, self._choices).items():
                if (source := self._source_of.get(host.name)) and names:
                    for choice in (names & {source}, names):
                        if choice and self._complete(draft, {host: choice}, QUICK, closed=()):
                            break

    def _complete(
        self,
        draft: Draft,
        choices: _Choices,
        algorithm: str,
        closed: Collection[Link] | None = None,
    ) -> bool:
        closed = self._atlas.drained if closed is None else closed
        try:
            for names, hosts in _classes(self._loose(draft, choices)):
                draft.connect(names, hosts, algorithm, closed)
        except (Infeasible, NoRouteFound) as error:
            blames_a_switch = isinstance(error, Infeasible) and error.destination is not None
            self._failure = (
                NoRouteFound(self._crowded("every destination")) if blames_a_switch else error
            )
            return False
        return True

    def _bare(self) -> Draft:
        return Draft(self._atlas, self._job.goal, self._room, self._job.demand.sources)

    def _kept(self, recheck: bool = False) -> Draft:
        draft, by_source = self._bare(), defaultdict(list)
        for host, names in self._choices.items():
            if (source := self._source_of.get(host.name)) in names:
                by_source[source].append(host)
        for tree in self._job.current.forest:
            draft.keep(tree, by_source[tree.source.name], recheck or self._job.mode is Mode.RECHECK)
        return draft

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
            errors |= self._obstacles.between(sources, hosts)
        return errors

    @staticmethod
    def _loose(draft: Draft, choices: _Choices) -> _Choices:
        return {host: names for host, names in choices.items() if host.name not in draft.served}

    def _reason(self, name: str) -> str:
        return str(self._errors.get(name) or self._crowded(f"destination {name}"))

    def _crowded(self, whom: str) -> str:
        goal = self._job.goal
        scarce = [*goal.path_bounds, *goal.tree_bounds] + ["bandwidth"] * bool(self._room.free)
        return f"no forest was found that serves {whom} within the bounds on " + ", ".join(
            dict.fromkeys(scarce)
        )


def _classes(choices: _Choices) -> Sequence[tuple[frozenset[str], list[Endpoint]]]:
    """Group the destinations by their sources, those with the least choice first."""
    hosts = defaultdict(list)
    for host, names in choices.items():
        hosts[names].append(host)
    return sorted(hosts.items(), key=lambda item: len(item[0]))
