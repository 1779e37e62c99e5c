"""Keeps every switch's rules equal to the wanted ones."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import cast

from treecast.controller.model.errors import RuleRefused, SwitchError
from treecast.controller.model.names import dpid_text
from treecast.controller.model.settings import ID_RANGE, Settings
from treecast.controller.openflow.messages import AddFlow, Channel, DeleteFlow, Query
from treecast.controller.openflow.rules import Capabilities, Cookie, Entry, Flow, Key
from treecast.controller.openflow.table import Table, is_plain
from treecast.controller.tasks import Tasks, call_on_tick, settle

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
        self._fixed: dict[int, dict[Key, Flow]] = {}
        self._confirmed: dict[int, dict[Key, Flow]] = {}  # of those, while nothing is in doubt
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
        self._confirmed.pop(dpid, None)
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
        return Cookie.INGRESS in map(attrgetter("cookie"), self._wanted[dpid].values())

    def flow_removed(self, dpid: int, key: Key) -> None:
        if key in self._wanted.get(dpid, ()):
            self.audit(dpid)

    async def set_fixed(self, dpid: int, flows: Iterable[Flow]) -> SwitchError | None:
        """Replace all of a switch's flows that belong to no session."""
        wanted = {flow.key: flow for flow in flows}
        changes: dict[Key, Flow | None] = {
            key: None for key in self._fixed.get(dpid, ()) if key not in wanted
        }
        confirmed, self._fixed[dpid] = self._confirmed.pop(dpid, {}), wanted
        changes |= {key: flow for key, flow in wanted.items() if confirmed.get(key) != flow}
        if not (error := await self.apply({dpid: changes})) and self._fixed[dpid] is wanted:
            self._confirmed[dpid] = wanted
        return error

    def expect_fixed(self, dpid: int, flows: Iterable[Flow], audit_in_s: float) -> None:
        """Want flows that a switch is known to have. It is read before any write, or so late."""
        wanted = {flow.key: flow for flow in flows}
        self._wanted[dpid].update(wanted)
        self._fixed[dpid] = wanted
        call_on_tick(audit_in_s, self._reconcilers[dpid].wake)

    async def apply(self, changes: Changes) -> SwitchError | None:
        """Change the wanted flows and wait for the switches.

        Return the first reason why a flow could not be added. The change stands all the same: a
        caller that cannot live with the error applies the opposite one.
        """
        outcome, absent = _Outcome(), None
        for dpid, flows in changes.items():
            wanted = self._wanted[dpid]
            for key, flow in flows.items():
                if flow is None:
                    wanted.pop(key, None)
                else:
                    wanted[key] = flow
            if reconciler := self._reconcilers.get(dpid):
                reconciler.submit(flows, outcome)
            elif any(flows.values()):
                absent = SwitchError(f"switch {dpid_text(dpid)} is not connected")
        if outcome.awaited:
            outcome.done = asyncio.get_running_loop().create_future()
            await outcome.done
        return outcome.error or absent


