"""Polls each switch for its counters, and now and then has its rules audited."""

import asyncio
from contextlib import suppress

from treecast.controller.errors import SwitchError
from treecast.controller.network.pacing import Turnstile, stagger
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.fabric import Fabric
from treecast.controller.openflow.messages import Question
from treecast.controller.openflow.rules import Key
from treecast.controller.tasks import Signal, Tasks, now

_POLLS_PER_S, _LEAST_POLL_S = 100, 1.0
_AUDITS_PER_S, _LEAST_AUDIT_S = 5, 5.0


class Monitor:
    def __init__(self, topology: Topology, fabric: Fabric, tasks: Tasks) -> None:
        self._topology, self._fabric, self._tasks = topology, fabric, tasks
        self._polls: dict[int, asyncio.Task[None]] = {}
        self._turnstile = Turnstile()
        self.counted: Signal[int, Key, int, int] = Signal()  # switch, ingress, packets, bytes
        topology.switch_up.connect(self._start)
        topology.switch_down.connect(lambda dpid: self._polls.pop(dpid).cancel())

    def _start(self, dpid: int) -> None:
        self._polls[dpid] = self._tasks.start(self._poll(dpid))

    def _period(self, rate: float, least: float) -> float:
        return max(least, len(self._topology.switches) / rate)

    async def _poll(self, dpid: int) -> None:
        switch = self._topology.switches[dpid]
        sent: dict[int, int] = {}
        polled_at = audited_at = now()
        await asyncio.sleep(_LEAST_POLL_S / 2)
        await self._turnstile.pass_after(stagger(dpid) * self._period(_POLLS_PER_S, _LEAST_POLL_S))
        share = stagger(dpid)  # of the period, before the first audit
        with suppress(SwitchError):
            while True:
                before, sent = sent, dict(await switch.channel.ask(Question.PORT_BYTES) or ())
                elapsed, polled_at = now() - polled_at, now()
                switch.load_mbps = {
                    port: max(0, sent[port] - before[port]) * 8e-6 / elapsed
                    for port in sent.keys() & before.keys()
                }
                if self._fabric.has_sources_at(dpid):
                    for counts in await switch.channel.ask(Question.INGRESS_COUNTS) or ():
                        self.counted(dpid, *counts)
                if now() - audited_at >= share * self._period(_AUDITS_PER_S, _LEAST_AUDIT_S):
                    audited_at, share = now(), 1.0
                    self._fabric.audit(dpid)
                await self._turnstile.pass_after(self._period(_POLLS_PER_S, _LEAST_POLL_S))
