"""What keeps the work for each of thousands of switches small."""

import asyncio
from collections import Counter

import networkx as nx

from tests.controller.rig import VirtualLoop
from treecast.controller.network.pacing import Pacer
from treecast.controller.openflow.messages import Query
from treecast.controller.tasks import TICK_S, call_on_tick, now


def run(work):
    loop = VirtualLoop()
    try:
        return loop.run_until_complete(work)
    finally:
        loop.close()


def test_timers_share_ticks_and_are_never_early():
    async def fire():
        began, fired = now(), {}
        for delay in (n / 1000 for n in range(1, 1000)):
            call_on_tick(delay, lambda delay=delay: fired.update({delay: now() - began}))
        await asyncio.sleep(2)
        return fired

    fired = run(fire())
    assert len(fired) == 999 and len(set(fired.values())) <= 11
    assert all(-1e-6 <= at - delay <= TICK_S + 1e-6 for delay, at in fired.items())


def test_a_timer_that_fails_costs_no_other(caplog):
    async def fire():
        fired = []
        call_on_tick(0.01, lambda: 1 / 0)
        call_on_tick(0.01, lambda: fired.append(True))
        await asyncio.sleep(1)
        return fired

    assert run(fire()) == [True]
    assert "ZeroDivisionError" in caplog.text


def test_work_that_falls_due_at_once_is_spread_over_its_period():
    async def poll(pacer, times):
        while True:
            await pacer.wait(10)
            times.append(now())

    async def watch():
        pacer, times = Pacer(), []
        tasks = [asyncio.create_task(poll(pacer, times)) for _ in range(2000)]
        await asyncio.sleep(41)
        for task in tasks:
            task.cancel()
        await asyncio.sleep(0)
        return times

    times = run(watch())
    assert max(Counter(map(int, times)).values()) <= 220
    assert len(times) >= 3 * 2000


def test_queries_share_a_round_trip_and_keep_their_answers_apart(ring):
    async def ask():
        return await ring.wires[1].connection.ask_all([Query.PORTS, Query.GROUPS, Query.PORTS])

    ports, groups, again = ring.complete(ask())
    assert len(ports) >= 3 and ports == again and groups == []


def test_every_worker_has_the_network_before_the_first_repair(make_rig):
    rig = make_rig(nx.cycle_graph(5))
    rig.wait(2)
    assert [len(w._snapshot.wiring.cables) for w in rig._pool._workers] == [5, 5]
