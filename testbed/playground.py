"""A stream to watch in a lab, and faults to put in its way."""

import random
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.testbed.cables import Cable
from treecast.testbed.client import ApiError, Client, Json
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError
from treecast.testbed.members import MemberChooser
from treecast.testbed.stream import Receiver, Report, Sender
from treecast.testbed.waiting import wait_for

PACKETS_PER_S = 500
_USUAL_MEMBERS = 2, 5
_TIMEOUT_S = 4
_GONE = 404


class Playground:
    """Keeps one session's sources sending. Its members may be changed through the API meanwhile."""

    def __init__(self, lab: Lab, api: Client | None) -> None:
        self._lab, self._client = lab, api
        self._session_id: str | None = None
        self._running = ExitStack()
        self._cut: list[Cable] = []

    @property
    def _api(self) -> Client:
        if self._client is None:
            raise InvalidInput("streams need the controller's REST API: start the lab with --api")
        return self._client

    def session(self) -> Json:
        if self._session_id is None:
            raise InvalidInput("there is no stream: start one with 'stream'")
        return self._api.session(self._session_id)

    def start(self, sources: Sequence[str], destinations: Sequence[str]) -> Json:
        """Replace the stream. Members that are not given are the topology's own, or are drawn."""
        graph = self._lab.graph
        if not (sources or destinations):
            sources, destinations = (graph.graph.get(k, ()) for k in ("sources", "destinations"))
        chooser = MemberChooser(graph, sources, destinations)
        members = chooser.draw(*chooser.usual_counts(*_USUAL_MEMBERS), random.Random(0))
        self.stop()
        session = self._api.create_session(
            name="lab stream",
            sources=self._lab.ips(*members.sources),
            destinations=self._lab.ips(*members.destinations),
        )
        self._running.callback(self._delete, session["id"])
        return self._send(session)

    def feed(self, group: str) -> Json:
        """Replace the stream by one on a session that was made elsewhere."""
        session = next((each for each in self._api.sessions() if each["group"] == group), None)
        if session is None:
            raise InvalidInput(f"no session has the group {group}")
        if session["id"] != self._session_id:
            self.stop()
            self._send(session)
        return session

    def _send(self, session: Json) -> Json:
        self._session_id = session["id"]
        for host in self._hosts(session["sources"]):
            sender = Sender(self._lab, host, session["group"], pps=PACKETS_PER_S)
            self._running.callback(sender.stop)
        return session

    def _hosts(self, names: Sequence[str]) -> list[str]:
        return [host for host in map(self._lab.host_name, names) if host in self._lab.hosts]

    def _delete(self, session_id: str) -> None:
        try:
            self._api.delete_session(session_id)
        except ApiError as error:
            if error.status != _GONE:
                raise

    def stop(self) -> None:
        self._session_id = None
        self._running.close()

    def cable_in_use(self) -> Cable:
        """Return a cable of the stream's forest: one that has a way round it, if there is any."""
        links = self.session()["forest"]["links"]
        if not (used := [cable for link in links if (cable := self._lab.cable_of(link))]):
            raise InvalidInput("the stream uses no cable between switches")
        whole = (cable for cable in self._lab.cables if cable not in self._cut)
        network = nx.MultiGraph((cable.src.switch, cable.dst.switch) for cable in whole)
        bridges = set(map(frozenset, nx.bridges(network)))
        return min(used, key=lambda cable: {end.switch for end in cable.ends} in bridges)

    def cut(self, cable: Cable) -> None:
        self._cut.append(cable)
        cable.down()

    def mend(self) -> int:
        """Plug in every cable that was cut, and return how many there were."""
        cables, self._cut = set(self._cut), []
        for cable in cables:
            cable.up()
        return len(cables)

    @property
    def streaming(self) -> bool:
        return self._session_id is not None

    def observe(self, event: Callable[[], object] = lambda: None) -> dict[str, tuple[Report, bool]]:
        """Return what each destination got around an event, and whether packets come after it."""
        session = self.session()
        with ExitStack() as cleanup:
            receivers = [
                cleanup.enter_context(closing(Receiver(self._lab, h, session["group"], join=False)))
                for h in self._hosts(session["destinations"])
            ]
            for receiver in receivers:  # they started one after another
                receiver.report(reset=True)
            _flowing(receivers, PACKETS_PER_S // 10)
            event()
            flowing = _flowing(receivers, PACKETS_PER_S // 2)
            return {each.host: (each.report(), each in flowing) for each in receivers}


def _flowing(receivers: Sequence[Receiver], more: int) -> list[Receiver]:
    """Return those that get so many further packets in reasonable time."""
    goals = {receiver: receiver.report().packets + more for receiver in receivers}

    def reached() -> list[Receiver]:
        return [receiver for receiver, goal in goals.items() if receiver.report().packets >= goal]

    with suppress(LabError):
        wait_for(lambda: len(reached()) == len(goals), "packets", _TIMEOUT_S, interval=0.1)
    return reached()
