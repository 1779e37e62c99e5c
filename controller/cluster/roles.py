"""A leader's hold on the switches, by the OpenFlow master role."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from treecast.controller.cluster.connections import some_of
from treecast.controller.model.errors import SwitchError, Unavailable
from treecast.controller.model.names import dpid_text
from treecast.controller.openflow.messages import Answer, AskRole, Channel, Command, Query, SetRole
from treecast.controller.storage.lease import LeaderLease
from treecast.controller.tasks import Offload, Signal, Tasks

log = logging.getLogger(__name__)

_STALE, _IS_SLAVE = "OFPRRFC_STALE", "OFPBRC_IS_SLAVE"
_AGAIN_S = 0.2
_ASKED, _CONFIRM_TIMEOUT_S = 8, 1.0


class MasterRoles:
    """Nothing is written to a switch, and nothing read, before it has granted the role.

    A successor's claim makes this controller a slave, whose commands the switch refuses. So
    whatever this one has changed is there for the successor to read, and to put right.
    """

    def __init__(
        self, lease: LeaderLease, has_lease: Callable[[], bool], offload: Offload, tasks: Tasks
    ) -> None:
        self._lease, self._has_lease, self._offload, self._tasks = lease, has_lease, offload, tasks
        self.held: dict[Channel, Channel] = {}  # by connection, the channel to use
        self._claims: dict[Channel, asyncio.Task[None]] = {}
        self._generations: dict[Channel, int] = {}
        self.gained: Signal[Channel] = Signal()
        self.lost: Signal[str] = Signal()  # to another controller, with the evidence

    def claim(self, connection: Channel) -> None:
        self._claims[connection] = self._tasks.start(self._claim(connection))

    def release(self, connection: Channel) -> Channel | None:
        if claim := self._claims.pop(connection, None):
            claim.cancel()
        self._generations.pop(connection, None)
        return self.held.pop(connection, None)

    def note_generation(self, connection: Channel, generation: int) -> None:
        self._generations[connection] = generation

    async def confirm(self) -> bool:
        """Ask some switches whether this controller is still their master."""
        asked = some_of(list(self.held.values()), _ASKED)
        if not asked:
            return False
        answers = [self._tasks.start(self._is_master_of(channel)) for channel in asked]
        done, _ = await asyncio.wait(answers, timeout=_CONFIRM_TIMEOUT_S)
        return any(not answer.cancelled() and answer.result() for answer in done)

    async def _is_master_of(self, channel: Channel) -> bool:
        with suppress(SwitchError):
            return not await channel.commit([self._request()])
        return False

    def _request(self) -> SetRole:
        return SetRole(True, self._lease.leader.generation)

    async def _claim(self, connection: Channel) -> None:
        """A switch that has restarted knows no generation, so only a live lease may claim it."""
        with suppress(SwitchError):
            while True:
                if self._has_lease():
                    errors = await connection.commit([self._request()])
                    if not errors:
                        break
                    if _STALE not in (error := errors[min(errors)]):
                        name = dpid_text(connection.dpid)
                        log.error("switch %s is left alone: it has no roles (%s)", name, error)
                        return
                    await self._raise_generation(connection)
                await asyncio.sleep(_AGAIN_S)
            self.held[connection] = channel = _MasterChannel(connection, self.lost)
            self.gained(channel)

    async def _raise_generation(self, connection: Channel) -> None:
        await connection.commit([AskRole()])
        if (generation := self._generations.pop(connection, None)) is not None:
            with suppress(Unavailable):
                await self._offload(partial(self._lease.raise_generation, generation))


class _MasterChannel:
    """A ``Channel`` that tells when its switch has taken another master."""

    def __init__(self, connection: Channel, lost: Callable[[str], None]) -> None:
        self.dpid, self._connection, self._lost = connection.dpid, connection, lost

    def post(self, commands: Sequence[Command]) -> None:
        self._connection.post(commands)

    async def commit(self, commands: Sequence[Command]) -> dict[int, str]:
        errors = await self._connection.commit(commands)
        if errors and any(_IS_SLAVE in error or _STALE in error for error in errors.values()):
            self._lost(evidence := f"switch {dpid_text(self.dpid)} has taken another master")
            raise asyncio.CancelledError(evidence)  # as is all other work of the term by now
        return errors

    async def ask(self, query: Query) -> Answer:
        return await self._connection.ask(query)

    def ask_all(self, queries: Sequence[Query]) -> Awaitable[list[Answer]]:
        return self._connection.ask_all(queries)

    def close(self) -> None:
        self._connection.close()
