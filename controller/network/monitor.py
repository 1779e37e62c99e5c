"""Polls each switch for its counters, and now and then has its rules audited."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from treecast.controller.model.errors import SwitchError
from treecast.controller.network.pacing import stagger
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import Answer, Channel, Query
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Key
from treecast.controller.tasks import Signal, Tasks, now, sleep_to_tick

_POLLS_PER_S, _LEAST_POLL_S = 100, 1.0
_AUDITS_PER_S, _LEAST_AUDIT_S = 5, 5.0


class Monitor:
    def __init__(self, topology: Topology, reconciler: Reconciler, tasks: Tasks) -> None:
        self._topology, self._reconciler, self._tasks = topology, reconciler, tasks
        self._polls: dict[int, asyncio.Task[None]] = {}
        self.counted: Signal[int, Key, int, int] = Signal()  # switch, ingress, packets, bytes
        topology.switch_up.connect(self._start)
        topology.switch_down.connect(lambda dpid: self._polls.pop(dpid).cancel())

    async def count_at(self, dpids: Iterable[int]) -> None:
        """Read the sources' counters on these switches now."""

        async def count(channel: Channel) -> None:
            with suppress(SwitchError):
                await self._count(channel)

        switches = filter(None, map(self._topology.switches.get, dpids))
        await asyncio.gather(*(count(switch.channel) for switch in switches))

    async def _count(self, channel: Channel, *queries: Query) -> list[Answer]:
        """Return the answers to the other queries, which share the round trip."""
        if self._reconciler.has_sources_at(channel.dpid):
            *answers, counts = await channel.ask_all([*queries, Query.INGRESS_COUNTS])
            for count in counts or ():
                self.counted(channel.dpid, *count)
            return answers
        return await channel.ask_all(queries) if queries else []

    def _start(self, dpid: int) -> None:
        self._polls[dpid] = self._tasks.supervise("polling counters", lambda: self._poll(dpid))

    def _period(self, rate: float, least: float) -> float:
        return max(least, len(self._topology.switches) / rate)

    async def _poll(self, dpid: int) -> None:
        switch = self._topology.switches[dpid]
        sent: dict[int, int] = {}
        polled_at = audited_at = now()
        await sleep_to_tick(_LEAST_POLL_S / 2)
        await self._topology.pacer.wait(stagger(dpid) * self._period(_POLLS_PER_S, _LEAST_POLL_S))
        share = stagger(dpid)  # of the period, before the first audit
        with suppress(SwitchError):
            while True:
                [counts] = await self._count(switch.channel, Query.PORT_BYTES)
                before, sent = sent, dict(counts or ())
                elapsed, polled_at = now() - polled_at, now()
                switch.load_mbps = {
                    port: max(0, sent[port] - before[port]) * 8e-6 / elapsed
                    for port in sent.keys() & before.keys()
                }
                self._topology.load_measured(dpid)
                if now() - audited_at >= share * self._period(_AUDITS_PER_S, _LEAST_AUDIT_S):
                    audited_at, share = now(), 1.0
                    self._reconciler.audit(dpid)
                await self._topology.pacer.wait(self._period(_POLLS_PER_S, _LEAST_POLL_S))
