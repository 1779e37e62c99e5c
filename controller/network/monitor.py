"""Polls each switch for its counters, and now and then has its rules audited."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from treecast.controller.model.errors import SwitchError
from treecast.controller.network.pacing import Pacer, stagger
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import Query
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Key
from treecast.controller.tasks import Signal, Tasks, now

_POLLS_PER_S, _LEAST_POLL_S = 100, 1.0
_AUDITS_PER_S, _LEAST_AUDIT_S = 5, 5.0


class Monitor:
    def __init__(self, topology: Topology, reconciler: Reconciler, tasks: Tasks) -> None:
        self._topology, self._reconciler, self._tasks = topology, reconciler, tasks
        self._polls: dict[int, asyncio.Task[None]] = {}
        self._pacer = Pacer()
        self.counted: Signal[int, Key, int, int] = Signal()  # switch, ingress, packets, bytes
        topology.switch_up.connect(self._start)
        topology.switch_down.connect(lambda dpid: self._polls.pop(dpid).cancel())

    async def count_at(self, dpids: Iterable[int]) -> None:
        """Read the sources' counters on these switches now."""
        await asyncio.gather(*map(self._count, dpids))

    async def _count(self, dpid: int) -> None:
        if (switch := self._topology.switches.get(dpid)) and self._reconciler.has_sources_at(dpid):
            with suppress(SwitchError):
                for counts in await switch.channel.ask(Query.INGRESS_COUNTS) or ():
                    self.counted(dpid, *counts)

    def _start(self, dpid: int) -> None:
        self._polls[dpid] = self._tasks.supervise("polling counters", lambda: self._poll(dpid))

    def _period(self, rate: float, least: float) -> float:
        return max(least, len(self._topology.switches) / rate)

    async def _poll(self, dpid: int) -> None:
        switch = self._topology.switches[dpid]
        sent: dict[int, int] = {}
        polled_at = audited_at = now()
        await asyncio.sleep(_LEAST_POLL_S / 2)
        await self._pacer.wait(stagger(dpid) * self._period(_POLLS_PER_S, _LEAST_POLL_S))
        share = stagger(dpid)  # of the period, before the first audit
        with suppress(SwitchError):
            while True:
                before, sent = sent, dict(await switch.channel.ask(Query.PORT_BYTES) or ())
                elapsed, polled_at = now() - polled_at, now()
                switch.load_mbps = {
                    port: max(0, sent[port] - before[port]) * 8e-6 / elapsed
                    for port in sent.keys() & before.keys()
                }
                self._topology.load_measured(dpid)
                await self._count(dpid)
                if now() - audited_at >= share * self._period(_AUDITS_PER_S, _LEAST_AUDIT_S):
                    audited_at, share = now(), 1.0
                    self._reconciler.audit(dpid)
                await self._pacer.wait(self._period(_POLLS_PER_S, _LEAST_POLL_S))
