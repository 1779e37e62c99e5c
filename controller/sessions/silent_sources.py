"""Replaces a source that has stopped sending by one that has not."""

import asyncio

from treecast.controller.model.session import Session
from treecast.controller.network.monitor import Monitor
from treecast.controller.sessions.mover import Mover, Proposal
from treecast.controller.sessions.repair import Repairer
from treecast.controller.tasks import Tasks, now

_POLL_S, _POLLS_PER_S = 0.1, 200
_COUNTER_LAG_S = 0.5  # Open vSwitch updates its counters so often
_LEAST_LEAD_S = 0.65  # by which two sources that stop together cannot seem to differ


class SilentSources:
    """One that sends again may be chosen again, but nobody is moved back to it."""

    def __init__(self, monitor: Monitor, mover: Mover, repairer: Repairer, tasks: Tasks) -> None:
        self._monitor, self._repairer, self._tasks = monitor, repairer, tasks
        self._since: dict[Session, dict[str, float]] = {}  # when each source came to be watched
        self._wanted = asyncio.Event()
        self._polls: dict[int, asyncio.Task[None]] = {}
        mover.planned.connect(self._note)
        tasks.supervise("watching the sources", self._run)

    def _note(self, session: Session, proposal: Proposal) -> None:
        if proposal.spec.source_timeout_s and len(proposal.spec.sources) > 1:
            known = self._since.get(session, {})
            self._since[session] = {name: known.get(name, now()) for name in proposal.spec.sources}
            self._wanted.set()
        else:
            self._since.pop(session, None)
            session.silent = frozenset()

    async def _run(self) -> None:
        while await self._wanted.wait():
            self._since = {
                session: since for session, since in self._since.items() if session.exists
            }
            if not self._since:
                self._wanted.clear()
            trees = (tree for session in self._since for tree in session.placement.route.trees)
            switches = {tree.source.at.dpid for tree in trees}
            for dpid in switches:  # one that hangs must not hold up the others
                if dpid not in self._polls or self._polls[dpid].done():
                    self._polls[dpid] = self._tasks.start(self._monitor.count_at([dpid]))
            await asyncio.sleep(max(_POLL_S, len(switches) / _POLLS_PER_S))
            for session, since in self._since.items():
                self._review(session, since)

    def _review(self, session: Session, since: dict[str, float]) -> None:
        time, timeout = now(), session.spec.source_timeout_s or 0
        if session.unconfirmed_since is not None:  # some of its counters cannot be read
            since.update(dict.fromkeys(since, time))
            return
        heard = {name: session.heard_at(name) for name in since}
        latest = max(heard.values())
        if time - latest > max(timeout, _LEAST_LEAD_S):
            return
        lead = max(timeout - _COUNTER_LAG_S, _LEAST_LEAD_S)
        last = {name: max(heard[name], since[name]) for name in since}
        silent = frozenset(
            n for n, at in last.items() if time - at >= timeout and latest - at >= lead
        )
        if silent != session.silent:
            names, verb = sorted(silent - session.silent), "fell silent"
            if not names:
                names, verb = sorted(session.silent - silent), "sends again"
            session.silent = silent
            self._repairer.repair([session], f"source {names[0]} {verb}")