@dataclass(slots=True)
class _Outcome:
    """Of one change, on all its switches."""

    awaited: int = 0
    error: SwitchError | None = None
    done: asyncio.Future[None] | None = None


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
        self._dirty: dict[Key, object] = {}
        self._waiters: list[tuple[Mapping[Key, Flow | None], _Outcome]] = []
        self._has_work = False
        self._sleep: asyncio.Future[None] | None = None
        self._needs_audit = True  # the table may differ from the switch
        self._stopped = False
        self.sweeping = False

    def submit(self, flows: Mapping[Key, Flow | None], outcome: _Outcome) -> None:
        self._dirty.update(flows)
        self._waiters.append((flows, outcome))
        outcome.awaited += 1
        self.wake()
        if self._stopped:
            self.stop()

    def wake(self) -> None:
        self._has_work = True
        if self._sleep:
            settle(self._sleep)

    def audit(self) -> None:
        self._needs_audit = True
        self.wake()

    def sweep(self) -> None:
        flows, spared = self._table.flows, () if self.sweeping else (Cookie.INGRESS, Cookie.TRANSIT)
        unwanted = flows.keys() - self._wanted.keys()
        self._dirty.update({key: None for key in unwanted if flows[key].cookie not in spared})
        self.wake()

    def stop(self) -> None:
        self._stopped = True
        self.task.cancel()
        gone = f"switch {self._name} disconnected before it confirmed its rules"
        refused = {key: gone for flows, _ in self._waiters for key in flows}
        self._answer(len(self._waiters), refused)

    async def run(self, audits: asyncio.Semaphore) -> None:
        loop = asyncio.get_running_loop()
        try:
            with suppress(SwitchError):
                while True:
                    if not self._has_work:
                        self._sleep = loop.create_future()
                        await self._sleep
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

    def _answer(self, count: int, refused: Mapping[Key, str]) -> None:
        served, self._waiters = self._waiters[:count], self._waiters[count:]
        for flows, outcome in served:
            if refused and not outcome.error:
                failure = SwitchError if self._stopped else partial(RuleRefused, self._channel.dpid)
                reasons = (refused[key] for key, flow in flows.items() if flow and key in refused)
                outcome.error = next(map(failure, reasons), None)
            outcome.awaited -= 1
            if outcome.done and not outcome.awaited:
                settle(outcome.done)

    async def _read(self) -> None:
        self._needs_audit = False
        able, queries = self._capabilities, []
        queries += [Query.GROUPS] * (able.all_groups or able.failover_groups)
        queries += [Query.METERS] * able.meters + [Query.FLOWS]
        answers = dict(zip(queries, await self._channel.ask_all(queries), strict=True))
        flows, groups, meters = map(answers.get, (Query.FLOWS, Query.GROUPS, Query.METERS))
        before = self._table.flows
        self._table = Table(self._ids[0], self._ids[1], flows or (), groups or (), meters or ())
        if lost := sum(self._table.flows.get(key) != entry for key, entry in before.items()):
            log.warning("switch %s: restoring %d flows changed by others", self._name, lost)
        self._dirty.update(dict.fromkeys(self._wanted))
        self.sweep()

    async def _serve_batch(self, audited: bool) -> None:
        """Add groups and meters, then change flows, then tidy."""
        table, wanted, served = self._table, self._wanted, len(self._waiters)
        batch = [(key, wanted.get(key)) for key in self._dirty]
        self._dirty, self._has_work = {}, self._needs_audit

        errors: dict[int, str] = {}
        with_parts = [flow for _, flow in batch if flow and not is_plain(flow)]
        while with_parts and not errors and (parts := table.parts_for(with_parts)):
            table.record(parts, errors := await self._channel.commit(parts))

        refused: dict[Key, str] = {}
        commands: list[AddFlow | DeleteFlow] = []
        frees = False  # a group or a meter, maybe
        for key, flow in batch:
            present, entry = table.flows.get(key), cast("Entry | None", flow)
            if with_parts and flow and not is_plain(flow) and not (entry := table.entry_for(flow)):
                cause = errors[min(errors)] if errors else "none of Treecast's ids is free"
                refused[key] = f"switch {self._name} refused a group or meter: {cause}"
            elif entry != present:
                commands.append(AddFlow(entry) if entry else DeleteFlow(cast(Entry, present)))
                frees |= present is not None and not is_plain(present)
        if commands:
            table.record(commands, errors := await self._channel.commit(commands))
            for position, error in errors.items():
                if position < len(commands):
                    key = commands[position].entry.key
                    refused[key] = f"switch {self._name} refused a flow: {error}"

        while (audited or frees or refused) and (unused := table.unused()):
            table.record(unused, errors := await self._channel.commit(unused))
            if errors:  # else go on: deleting a group may free the groups that it refers to
                break
        self._needs_audit |= bool(refused)
        self._answer(served, refused)
