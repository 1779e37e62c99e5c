"""Every switch and link that has been seen, whether or not it is up now."""

import asyncio
import math
from functools import partial
from typing import Any

from treecast.controller.inspection.events import EventLog
from treecast.controller.inspection.history import History
from treecast.controller.model.names import Link, dpid_text
from treecast.controller.model.specs import MEASURED, LinkValues
from treecast.controller.network.topology import RECONNECTING_S, Topology
from treecast.controller.tasks import Tasks, now, wait_until

_RECORDS = 61  # among which the switches are divided, each with the links that start at it
_MOST_DOWN = 50_000
_GATHER_S, _LONGEST_GATHER_S, _REMEASURED_S = 0.2, 10.0, 1800.0


class Inventory:
    """What was up when the last controller stopped counts as up until it has had time to return."""

    def __init__(
        self, topology: Topology, history: History, events: EventLog, tasks: Tasks
    ) -> None:
        self._topology, self._history, self._events = topology, history, events
        self._switches: list[dict[int, bool]] = [{} for _ in range(_RECORDS)]
        self._links: list[dict[Link, bool]] = [{} for _ in range(_RECORDS)]
        self._lost: dict[Link | int, None] = {}  # oldest first
        self._changed: set[int] = set()
        self._wake, self._tasks, self._is_reporting = asyncio.Event(), tasks, False
        self.were_up: dict[Link, LinkValues] = {}  # with their measured values
        for switches, links in history.take("network", _read):
            for dpid, up in switches:
                self._note(dpid, up)
            for cable, values in links:
                self._note(cable, values is not None)
                self.were_up.update({} if values is None else {cable: values})
        self._changed.clear()
        topology.switch_up.connect(partial(self._switch_changed, True))
        topology.switch_down.connect(partial(self._switch_changed, False))
        topology.link_up.connect(self._link_up)
        topology.link_lost.connect(self._link_lost)
        tasks.supervise("storing the network", self._store)
        tasks.start(self._give_up_on_the_absent())

    def down(self) -> tuple[list[int], list[Link]]:
        """Return what is not up. A link whose port has another one now has been recabled."""
        topology = self._topology
        switches = {d for part in self._switches for d in part} - topology.switches.keys()
        links = (k for part in self._links for k in part if topology.link_at.keys().isdisjoint(k))
        cables = sorted(links)
        switches.update(end.dpid for k in cables for end in k if end.dpid not in topology.switches)
        return sorted(switches), cables

    def forget_down(self) -> None:
        switches, links = self.down()
        for each in (*switches, *links, *self._lost):
            self._forget(each)

    def _part(self, item: Link | int) -> dict[Any, bool]:
        number = (item if isinstance(item, int) else item.src.dpid) % _RECORDS
        self._changed.add(number)
        self._wake.set()
        return self._switches[number] if isinstance(item, int) else self._links[number]

    def _note(self, item: Link | int, up: bool) -> bool:
        """Return whether that is news."""
        kind: Any = self._switches if isinstance(item, int) else self._links
        if kind[(item if isinstance(item, int) else item.src.dpid) % _RECORDS].get(item) is up:
            return False
        self._part(item)[item] = up
        if up:
            self._lost.pop(item, None)
        else:
            self._lost[item] = None
            if len(self._lost) > _MOST_DOWN:
                self._forget(next(iter(self._lost)))
        return True

    def _forget(self, item: Link | int) -> None:
        self._part(item).pop(item, None)
        self._lost.pop(item, None)

    def _switch_changed(self, up: bool, dpid: int) -> None:
        if self._note(dpid, up):
            name, verb = dpid_text(dpid), "connected" if up else "disconnected"
            self._events.add(
                "switch-up" if up else "switch-down", f"switch {name} {verb}", switch=name
            )
        elif up:
            self._found_again()

    def _link_up(self, cable: Link) -> None:
        if self._note(cable, True):
            self._events.add("link-up", f"link {cable} came up", link=str(cable))
        else:
            self._found_again()

    def _found_again(self) -> None:
        """What returns after a start is no news one by one, and would push out all that is."""

        async def report() -> None:
            topology = self._topology
            await wait_until(lambda: now() - topology.changed_at >= _GATHER_S, _LONGEST_GATHER_S)
            self._is_reporting = False
            found = f"{len(topology.switches):,} switches and {len(topology.links):,} links"
            self._events.add("network-found", f"{found} are in service again")

        if not self._is_reporting:
            self._is_reporting = True
            self._tasks.start(report())

    def _link_lost(self, cable: Link, cause: str) -> None:
        if self._note(cable, False):
            self._events.add("link-down", f"link {cable} went down: {cause}", link=str(cable))

    async def _give_up_on_the_absent(self) -> None:
        topology = self._topology
        while (quiet_s := now() - topology.changed_at) < RECONNECTING_S:
            await asyncio.sleep(RECONNECTING_S + 0.1 - quiet_s)
        for dpid in {d for part in self._switches for d in part} - topology.switches.keys():
            self._switch_changed(False, dpid)
        for cable in {k for part in self._links for k in part} - topology.links.keys():
            self._link_lost(cable, "it was not found again after the controller started")

    async def _store(self) -> None:
        while True:
            try:
                await asyncio.wait_for(self._wake.wait(), _REMEASURED_S)
            except TimeoutError:
                self._changed.update(n for n in range(_RECORDS) if self._links[n])
            await wait_until(
                lambda: now() - self._topology.changed_at >= _GATHER_S, _LONGEST_GATHER_S
            )
            self._wake.clear()
            while self._changed:
                number = self._changed.pop()
                self._history.put(f"network/{number}", partial(self._document, number))

    def _document(self, number: int) -> dict[str, Any]:
        def values(cable: Link) -> list[float]:
            known = self._topology.links.get(cable) or self.were_up.get(cable, {})
            return [known.get(name, 0) for name in MEASURED]

        return {
            "switches": {dpid_text(dpid): up for dpid, up in self._switches[number].items()},
            "links": {str(k): values(k) if up else None for k, up in self._links[number].items()},
        }


def _read(record: dict[str, Any]) -> tuple[list[tuple[int, bool]], list[tuple[Link, Any]]]:
    def values(numbers: list[float]) -> LinkValues:
        if not all(0 <= number < math.inf for number in numbers):
            raise ValueError(numbers)
        return dict(zip(MEASURED, numbers, strict=True))

    return (
        [(int(dpid, 16) % 2**64, bool(up)) for dpid, up in record["switches"].items()],
        [
            (Link.parse(k).cable, None if v is None else values(v))
            for k, v in record["links"].items()
        ],
    )
