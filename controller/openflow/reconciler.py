"""Keeps every switch's rules equal to the wanted ones."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial

from treecast.controller.model.errors import RuleRefused, SwitchError
from treecast.controller.model.names import dpid_text
from treecast.controller.model.settings import ID_RANGE, Settings
from treecast.controller.openflow.messages import AddFlow, Channel, Command, DeleteFlow, Query
from treecast.controller.openflow.rules import Capabilities, Cookie, Flow, Key
from treecast.controller.openflow.table import Table
from treecast.controller.tasks import Tasks

log = logging.getLogger(__name__)

_AUDITS_AT_ONCE = 64  # so that when thousands connect, none has to wait long for an answer

Changes = Mapping[int, Mapping[Key, Flow | None]]  # by switch; None takes a flow away


class Reconciler:
    """The wanted flows of all switches, connected or not.

    Until ``start_sweeping``, streams' flows that nobody has asked for are left in place: after a
    restart they are carrying packets.
    """

    def __init__(self, settings: Settings, tasks: Tasks) -> None:
        self._settings, self._tasks = settings, tasks
        self._wanted: defaultdict[int, dict[Key, Flow]] = defaultdict(dict)
        self._fixed: dict[int, list[Key]] = {}
        self._reconcilers: dict[int, _SwitchReconciler] = {}
        self._sweeping = False
        self._audits = asyncio.Semaphore(_AUDITS_AT_ONCE)

    def attach(self, channel: Channel, capabilities: Capabilities) -> None:
        reconciler = _SwitchReconciler(
            channel, capabilities, self._wanted[channel.dpid], self._settings
        )
        reconciler.sweeping = self._sweeping
        reconciler.task = self._tasks.start(reconciler.run(self._audits))
        self._reconcilers[channel.dpid] = reconciler

    def detach(self, dpid: int) -> None:
        if reconciler := self._reconcilers.pop(dpid, None):
            reconciler.stop()

    def start_sweeping(self) -> None:
        self._sweeping = True
        for reconciler in self._reconcilers.values():
            reconciler.sweeping = True
            reconciler.sweep()

    def audit(self, dpid: int) -> None:
        """Read the switch's rules again, and correct what differs."""
        if reconciler := self._reconcilers.get(dpid):
            reconciler.audit()

    def has_sources_at(self, dpid: int) -> bool:
        return any(flow.cookie == Cookie.INGRESS for flow in self._wanted[dpid].values())

    def flow_removed(self, dpid: int, key: Key) -> None:
        if key in self._wanted.get(dpid, ()):
            self.audit(dpid)

    async def set_fixed(self, dpid: int, flows: Iterable[Flow]) -> SwitchError | None:
        """Replace all of a switch's flows that belong to no session."""
        wanted = {flow.key: flow for flow in flows}
        earlier, self._fixed[dpid] = self._fixed.get(dpid, ()), list(wanted)
        return await self.apply({dpid: dict.fromkeys(earlier) | wanted})

    def expect_fixed(self, dpid: int, flows: Iterable[Flow], audit_in_s: float) -> None:
        """Want flows that a switch is known to have. It is read before any write, or so late."""
        wanted = {flow.key: flow for flow in flows}
        self._wanted[dpid].update(wanted)
        self._fixed[dpid] = list(wanted)
        asyncio.get_running_loop().call_later(audit_in_s, self._reconcilers[dpid].wake)

    async def apply(self, changes: Changes) -> SwitchError | None:
        """Change the wanted flows and wait for the switches.

        Return the first reason why a flow could not be added. The change stands all the same: a
        caller that cannot live with the error applies the opposite one.
        """
        outcomes: list[asyncio.Future[SwitchError | None]] = []
        absent = None
        for dpid, flows in changes.items():
            wanted = self._wanted[dpid]
            for key, flow in flows.items():
                if flow is None:
                    wanted.pop(key, None)
                else:
                    wanted[key] = flow
            added = [key for key, flow in flows.items() if flow is not None]
            if reconciler := self._reconcilers.get(dpid):
                outcomes.append(reconciler.submit(flows, added))
            elif added:
                absent = SwitchError(f"switch {dpid_text(dpid)} is not connected")
        errors = [await outcome for outcome in reversed(outcomes)]  # which wakes least often
        return next(filter(None, reversed(errors)), absent)


