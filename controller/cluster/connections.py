"""A controller's connections to switches, which outlast any change of leader."""

import asyncio
import random
from collections.abc import Sequence
from contextlib import suppress

from treecast.controller.model.errors import SwitchError
from treecast.controller.openflow.messages import Channel, SetRole
from treecast.controller.tasks import Tasks

_ROUNDS_PER_LEASE, _MOST_SILENT_ROUNDS = 8, 6
_ASKED_PER_ROUND = 2


class Connections:
    """Knows whether switches can be heard, and makes a follower their slave."""

    def __init__(self, lease_s: int, tasks: Tasks) -> None:
        self._tasks = tasks
        self.connections: dict[int, Channel] = {}
        self._following: int | None = None  # the generation of another controller that leads
        self._slaves: set[Channel] = set()
        self._silent_rounds = _MOST_SILENT_ROUNDS  # and not seconds, which a stall of ours adds to
        tasks.supervise("pinging switches", lambda: self._ping_rounds(lease_s / _ROUNDS_PER_LEASE))

    @property
    def has_switches(self) -> bool:
        return self._silent_rounds < _MOST_SILENT_ROUNDS

    def hear(self) -> None:
        self._silent_rounds = 0

    def attach(self, connection: Channel) -> None:
        if earlier := self.connections.get(connection.dpid):
            earlier.close()
        self.connections[connection.dpid] = connection
        self.hear()
        if self._following is not None:
            self._make_slave(connection, self._following)

    def detach(self, connection: Channel) -> None:
        self._slaves.discard(connection)
        if self.connections.get(connection.dpid) is connection:
            del self.connections[connection.dpid]

    def follow(self, generation: int | None) -> None:
        """A new connection is the master's equal: it may write, and gets every packet-in."""
        if generation is not None and generation != self._following:
            for connection in self.connections.values():
                self._make_slave(connection, generation)
        self._following = generation

    def lead(self) -> None:
        self._slaves.clear()

    def _make_slave(self, connection: Channel, generation: int) -> None:
        """One that is a slave already is left alone, since a successor needs the switches' time."""
        if connection not in self._slaves:
            self._slaves.add(connection)
            connection.post([SetRole(False, generation)])

    async def _ping_rounds(self, interval_s: float) -> None:
        while True:
            await asyncio.sleep(interval_s)
            if self._silent_rounds:
                for connection in some_of(list(self.connections.values()), _ASKED_PER_ROUND):
                    self._tasks.start(self._ping(connection))
            self._silent_rounds += 1

    async def _ping(self, connection: Channel) -> None:
        with suppress(SwitchError):
            await connection.commit([])
            self.hear()


def some_of(channels: Sequence[Channel], count: int) -> list[Channel]:
    return random.sample(channels, min(count, len(channels)))
