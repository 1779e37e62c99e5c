"""Takes the switches from one placement of a session to the next, by make-before-break."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from treecast.algorithms.errors import TreecastError
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.route import Tag
from treecast.controller.model.session import Placement, Session
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.reconciler import Reconciler
from treecast.controller.openflow.rules import Capabilities, Cookie, Flow, Key
from treecast.controller.pipeline.streams import stream_flows, tag_of
from treecast.controller.sessions.tags import Tags
from treecast.controller.tasks import Tasks

_Place = tuple[int, Key]
_Flows = dict[_Place, Flow]
_ALL_CAPABILITIES = Capabilities()


@dataclass(eq=False, slots=True)
class _Retired:
    """Flows that no packet enters any more, though some may still be on their way through."""

    places: list[_Place]
    tags: set[Tag]


class Installer:
    def __init__(
        self, topology: Topology, reconciler: Reconciler, drain_s: float, tasks: Tasks
    ) -> None:
        self._topology, self._reconciler, self._drain_s, self._tasks = (
            topology,
            reconciler,
            drain_s,
            tasks,
        )
        self._draining: dict[Session, list[_Retired]] = {}
        self.tags = Tags()

    async def move(
        self, session: Session, new: Placement, midway: Callable[[], Awaitable[None]] | None
    ) -> None:
        """Add the flows that no packet reaches yet; then change those that packets do reach.

        ``midway`` runs in between. On any error the session's present placement is put back.
        """
        old = session.placement
        before, after = self._flows(old), self._flows(new)
        present = before if session.installed else {}
        ahead: _Flows = {}
        flip: dict[_Place, Flow | None] = {
            place: None
            for place, flow in before.items()
            if flow.cookie == Cookie.INGRESS and place not in after
        }
        for place, flow in after.items():
            if flow.cookie == Cookie.TRANSIT and place not in present:
                ahead[place] = flow
            elif present.get(place) != flow:
                flip[place] = flow

        undo: dict[_Place, Flow | None] = {} if session.installed else dict(before)
        try:
            await self._apply_or_raise(ahead)
            if midway:
                await midway()
            undo |= {place: before.get(place) for place in flip}
            await self._apply_or_raise(flip)
        except TreecastError:
            await self._apply(undo)
            await self._retire(session, new, after.keys() - before.keys() - flip.keys(), old)
            raise
        await self._retire(session, old, before.keys() - after.keys() - flip.keys(), new)

    async def reinstate(self, session: Session) -> None:
        """Want the session's present flows, also of the switches that are not connected."""
        await self._apply(self._flows(session.placement))

    async def remove(self, session: Session) -> None:
        """Take all of a session's flows away now, those still draining too."""
        old = session.placement
        retired = self._draining.pop(session, [])
        await self._erase(_Retired(list(self._flows(old)), old.route.tags), *retired)

    def _flows(self, placement: Placement) -> _Flows:
        def capabilities(dpid: int) -> Capabilities:
            return self._topology.capabilities.get(dpid, _ALL_CAPABILITIES)

        return {(dpid, flow.key): flow for dpid, flow in stream_flows(placement, capabilities)}

    async def _retire(
        self, session: Session, gone: Placement, places: set[_Place], staying: Placement
    ) -> None:
        """Flows wait to drain only if their tag has ceased to be given to packets.

        A pruned branch must go before it can be grafted again, and a source's switch that is out
        of reach may be tagging packets still.
        """
        connected, dead = self._topology.switches, gone.route.tags - staying.route.tags
        slow = set(dead)
        for forest in gone.route.forests:
            absent = tuple(tree for tree in forest.trees if tree.source.at.dpid not in connected)
            slow -= forest._replace(trees=absent).tags
        if later := sorted(place for place in places if tag_of(place[1]) in slow):
            retired = _Retired(later, slow)
            self._draining.setdefault(session, []).append(retired)
            self._tasks.start(self._drain(session, retired))
        at_once = sorted(places.difference(later))
        await self._erase(_Retired(at_once, dead - slow))

    async def _drain(self, session: Session, retired: _Retired) -> None:
        await asyncio.sleep(self._drain_s)
        if retired in (waiting := self._draining.get(session, [])):
            waiting.remove(retired)
            if not waiting:
                del self._draining[session]
            await self._erase(retired)

    async def _erase(self, *batches: _Retired) -> None:
        await self._apply({place: None for batch in batches for place in batch.places})
        for batch in batches:
            self.tags.taken -= batch.tags

    async def _apply_or_raise(self, flows: Mapping[_Place, Flow | None]) -> None:
        if error := await self._apply(flows):
            raise error

    async def _apply(self, flows: Mapping[_Place, Flow | None]) -> SwitchError | None:
        changes: defaultdict[int, dict[Key, Flow | None]] = defaultdict(dict)
        for (dpid, key), flow in flows.items():
            changes[dpid][key] = flow
        return await self._reconciler.apply(changes)
