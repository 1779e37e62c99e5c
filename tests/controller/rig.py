"""The controller's logic and a fake network, in one process and on a clock that only tests move."""

import asyncio
import json
import logging
import pickle
import random
import re
import struct
from collections import deque
from contextlib import contextmanager
from functools import partial

import networkx as nx
from webob import Request

from tests.fake import Network, Type
from treecast.controller.api.app import Application
from treecast.controller.core import Core
from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import StorageFull
from treecast.controller.model.settings import Settings
from treecast.controller.openflow.connection import Connection
from treecast.controller.routing.pool import Pool
from treecast.controller.routing.worker import Routing
from treecast.controller.storage import records
from treecast.controller.storage.store import HISTORY
from treecast.controller.tasks import Tasks

GROUP = "239.1.1.1"
_HELLO = struct.pack("!BBHI", 4, Type.HELLO, 8, 0)
_FLOODS_OR_EXPIRES, _KBPS = re.compile("cookie=0x7c57(00000001|0001)"), 1
_CHANGES_RULES = {Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD}


def ip(number):
    return f"10.0.0.{number}"


def ips(*numbers):
    return [ip(number) for number in numbers]


class VirtualLoop(asyncio.BaseEventLoop):
    """Leaps to its next timer instead of waiting for it."""

    def __init__(self):
        super().__init__()
        self._selector, self._now = self, 1000.0

    def time(self):
        return self._now

    def select(self, timeout):
        assert timeout is not None, "nothing is left that could ever happen"
        self._now += timeout
        return []

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


class MemoryStore:
    def __init__(self):
        self.records, self.history, self.full, self.hangs = {}, {}, False, False

    def read(self):
        return dict(self.records)

    def write(self, changes):
        if self.full:
            raise StorageFull("the disk is full")
        for key, value in changes.items():
            kept = self.history if key.startswith(HISTORY) else self.records
            kept.pop(key, None)
            kept.update({} if value is None else {key: value})


class InlineWorker:
    is_ready = True

    def __init__(self):
        self._snapshot, self._routing = None, Routing()

    async def plan(self, snapshot, job):
        job = pickle.loads(pickle.dumps(job))
        await asyncio.sleep(0.002)
        news, self._snapshot = snapshot.since(self._snapshot), snapshot
        return self._routing.answer(news, job)

    def stop(self):
        pass


class _Pipe:
    """Delivers in order, each message after a delay of its own."""

    def __init__(self, rig, deliver):
        self._rig, self._deliver = rig, deliver
        self._queue = deque()
        self.open = True

    def send(self, data):
        idle = not self._queue
        while data:
            length = int.from_bytes(data[2:4])
            self._queue.append(data[:length])
            data = data[length:]
        if idle:
            self._wait()

    def _wait(self):
        self._rig.loop.call_later(self._rig.random.uniform(0, self._rig.latency_s), self._next)

    def _next(self):
        if self.open:
            self._deliver(self._queue[0])
            self._queue.popleft()
            if self._queue:
                self._wait()


class _Wire:
    """One switch's connection to the controller."""

    def __init__(self, rig, switch):
        self._rig, self._switches = rig, rig.core.switches
        self._down, self._up = _Pipe(rig, self._to_switch), _Pipe(rig, self.to_controller)
        self.connection = Connection(switch.dpid, self._down.send, self.cut, rig.metrics)
        self.tamper = rig.tamper
        self._end = switch.connect(self._up.send, partial(rig.loop.call_soon, self.cut))
        self._end.feed(_HELLO)
        self._switches.attach(self.connection)

    def cut(self):
        if self._down.open:
            self.fall_silent()
            self._end.close()
            self.connection.lost()
            self._switches.detach(self.connection)

    def fall_silent(self):
        self._down.open = self._up.open = False

    def _to_switch(self, data):
        self._end.feed(data)
        if data[1] in _CHANGES_RULES:
            self._rig.rule_changes += 1
            self._rig.on_rule_change()

    def to_controller(self, data):
        if (data := self.tamper(data)) and (event := self.connection.receive(data)):
            self._switches.handle(self.connection, event)


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.unexpected = []

    def emit(self, record):
        if record.exc_info:
            self.unexpected.append(self.format(record))


