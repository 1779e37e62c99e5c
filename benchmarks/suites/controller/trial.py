"""One controller, one fake network, and the work that it is given, in order."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import TypeVar

import networkx as nx

from benchmarks.report import BenchmarkError
from benchmarks.suites.controller import inspection
from benchmarks.suites.controller.inspection import Stream
from benchmarks.suites.controller.process import Controller, cpu_s, running_controller
from tests.fake import ServerProcess
from treecast.testbed.machine import LabError
from treecast.testbed.waiting import wait_for
from treecast.topologies.generators import regular

_T = TypeVar("_T")
Figures = dict[str, float]

DESTINATIONS = 10
LARGE_SESSION = 10, 300  # sources and destinations
_LARGE_RUNS = _SILENT_RUNS = 3
_CLIENTS = 8
_UNICAST_PAIRS = 100
_BATCH = 50  # of streams or switches, in one pause of the fake network
_STILL_S = 3.0  # longer than old rules drain, and than a repaired forest waits to be reoptimized
_GIVE_UP_S = 30


def measure(
    switches: int, sessions: int, silent_hosts: bool, progress: Callable[[str], None]
) -> Figures:
    steps = [
        _Trial.discover,
        _Trial.wait_for_flooding,
        _Trial.find_silent_hosts,
        *([] if silent_hosts else [_Trial.announce_hosts]),
        _Trial.silence_links,
        _Trial.create_large_sessions,
        _Trial.create_many_sessions,
        _Trial.fail_a_link,
        _Trial.fail_a_flooding_link,
        _Trial.send_unicast,
        _Trial.take_stock,
    ]
    return _run(steps, switches, sessions, None, progress)


def measure_sessions(
    switches: int, sessions: int, checkout: Path | None, progress: Callable[[str], None]
) -> Figures:
    """Take only the steps that every release can."""
    steps = [
        _Trial.discover,
        _Trial.wait_until_idle,
        _Trial.announce_hosts,
        _Trial.create_large_sessions,
        _Trial.create_many_sessions,
        _Trial.fail_a_link,
        _Trial.take_stock,
    ]
    return _run(steps, switches, sessions, checkout, progress)


def _run(
    steps: Sequence[Callable[["_Trial"], None]],
    switches: int,
    sessions: int,
    checkout: Path | None,
    progress: Callable[[str], None],
) -> Figures:
    graph = regular(switches, degree=4)
    nx.set_node_attributes(graph, math.ceil(sum(LARGE_SESSION) / switches), "hosts")
    with (
        running_controller(checkout) as controller,
        ServerProcess(graph, [controller.port]) as fake,
    ):
        trial = _Trial(controller, fake, graph, sessions)
        for step in steps:
            progress(f"{switches} switches: {step.__name__.replace('_', ' ')}")
            step(trial)
        return trial.figures


def _batches(items: Sequence[_T]) -> Iterator[Sequence[_T]]:
    return (items[start : start + _BATCH] for start in range(0, len(items), _BATCH))


class _Trial:
    def __init__(
        self, controller: Controller, fake: ServerProcess, graph: nx.Graph, sessions: int
    ) -> None:
        self._started = time.perf_counter()  # the switches have just begun to call
        self._controller, self._fake, self._random = controller, fake, Random(0)
        self._switches, self._sessions = len(graph), sessions
        self._hosts = fake.call(inspection.addresses)
        self._streams: list[Stream] = []
        self._cuts = 0
        self.figures: Figures = {
            "switches": len(graph),
            "links": graph.number_of_edges(),
            "hosts": len(self._hosts),
            "sessions": sessions,
            "undelivered": 0,
        }

    def discover(self) -> None:
        controller, figures = self._controller, self.figures
        links = figures["links"]
        controller.wait_for(lambda: controller.links_found() >= links, "every link", 0.1)
        controller.wait_for(lambda: self._count("links") == links, "every link in the API", 1)
        figures["discovery_s"] = time.perf_counter() - self._started
        figures["discovered_rss_mb"] = controller.peak_rss_mb()

    def wait_for_flooding(self) -> None:
        self._controller.wait_for(lambda: self._fake.call(inspection.floods), "flooding", 0.25)
        figures = self.figures
        figures["flooding_s"] = time.perf_counter() - self._started - figures["discovery_s"]
        self.wait_until_idle()
        figures["fixed_flows"] = self._fake.call(inspection.count_flows) / self._switches

    def wait_until_idle(self) -> None:
        self._rest()

    def find_silent_hosts(self) -> None:
        """This includes routing a session to them."""
        sources, destinations = self._draw(1, LARGE_SESSION[1] - 1)
        started = time.perf_counter()
        self._controller.api.plan(sources=sources, destinations=destinations, algorithm="fast")
        self.figures["search_s"] = time.perf_counter() - started

    def announce_hosts(self) -> None:
        for batch in _batches(self._hosts):
            self._fake.call(inspection.announce, batch)
        self._controller.wait_for(lambda: self._count("hosts") == len(self._hosts), "hosts", 1)

    def silence_links(self) -> None:
        """With one session in the network, let one of its links after another drop everything."""
        api, fake, times = self._controller.api, self._fake, []
        sources, destinations = self._draw(1, DESTINATIONS)
        session = api.create_session(sources=sources, destinations=destinations)
        stream = Stream(session["group"], sources, destinations)
        for _ in range(_SILENT_RUNS):
            self.wait_until_idle()
            cable = self._random.choice(fake.call(inspection.cables_of, [stream])[0])
            times.append(self._time_repair(cable, [stream], silently=True))
            fake.call(inspection.restore, cable)
        self.figures["silent_s"] = max(times)
        api.delete_session(session["id"])
        self._controller.wait_for(lambda: self._count("links") == self.figures["links"], "links", 2)
        self.wait_until_idle()

    def create_large_sessions(self) -> None:
        """The slowest counts, which is mostly the first: it also takes the network's snapshot."""
        times = [self._timed(self._draw(*LARGE_SESSION)) for _ in range(_LARGE_RUNS)]
        self.figures["large_session_s"] = max(times)

    def create_many_sessions(self) -> None:
        controller, figures = self._controller, self.figures
        members = [self._draw(1, DESTINATIONS) for _ in range(self._sessions)]
        tenth, cpu_before = len(members) // 10, self._cpu_s()
        started = time.perf_counter()
        with ThreadPoolExecutor(_CLIENTS) as clients:
            for number, stream in enumerate(clients.map(self._create, members), start=1):
                self._streams.append(stream)
                if number == tenth:
                    figures["first_tenth_s"] = time.perf_counter() - started
                    figures["first_tenth_rss_mb"] = controller.peak_rss_mb()
        figures["sessions_s"] = time.perf_counter() - started
        figures["sessions_per_s"] = len(members) / figures["sessions_s"]
        figures["sessions_rss_mb"] = controller.peak_rss_mb()
        for name, spent in self._cpu_s().items():
            figures[f"{name}_ms"] = 1000 * (spent - cpu_before[name]) / len(members)
        self._check_delivery()

    def fail_a_link(self) -> None:
        """Cut the link that the most sessions use."""
        cable, users = self._busiest_cable()
        before, lost = self._flows_by_group(), self._controller.links_lost()
        self.figures["repair_s"] = self._time_repair(cable, users)
        self.figures["sessions_on_link"] = len(users)

        self.figures["idle_cpu_percent"] = self._rest()
        after = self._flows_by_group()
        touched = {group for group in before | after if before.get(group) != after.get(group)}
        using = {stream.group for stream in users}
        if not using <= touched or self._controller.links_lost() == lost:
            raise BenchmarkError("the failure left no trace in the flows or in the log")
        self.figures["bystanders"] = len(touched - using)

    def fail_a_flooding_link(self) -> None:
        fake, figures = self._fake, self.figures
        before = fake.call(inspection.lasting_flows)
        self._cut(fake.call(inspection.first_flooding_cable))
        self._controller.wait_for(lambda: fake.call(inspection.floods), "flooding to be repaired")
        self._rest()
        after = fake.call(inspection.lasting_flows)
        figures["flood_rewrites"] = sum(after[dpid] != before[dpid] for dpid in after)
        changed = sum(after[dpid][0] != before[dpid][0] for dpid in after)
        figures["needless_rewrites"] = figures["flood_rewrites"] - changed

    def send_unicast(self) -> None:
        fake, figures = self._fake, self.figures
        pairs = [tuple(self._random.sample(self._hosts, 2)) for _ in range(_UNICAST_PAIRS)]
        before = fake.call(inspection.count_flows)
        for sender, receiver in pairs:  # each of which is flooded
            fake.call(inspection.send_unicast, [(receiver, sender), (sender, receiver)])
        with suppress(LabError):  # the failures are counted below
            wait_for(lambda: not fake.call(inspection.count_uncarried, pairs), "paths", _GIVE_UP_S)
        figures["unicast_pairs"] = len(pairs)
        figures["unicast_failures"] = fake.call(inspection.count_uncarried, pairs)
        figures["rules"] = fake.call(inspection.count_flows)
        figures["unicast_rules"] = figures["rules"] - before
        figures["other_rules"] = figures["rules"] - sum(map(len, self._flows_by_group().values()))

    def take_stock(self) -> None:
        controller, figures = self._controller, self.figures
        self._check_delivery()
        figures["links_lost"] = controller.links_lost() - self._cuts
        figures["peak_rss_mb"] = controller.peak_rss_mb()

    def _cut(self, cable: int, silently: bool = False) -> None:
        self._cuts += 1
        self._fake.call(inspection.cut, cable, silently)

    def _time_repair(self, cable: int, users: list[Stream], silently: bool = False) -> float:
        started = time.perf_counter()
        self._cut(cable, silently)
        for stream in users:
            while not self._fake.call(inspection.delivers, stream):
                if time.perf_counter() - started > _GIVE_UP_S:
                    raise BenchmarkError(f"{stream.group} was not repaired in {_GIVE_UP_S} s")
                time.sleep(0.01)
        return time.perf_counter() - started

    def _count(self, what: str) -> int:
        return len(self._controller.api.topology()[what])

    def _draw(self, sources: int, destinations: int) -> tuple[list[str], list[str]]:
        hosts = self._random.sample(self._hosts, sources + destinations)
        return hosts[:sources], hosts[sources:]

    def _create(self, members: tuple[list[str], list[str]]) -> Stream:
        sources, destinations = members
        session = self._controller.api.create_session(sources=sources, destinations=destinations)
        return Stream(session["group"], sources, destinations)

    def _timed(self, members: tuple[list[str], list[str]]) -> float:
        """Create a session, and trace it at once: a confirmed session must deliver already."""
        started = time.perf_counter()
        self._streams.append(self._create(members))
        took = time.perf_counter() - started
        self.figures["undelivered"] += not self._fake.call(inspection.delivers, self._streams[-1])
        return took

    def _check_delivery(self) -> None:
        for batch in _batches(self._streams):
            self.figures["undelivered"] += self._fake.call(inspection.count_undelivered, batch)

    def _busiest_cable(self) -> tuple[int, list[Stream]]:
        users = defaultdict(list)
        for batch in _batches(self._streams):
            crossed = self._fake.call(inspection.cables_of, batch)
            for stream, cables in zip(batch, crossed, strict=True):
                for cable in set(cables):
                    users[cable].append(stream)
        return max(users.items(), key=lambda item: len(item[1]))

    def _flows_by_group(self) -> dict[str, Counter[int]]:
        flows = defaultdict[str, Counter[int]](Counter)
        for dpids in _batches(range(1, self._switches + 1)):
            for group, digests in self._fake.call(inspection.flows_by_group, dpids).items():
                flows[group].update(digests)
        return flows

    def _rest(self) -> float:
        """Wait until no rule has changed for a while. Return the percentage of a core it took."""
        pid, changes, since, cpu_before = self._controller.process.pid, -1, 0.0, 0.0

        def is_still() -> bool:
            nonlocal changes, since, cpu_before
            if changes != (changes := self._fake.call(inspection.count_changes)):
                since, cpu_before = time.perf_counter(), cpu_s(pid)
            return time.perf_counter() - since >= _STILL_S

        self._controller.wait_for(is_still, "the rules to come to rest", _STILL_S / 10)
        return 100 * (cpu_s(pid) - cpu_before) / (time.perf_counter() - since)

    def _cpu_s(self) -> dict[str, float]:
        return {
            "controller": cpu_s(self._controller.process.pid),
            "workers": sum(map(cpu_s, self._controller.workers())),
            "fake": cpu_s(self._fake.process.pid),
        }
