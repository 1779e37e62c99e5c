"""What users can do with sessions. Each request happens whole, or not at all."""

import asyncio
import hashlib
import json
import logging
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from treecast.algorithms.errors import InvalidInput
from treecast.controller.model.errors import Conflict, NotFound, Unavailable
from treecast.controller.model.session import IdempotencyKey, Session
from treecast.controller.model.specs import SessionSpec
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import Mode
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.installer import Installer
from treecast.controller.sessions.members import Members
from treecast.controller.sessions.mover import Mover, Proposal, Reason
from treecast.controller.sessions.reservations import Reservations
from treecast.controller.sessions.session_table import SessionTable
from treecast.controller.storage import records
from treecast.controller.storage.writer import StoreWriter
from treecast.controller.tasks import Signal, now, wait_until

log = logging.getLogger(__name__)

Role = Literal["sources", "destinations"]

_TRIES = 20  # to get a route in before the network or another session takes it away
_DISCOVERY_S, _MOST_DISCOVERY_S = 0.3, 3.0  # for the links of a switch that has just connected
_ADOPTION_S = 15.0
_FIELDS_THAT_KEEP_PATHS = {"name", "igmp", "protection", "backup_group", "source_timeout_s"}
_FIELDS_THAT_CHOOSE_SOURCES = {"sources", "algorithm", "objective", "time_limit", "seed", "options"}