class Rig:
    """Switch N has dpid N and, unless the graph says otherwise, the one host 10.0.0.N.

    A task or callback that fails is a failure of the test.
    """

    def __init__(
        self, graph, *, seed=0, presets=None, start=True, token=None, read_token=None, **settings
    ):
        random.seed(seed)
        self.loop, self.random, self.latency_s = VirtualLoop(), random.Random(seed), 0.0005
        self.net = Network(nx.convert_node_labels_to_integers(graph), self.loop.time)
        self.settings, self.presets = Settings(**settings), presets or {}
        self.store, self.metrics = MemoryStore(), Metrics()
        self.core, self.wires, self.failing = None, {}, {}
        self.rule_changes, self.on_rule_change = 0, lambda: None
        self.tamper = lambda message: message  # with what the switches of new connections say
        self.app = Application(self, token, read_token)
        self._errors = _Errors()
        logging.getLogger().addHandler(self._errors)
        if start:
            self.start()
            self.wait(1)

    def close(self):
        self.kill()
        logging.getLogger().removeHandler(self._errors)
        self.loop.close()

    # The controller's life

    def start(self, connect=True, recent=False):
        async def offload(call):
            await asyncio.sleep(0.002)
            while self.store.hangs:
                await asyncio.sleep(0.1)
            return call()

        def build():
            self._pool = Pool([InlineWorker(), InlineWorker()], Tasks())
            state = records.read_state(self.store.read())._replace(
                history=self.store.history, is_recent=recent
            )
            self.core = Core(
                self.settings,
                self.presets,
                state,
                self.store,
                offload,
                self._pool,
                self.metrics,
                Tasks(self.failing),
            )

        self.do(build)
        if connect:
            self.connect(*(dpid for dpid, switch in self.net.switches.items() if switch.alive))

    def kill(self):
        def end():
            self.core.stop()
            self._pool.stop()
            self.core = None
            for wire in self.wires.values():
                wire.cut()

        if self.core:
            self.do(end)
            self.wait(0.01)

    def restart(self):
        self.kill()
        self.start()

    def connect(self, *dpids):
        for dpid in dpids:
            self.wires[dpid] = self.do(_Wire, self, self.net.switches[dpid])

    def disconnect(self, *dpids):
        self.do(lambda: [self.wires[dpid].cut() for dpid in dpids])

    # Time

    def do(self, action, *arguments):
        async def perform():
            return action(*arguments)

        return self.complete(perform())

    def wait(self, seconds):
        self.complete(asyncio.sleep(seconds))
        self.net.expire()

    def complete(self, work):
        try:
            return self.loop.run_until_complete(work)
        finally:
            assert not self._errors.unexpected, self._errors.unexpected[0]

    @contextmanager
    def expecting_errors(self):
        logging.getLogger().removeHandler(self._errors)
        yield
        logging.getLogger().addHandler(self._errors)

    def together(self, *works):
        async def gather():
            return await asyncio.gather(*works, return_exceptions=True)

        return self.complete(gather())

    # What the web application needs of its backend

    def run(self, work):
        return self.complete(work(self.core))

    def pass_on(self, request, body):
        return None

    def health(self):
        return {"status": "ok", "version": "0", "role": "leader", "switches": len(self.wires)}

    # The API

    def send(self, method, path, body=None, **headers):
        request = Request.blank(path if path.startswith("/") else f"/api/v1/{path}", method=method)
        if body is not None:
            request.content_type = "application/json"
            request.body = body if isinstance(body, bytes) else json.dumps(body).encode()
        request.headers.update({name.replace("_", "-"): value for name, value in headers.items()})
        return request.get_response(self.app)

    def call(self, method, path, body=None, status=None, **headers):
        response = self.send(method, path, body, **headers)
        assert response.status_int == status if status else response.status_int < 300, response.text
        return response.json if response.body else None

    def create(self, sources, destinations=(), status=201, **fields):
        body = {"group": GROUP, "sources": ips(*sources), "destinations": ips(*destinations)}
        return self.call("POST", "sessions", body | fields, status)

    def session(self, session):
        return self.call("GET", f"sessions/{session['id']}")

    def change(self, session, status=200, **fields):
        return self.call("PATCH", f"sessions/{session['id']}", fields, status)

    def member(self, method, session, host, role="destinations", status=200):
        return self.call(method, f"sessions/{session['id']}/{role}/{ip(host)}", None, status)

    def link_id(self, a, b, index=0):
        return "-".join(
            f"{end.switch.dpid:016x}:{end.port}" for end in ends(self.net.cable(a, b, index))
        )

    def set_link(self, a, b, **values):
        return self.call("PATCH", f"links/{self.link_id(a, b)}", values)

    # The network

    def host(self, number):
        return self.net.hosts[ip(number)]

    def cut(self, a, b, silently=False):
        self.net.cut(self.net.cable(a, b), silently)

    def roles(self):
        switches = self.call("GET", "topology")["switches"]
        return {(int(s["dpid"], 16), p["number"]): p["role"] for s in switches for p in s["ports"]}

    def session_rules(self):
        """Return each switch's lasting rules, but for those that flood."""
        return {
            dpid: (
                {flow for flow in flows if not _FLOODS_OR_EXPIRES.search(flow)},
                groups,
                [meter for meter in meters.values() if meter.flags & _KBPS],
            )
            for dpid, (flows, groups, meters) in self.net.snapshot().items()
        }

    def reached(self, source, group=GROUP):
        """Return the hosts that a packet or a frame would reach, if it does so cleanly."""
        packet = self.net.trace(ip(source), group)
        assert not (packet.looped or packet.tagged), packet
        assert set(packet.copies.values()) <= {1}, packet
        return {int(host.rpartition(".")[2]) for host in packet.copies}


def ends(cable):
    return cable.a, cable.b


def hops(session, part="forest"):
    """Return the links of a session's forest as pairs of switch numbers."""
    return {(int(link["src"], 16), int(link["dst"], 16)) for link in session[part]["links"]}


class Witness:
    """Sends a packet after every change of a rule, and moves each one hop at a time.

    None takes longer than a tenth of a second.
    """

    def __init__(self, rig, sources, group=GROUP):
        self._rig, self._sources, self._group = rig, sources, group
        self._flying, self.packets = [], []
        rig.on_rule_change = self.step

    def step(self):
        for packet in self._flying:
            packet.step()
        fresh = [self._rig.net.launch(ip(source), self._group) for source in self._sources]
        self.packets += fresh
        self._flying = [packet for packet in self._flying + fresh if packet.in_flight]
        self._rig.loop.call_later(0.1, lambda: [packet.finish() for packet in fresh])

    def assert_unharmed(self, *hosts):
        """Each packet reached each of the hosts exactly once."""
        assert self.packets
        for packet in self.packets:
            packet.finish()
            assert not (packet.looped or packet.tagged), packet
            assert [packet.copies[ip(host)] for host in hosts] == [1] * len(hosts), packet
