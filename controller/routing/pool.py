"""Shares out the routing workers, so that a repair never waits behind a long search."""

import asyncio
import logging
from bisect import insort
from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import count
from typing import Any, NamedTuple, Protocol

from treecast.controller.model.errors import Unavailable
from treecast.controller.routing.job import Job, JointJob, Snapshot
from treecast.controller.tasks import Tasks

log = logging.getLogger(__name__)

_RESTART_PAUSE_S = 2.0
_Prepare = Callable[[], tuple[Snapshot, Job | JointJob | None]]


class Worker(Protocol):
    @property
    def is_ready(self) -> bool: ...

    async def start(self) -> None: ...

    async def plan(self, snapshot: Snapshot, job: Job | JointJob | None) -> Any:
        """Return a ``Plan``, or a ``JointPlan``. Without a job, only take the snapshot in."""

    def stop(self) -> None: ...


class Priority(IntEnum):
    REPAIR = 0
    REQUEST = 1
    RECOVERY = 2
    REOPTIMIZE = 3


class _Request(NamedTuple):
    priority: Priority
    number: int
    slow: bool
    prepare: _Prepare
    answer: asyncio.Future[Any]


class Pool:
    def __init__(self, workers: Sequence[Worker], tasks: Tasks) -> None:
        self._workers, self._tasks = workers, tasks
        self._idle: list[Worker] = []
        self._waiting: list[_Request] = []
        self._numbers = count()
        self._slow_places = len(workers) - 1
        self._cold = set(workers)
        self.fault: Exception | None = None  # why a worker could not be started for the first time
        for worker in workers:
            tasks.start(self._start(worker))
        tasks.supervise("watching the routing workers", self._watch)

    @property
    def can_route(self) -> bool:
        return any(worker.is_ready for worker in self._workers)

    @property
    def is_warm(self) -> bool:
        return not self._cold

    async def plan(self, priority: Priority, slow: bool, prepare: _Prepare) -> Any:
        """Wait for a worker. ``prepare`` is called then, so that its job is up to date."""
        answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        insort(self._waiting, _Request(priority, next(self._numbers), slow, prepare, answer))
        self._dispatch()
        return await answer

    async def prime(self, snapshot: Callable[[], Snapshot]) -> None:
        """Have idle workers take in a new network, or the next repair would wait for that."""
        turns = (
            self.plan(Priority.REOPTIMIZE, False, lambda: (snapshot(), None)) for _ in self._idle
        )
        await asyncio.gather(*turns, return_exceptions=True)

    def stop(self) -> None:
        self._tasks.stop()
        for worker in self._workers:
            worker.stop()

    def _dispatch(self) -> None:
        while self._idle:
            turn = next((t for t in self._waiting if self._slow_places or not t.slow), None)
            if turn is None:
                return
            worker = self._idle.pop()
            if not worker.is_ready:
                self._tasks.start(self._start(worker))
                continue
            self._waiting.remove(turn)
            self._slow_places -= turn.slow
            self._tasks.start(self._serve(worker, turn))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_RESTART_PAUSE_S)
            for worker in [worker for worker in self._idle if not worker.is_ready]:
                log.warning("a routing process has ended, and is started again")
                self._idle.remove(worker)
                self._tasks.start(self._start(worker))

    async def _serve(self, worker: Worker, turn: _Request) -> None:
        try:
            if not turn.answer.done():
                plan = await worker.plan(*turn.prepare())
                if not turn.answer.done():
                    turn.answer.set_result(plan)
        except Exception as error:
            if not turn.answer.done():
                turn.answer.set_exception(error)
        self._slow_places += turn.slow
        await self._start(worker)

    async def _start(self, worker: Worker) -> None:
        while not worker.is_ready:
            try:
                await worker.start()
            except Exception as error:
                log.error("cannot route: %s", error)
                self.fault = error if worker in self._cold else self.fault
                while self._waiting and not self.can_route:
                    if not (answer := self._waiting.pop().answer).done():
                        answer.set_exception(Unavailable(f"cannot route: {error}"))
                await asyncio.sleep(_RESTART_PAUSE_S)
        self._cold.discard(worker)
        self._idle.append(worker)
        self._dispatch()
