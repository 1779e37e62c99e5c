"""No long-lived task ends silently, and no wait for the store or a worker lasts for ever."""

import asyncio

from tests.controller.rig import InlineWorker
from treecast.controller.model.errors import Unavailable
from treecast.controller.routing.pool import Pool, Priority
from treecast.controller.tasks import Tasks


def test_a_task_that_fails_is_reported_restarted_and_cleared(ring, monkeypatch):
    ring.create([1], [2])
    with ring.expecting_errors(), monkeypatch.context() as patch:
        patch.setattr("treecast.controller.network.discovery.Discovery._heard", lambda *_: 1 / 0)
        ring.wait(2)
    assert "link discovery failed (ZeroDivisionError" in next(iter(ring.failing.values()))
    ring.cut(1, 2, silently=True)
    ring.wait(6)
    assert (ring.failing, ring.reached(1)) == ({}, {2})


def test_a_store_that_hangs_fails_requests_and_keeps_none_of_them(ring):
    session = ring.create([1], [2])
    ring.store.hangs = True
    assert "not answered" in ring.create([4], [5], status=503)["detail"]
    assert ring.failing
    ring.cut(1, 2)
    ring.wait(0.1)
    assert ring.reached(1) == {2}
    ring.store.hangs = False
    ring.wait(6)
    assert (ring.failing, list(ring.store.records)) == ({}, [f"session/{session['id']}"])


def test_a_fault_in_the_store_fails_one_request_and_not_the_next(ring, monkeypatch):
    with ring.expecting_errors(), monkeypatch.context() as patch:
        patch.setattr(ring.store, "write", lambda changes: 1 / 0)
        ring.create([1], [2], status=503)
    ring.create([1], [2])
    assert len(ring.store.records) == 1


def test_a_route_is_refused_while_no_worker_can_start(ring):
    class Dead(InlineWorker):
        is_ready = False

        async def start(self):
            await asyncio.sleep(0.1)
            raise OSError("out of memory")

    pool = ring.do(Pool, [Dead(), Dead()], Tasks())
    [outcome] = ring.together(pool.plan(Priority.REQUEST, True, None))
    assert (type(outcome), str(outcome)) == (Unavailable, "cannot route: out of memory")
    ring.do(pool.stop)
