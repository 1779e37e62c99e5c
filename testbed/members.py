"""Choosing the hosts that take part in an experiment."""

import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.naming import NodeIndex
from treecast.topologies.wiring import wire


@dataclass(frozen=True)
class Members:
    sources: list[str]
    destinations: list[str]


class MemberChooser:
    """The hosts of a graph's lab, and those of them that were named as members.

    A member is a host, by name or address, or a node of the graph, by id or label, which stands
    for that switch's first host. One word may list several, with commas between. Among the
    destinations, ``all`` is every host. A source is never a destination too: it has the data.
    """

    def __init__(self, graph: Any, sources: Iterable[Any], destinations: Iterable[Any]) -> None:
        self._wiring, self._nodes = wire(graph), NodeIndex(graph)
        self.hosts = [host.name for host in self._wiring.hosts]
        self.sources = self._hosts(sources, "source")
        named = self._hosts(destinations, "destination")
        self.destinations = [host for host in named if host not in self.sources]
        if named and not self.destinations:
            raise InvalidInput("every destination is a source too, so there is nothing to send")

    def _hosts(self, words: Iterable[Any], role: str) -> list[str]:
        hosts = []
        for word in words:
            if not isinstance(word, str) or self._nodes.matches(word):
                hosts.append(self._host(word, role))
            elif word == "all" and role == "destination":
                if not self.sources:
                    raise InvalidInput("with 'all' as the destinations, name the sources")
                hosts += self.hosts
            else:
                hosts += [self._host(name.strip(), role) for name in word.split(",")]
        return list(dict.fromkeys(hosts))

    def _host(self, name: Any, role: str) -> str:
        hosts = self._wiring.hosts
        if not self._nodes.matches(name):
            for host in hosts:
                if name in (host.name, host.ip):
                    return host.name
        try:
            node = self._nodes.find(name, role)
        except InvalidInput as error:
            raise InvalidInput(f"{error} (the hosts are h1 to h{len(hosts)})") from None
        switch = next(switch.name for switch in self._wiring.switches if switch.node == node)
        for host in hosts:
            if host.switch == switch:
                return host.name
        raise InvalidInput(f"{role} {name!r} is a switch without a host")

    def usual_counts(self, sources: int, destinations: int) -> tuple[int, int]:
        """Return these numbers of members, or fewer where the hosts are too few."""
        room = len(self.hosts) - len(self.destinations)
        sources = len(self.sources) or max(
            1, min(sources, room if self.destinations else room // 3)
        )
        return sources, len(self.destinations) or max(1, min(destinations, room - sources))

    def draw(self, source_count: int, destination_count: int, rng: random.Random) -> Members:
        """Return the named members of each kind or, where none were named, so many at random.

        With the same random numbers, a larger group holds the members of a smaller one.
        """
        free = [host for host in self.hosts if host not in {*self.sources, *self.destinations}]
        sources = 0 if self.sources else source_count
        destinations = 0 if self.destinations else destination_count
        if sources + destinations > len(free):
            raise InvalidInput(
                f"the topology has too few hosts ({len(self.hosts)}) for these sources "
                f"({len(self.sources) + sources}) and destinations "
                f"({len(self.destinations) + destinations})"
            )
        rng.shuffle(free)
        return Members(
            self.sources or free[:sources], self.destinations or free[::-1][:destinations]
        )