class _SwitchReconciler:
    """Serves one switch, a batch at a time, so that reading and writing it never overlap."""

    task: asyncio.Task[None]

    def __init__(
        self,
        channel: Channel,
        capabilities: Capabilities,
        wanted: dict[Key, Flow],
        settings: Settings,
    ) -> None:
        self._channel, self._capabilities, self._wanted = channel, capabilities, wanted
        self._name = dpid_text(channel.dpid)
        self._ids = [
            range(first, first + ID_RANGE)
            for first in (settings.first_group_id, settings.first_meter_id)
        ]
        self._table = Table(self._ids[0], self._ids[1])
        self._dirty: dict[Key, None] = {}
        self._waiters: list[tuple[list[Key], asyncio.Future[SwitchError | None]]] = []
        self._wake = asyncio.Event()
        self._needs_audit = True  # the table may differ from the switch
        self._stopped = False
        self.sweeping = False

    def submit(self, keys: Collection[Key], added: list[Key]) -> asyncio.Future[SwitchError | None]:
        outcome = asyncio.get_running_loop().create_future()
        self._dirty.update(dict.fromkeys(keys))
        self._waiters.append((added, outcome))
        self._wake.set()
        if self._stopped:
            self.stop()
        return outcome

    def wake(self) -> None:
        self._wake.set()

    def audit(self) -> None:
        self._needs_audit = True
        self._wake.set()

    def sweep(self) -> None:
        flows, spared = self._table.flows, () if self.sweeping else (Cookie.INGRESS, Cookie.TRANSIT)
        unwanted = flows.keys() - self._wanted.keys()
        self._dirty.update({key: None for key in unwanted if flows[key].cookie not in spared})
        self._wake.set()

    def stop(self) -> None:
        self._stopped = True
        self.task.cancel()
        gone = f"switch {self._name} disconnected before it confirmed its rules"
        refused = {key: gone for added, _ in self._waiters for key in added}
        self._answer(len(self._waiters), refused)

    async def run(self, audits: asyncio.Semaphore) -> None:
        try:
            with suppress(SwitchError):
                while True:
                    await self._wake.wait()
                    if self._needs_audit:
                        async with audits:
                            await self._read()
                            await self._serve_batch(audited=True)
                    else:
                        await self._serve_batch(audited=False)
        except Exception:
            self._channel.close()  # it reconnects, and is then read afresh
            raise
        finally:
            self.stop()

    async def _serve_batch(self, audited: bool) -> None:
        self._wake.clear()
        if self._needs_audit:
            self._wake.set()
        keys, self._dirty, served = self._dirty, {}, len(self._waiters)
        refused = await self._write({key: self._wanted.get(key) for key in keys}, audited)
        self._needs_audit |= bool(refused)
        self._answer(served, refused)

    def _answer(self, count: int, refused: Mapping[Key, str]) -> None:
        failure = SwitchError if self._stopped else partial(RuleRefused, self._channel.dpid)
        served, self._waiters = self._waiters[:count], self._waiters[count:]
        for added, outcome in served:
            reason = next((refused[key] for key in added if key in refused), None)
            if not outcome.done():
                outcome.set_result(failure(reason) if reason else None)

    async def _read(self) -> None:
        self._needs_audit = False
        ask, able = self._channel.ask, self._capabilities
        groups = await ask(Query.GROUPS) if able.all_groups or able.failover_groups else None
        meters = await ask(Query.METERS) if able.meters else None
        flows = await ask(Query.FLOWS)
        before = self._table.flows
        self._table = Table(self._ids[0], self._ids[1], flows or (), groups or (), meters or ())
        if lost := sum(self._table.flows.get(key) != entry for key, entry in before.items()):
            log.warning("switch %s: restoring %d flows changed by others", self._name, lost)
        self._dirty.update(dict.fromkeys(self._wanted))
        self.sweep()

    async def _write(self, batch: Mapping[Key, Flow | None], audited: bool) -> dict[Key, str]:
        """Add groups and meters, then change flows, then tidy. Return the flows refused."""
        table, flows = self._table, [flow for flow in batch.values() if flow]
        cause = "a group or meter: none of Treecast's ids is free"
        errors: dict[int, str] = {}
        while not errors and (parts := table.parts_for(flows)):
            if errors := await self._commit(parts):
                cause = f"a group or meter: {errors[min(errors)]}"

        refused: dict[Key, str] = {}
        commands: list[AddFlow | DeleteFlow] = []
        for key, flow in batch.items():
            present = table.flows.get(key)
            if flow is None:
                commands += [DeleteFlow(present)] if present else []
            elif (entry := table.entry_for(flow)) is None:
                refused[key] = f"switch {self._name} refused {cause}"
            elif entry != present:
                commands.append(AddFlow(entry))
        replaces = any(command.entry.key in table.flows for command in commands)
        for position, error in (await self._commit(list(commands))).items():
            if position < len(commands):
                refused[commands[position].entry.key] = (
                    f"switch {self._name} refused a flow: {error}"
                )

        if audited or replaces or refused:
            while (unused := table.unused()) and not await self._commit(unused):
                pass  # deleting a group may free the groups that it refers to
        return refused

    async def _commit(self, commands: list[Command]) -> dict[int, str]:
        errors = await self._channel.commit(commands) if commands else {}
        self._table.record(commands, errors)
        return errors