class Manager:
    def __init__(
        self,
        topology: Topology,
        table: SessionTable,
        members: Members,
        mover: Mover,
        reservations: Reservations,
        installer: Installer,
        writer: StoreWriter,
        max_sessions: int,
    ) -> None:
        self._topology, self._table, self._members = topology, table, members
        self._mover, self._reservations, self._installer = mover, reservations, installer
        self._writer, self._max_sessions = writer, max_sessions
        self.deleted: Signal[Session] = Signal()  # or it could not be created
        self.ended: Signal[Session, str] = Signal()  # with the cause
        self.changed: Signal[[]] = Signal()  # some session's spec has come, changed or gone

    async def plan(self, spec: SessionSpec, session: Session | None = None) -> Proposal:
        """Route the spec as if it took the place of the session."""
        await self._check(spec)
        required = frozenset(spec.destinations)
        spec = self._table.with_groups(spec) if spec.stripes > 1 else spec
        return await self._mover.propose(session, spec, Mode.FRESH, Priority.REQUEST, required)

    async def create(
        self, spec: SessionSpec, key: str | None = None, automatic: bool = False
    ) -> Session:
        reason = Reason("formed by its sender" if automatic else "created", now(), Priority.REQUEST)
        idempotency = IdempotencyKey(key, _digest(spec)) if key else None
        if idempotency and (earlier := await self._created_with(idempotency)):
            return earlier
        await self._check(spec)
        if idempotency and (earlier := await self._created_with(idempotency)):
            return earlier

        if len(self._table.all) >= self._max_sessions:
            raise Conflict(
                f"there are {self._max_sessions} sessions already: TREECAST_MAX_SESSIONS"
            )
        spec = self._table.with_groups(spec)
        session = Session(self._table.new_id(), spec)
        session.automatic, session.idempotency = automatic, idempotency
        async with session.editing:
            try:
                await self._claim(session, spec)
                await self._route(session, spec, Mode.FRESH, frozenset(spec.destinations), reason)
            except Exception:
                await self._discard(session)
                raise
            finally:
                session.proposed = None
        self.changed()
        return session

    async def change(
        self, session_id: str, changes: dict[str, Any], merge: bool = False
    ) -> Session:
        if not changes or changes.keys() & _FIELDS_THAT_CHOOSE_SOURCES:
            mode = Mode.FRESH
        else:
            mode = Mode.REPAIR if changes.keys() <= _FIELDS_THAT_KEEP_PATHS else Mode.REBUILD
        cause = f"changed {', '.join(changes)}" if changes else "rerouted on request"
        return await self._edit(session_id, lambda spec: spec.changed(changes, merge), mode, cause)

    async def add(self, session_id: str, role: Role, host: str) -> Session:
        def changes(spec: SessionSpec) -> SessionSpec:
            return spec.changed({role: list(dict.fromkeys([*getattr(spec, role), host]))})

        return await self._edit(session_id, changes, Mode.REPAIR, f"{host} joined its {role}")

    async def drop(self, session_id: str, role: Role, host: str) -> Session:
        def changes(spec: SessionSpec) -> SessionSpec:
            if host not in getattr(spec, role):
                raise NotFound(f"{host} is not among the {role} of session {session_id}")
            if role == "sources" and len(spec.sources) == 1:
                raise Conflict(f"{host} is the last source: add another, or delete the session")
            return spec.changed({role: [name for name in getattr(spec, role) if name != host]})

        return await self._edit(session_id, changes, Mode.REPAIR, f"{host} left its {role}")

    async def delete(self, session_id: str, cause: str = "deleted") -> None:
        session = self._table.get(session_id)
        async with session.editing, session.moving:
            self._table.get(session_id)
            old = partial(records.as_it_stands, session)
            await self._writer.write(records.session_key(session_id), None, old)
            await self._discard(session)
        log.info("%s: %s", session, cause)
        self.ended(session, cause)

    async def _edit(
        self,
        session_id: str,
        changes: Callable[[SessionSpec], SessionSpec],
        mode: Mode,
        cause: str,
    ) -> Session:
        session, reason = self._table.get(session_id), Reason(cause, now(), Priority.REQUEST)
        if not await wait_until(lambda: session.installed or not session.exists, _ADOPTION_S):
            raise Unavailable(f"session {session_id} is pending: its switches have not connected")
        async with session.editing:
            old = self._table.get(session_id).spec
            spec = changes(old)
            known = [*old.senders, *old.destinations] if spec.vlan == old.vlan else []
            await self._check(spec, known)
            spec = self._table.with_groups(spec)
            harmless = mode is Mode.REPAIR and set(spec.sources) >= set(old.sources)
            harmless &= spec.protection != "dual" or old.protection == "dual"
            excused = old.destinations if harmless else session.plan.unreachable
            required = frozenset(spec.destinations).difference(excused)
            automatic, session.automatic = session.automatic, False
            try:
                await self._claim(session, spec)
                await self._route(session, spec, mode, required, reason)
            except Exception:
                session.automatic = automatic
                raise
            finally:
                session.proposed = None
                self._table.put(session)
        self.changed()
        return session

    async def _check(self, spec: SessionSpec, known: list[str] | None = None) -> None:
        spec.check_algorithm()
        topology = self._topology
        await wait_until(
            lambda: now() - topology.discovering_since >= _DISCOVERY_S, _MOST_DISCOVERY_S
        )
        await self._members.require(spec, known or ())

    async def _claim(self, session: Session, spec: SessionSpec) -> None:
        """Claim the senders in their group. A session that formed by itself gives way."""
        conflicts = self._table.conflicts(spec)
        conflicts.pop(session, None)
        for other, (name, group) in conflicts.items():
            if session.automatic or not other.automatic:
                raise Conflict(f"{name} already sends to {group}, in session {other.id}")
        session.proposed = spec
        self._table.put(session)
        for other in conflicts:
            async with other.editing:  # it may still be forming
                pass
            if other.exists:
                await self.delete(other.id, f"replaced by session {session.id}")

    async def _route(
        self, session: Session, spec: SessionSpec, mode: Mode, required: frozenset[str], why: Reason
    ) -> None:
        for _ in range(_TRIES):
            proposal = await self._mover.propose(session, spec, mode, Priority.REQUEST, required)
            async with session.moving:
                if self._mover.is_possible(session, proposal):
                    await self._mover.commit(session, proposal, why)
                    return
        raise Unavailable("the network is changing faster than a route can be installed")

    async def _discard(self, session: Session) -> None:
        session.exists = False
        await self._installer.remove(session)
        self._reservations.hold(session)
        self._table.remove(session)
        self.deleted(session)
        self.changed()

    async def _created_with(self, idempotency: IdempotencyKey) -> Session | None:
        while session := self._table.by_key.get(idempotency.key):
            if session.idempotency != idempotency:
                raise InvalidInput("Idempotency-Key: it was used before with another body")
            if session.exists and not session.editing.locked():
                return session
            await asyncio.sleep(0.02)
        return None


def _digest(spec: SessionSpec) -> str:
    fields = spec.model_dump(mode="json", exclude_defaults=True)  # so that new fields do not count
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()
