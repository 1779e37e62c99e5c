"""Three controllers, one etcd and a large fake network: settling, and replacing a killed leader."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from benchmarks.report import Report
from benchmarks.suites.controller import inspection
from benchmarks.suites.controller.process import Controller, running_controller
from benchmarks.suites.controller.trial import DESTINATIONS
from tests.etcd import Etcd
from tests.fake import ServerProcess
from treecast.algorithms.errors import TreecastError
from treecast.topologies.generators import regular

_CLIENTS, _STILL_S = 8, 5.0


def _succeeds(call: Callable[[], object]) -> bool:
    try:
        call()
    except TreecastError:
        return False
    return True


def _terms(controllers: list[Controller]) -> list[int]:
    return [each.log().count("leading, with generation") for each in controllers]


def _changes_at_rest(fake: ServerProcess) -> int:
    changes = -1
    while changes != (changes := fake.call(inspection.count_changes)):
        time.sleep(_STILL_S)
    return int(changes)


def measure(switches: int, sessions: int, report: Report) -> None:
    graph, random = regular(switches, degree=4), Random(0)
    with ExitStack() as stack:
        etcd = stack.enter_context(Etcd(Path(stack.enter_context(TemporaryDirectory()))))
        etcd.wait_until_ready()
        controllers = [
            stack.enter_context(running_controller(TREECAST_ETCD=etcd.endpoints()))
            for _ in range(3)
        ]
        leader = controllers[_terms(controllers).index(1)]
        others = [each for each in controllers if each is not leader]

        report.progress(f"three controllers, {switches} switches: settling")
        fake = stack.enter_context(ServerProcess(graph, [each.port for each in controllers]))
        started = time.perf_counter()
        leader.wait_for(lambda: fake.call(inspection.floods), "flooding", 1)
        settled_s, hosts = time.perf_counter() - started, fake.call(inspection.addresses)
        for first in range(0, len(hosts), 50):
            fake.call(inspection.announce, hosts[first : first + 50])

        report.progress("creating sessions")
        members = [random.sample(hosts, 1 + DESTINATIONS) for _ in range(sessions)]
        with ThreadPoolExecutor(_CLIENTS) as clients:
            create = leader.api.create_session
            list(clients.map(lambda each: create(sources=each[:1], destinations=each[1:]), members))
        before = _changes_at_rest(fake)
        report.target("Changes of leader while it settles", sum(_terms(controllers)) - 1, at_most=0)

        report.progress("killing the leader")
        survivor, started = others[0], time.perf_counter()
        leader.process.kill()

        def plan() -> object:
            return survivor.api.plan(sources=members[0][:1], destinations=members[0][1:])

        survivor.wait_for(lambda: _succeeds(plan), "a new leader")
        replaced_s = time.perf_counter() - started
        survivor.wait_for(lambda: any("are in service" in c.log() for c in others), "adoption", 0.5)
        adopted_s, rewritten = time.perf_counter() - started, _changes_at_rest(fake) - before
        report.progress(
            "".join(k for c in others for k in c.log().splitlines(True) if "took over" in k)
        )
        terms = sum(_terms(others))

    columns = ["Settled (s)", "Leader replaced (s)", "Every session adopted (s)", "Rules rewritten"]
    title = f"Three controllers, {switches:,} switches and {sessions:,} sessions"
    report.table(title, columns, [[settled_s, replaced_s, adopted_s, rewritten]])
    report.target("From a killed leader to a routed request", replaced_s, " s", at_most=5)
    report.target("Rules rewritten by its successor", rewritten, at_most=0)
    report.target("Changes of leader after that", terms - 1, at_most=0)
