"""The controller as a program: its start, its settings, its sockets and its end."""

import os
import signal
import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack, suppress

import networkx as nx
import pytest

from tests.controller.process import RYU_MANAGER, Controller, make_certificate
from tests.controller.rig import ip
from tests.e2e.support import TREECAST
from tests.fake import Type, frames
from treecast.controller.model.errors import StartupError
from treecast.controller.model.settings import load_settings
from treecast.controller.openflow.rules import Cookie
from treecast.testbed.client import ApiError, Client, Unreachable
from treecast.testbed.waiting import wait_for

BODY = {"sources": [ip(1)], "destinations": [ip(3)]}


def workers(controller):
    pid = controller.process.pid
    with open(f"/proc/{pid}/task/{pid}/children") as children:
        return list(map(int, children.read().split()))


def is_running(pid):
    with suppress(OSError), open(f"/proc/{pid}/stat") as stat:
        return stat.read().rpartition(")")[2].split()[0] != "Z"
    return False


@pytest.mark.parametrize(
    ("framework", "how"), [("ryu", signal.SIGINT), ("os-ken", signal.SIGTERM)], ids=str
)
def test_it_serves_on_either_framework_and_starts_and_stops_cleanly(tmp_path, framework, how):
    (tmp_path / "ryu.conf").write_text("[treecast]\nmax_sessions = 1\n")
    flags = "--config-file", tmp_path / "ryu.conf"
    controller = Controller(
        tmp_path, *flags, command=[*TREECAST, "controller"], framework=framework
    )
    with controller, controller.switches(nx.cycle_graph(4)) as server:
        group = controller.api.create_session(**BODY)["group"]
        with pytest.raises(ApiError, match="TREECAST_MAX_SESSIONS"):
            controller.api.create_session(**BODY)
        children = workers(controller)
        controller.process.send_signal(how)
        assert controller.process.wait(20) == 0
        assert server.call(lambda net: net.trace(ip(1), group).copies) == {ip(3): 1}
    assert (len(children), any(map(is_running, children))) == (2, False)
    log = controller.log()
    assert f"{framework.replace('-', '_')}.controller.ofp_handler" in log
    assert [line for line in log.splitlines() if " INFO " not in line and " app " not in line] == []


def test_acknowledged_sessions_outlast_a_kill_amid_requests(tmp_path):
    acknowledged = []

    def create():
        with suppress(Unreachable):
            while True:
                acknowledged.append(controller.api.create_session(**BODY))

    with Controller(tmp_path) as controller, controller.switches(nx.cycle_graph(4)) as server:
        clients = [threading.Thread(target=create) for _ in range(4)]
        for client in clients:
            client.start()
        wait_for(lambda: len(acknowledged) > 30, "sessions", 60)
        children = workers(controller)
        controller.process.kill()
        for client in clients:
            client.join()
        wait_for(lambda: not any(map(is_running, children)), "the workers to end", 20)

        controller.start()
        wait_for(
            lambda: {s["state"] for s in controller.api.sessions()} == {"active"}, "adoption", 60
        )
        assert {s["id"] for s in acknowledged} <= {s["id"] for s in controller.api.sessions()}
        with server.paused() as net:
            assert all(net.trace(ip(1), s["group"]).copies == {ip(3): 1} for s in acknowledged)


def test_slow_clients_strangers_and_dead_workers_hold_nothing_up(tmp_path):
    with ExitStack() as stack:
        controller = stack.enter_context(Controller(tmp_path))
        server = stack.enter_context(controller.switches(nx.cycle_graph(4)))
        session = controller.api.create_session(**BODY)
        head = b"POST /api/v1/plans HTTP/1.1\r\nContent-Type: application/json\r\n"
        stalls = [b"", b"GET / HT", head + b"Content-Length: 99\r\n\r\n{", b"\x16\x03\xff\n"] * 50
        for port, said in [(controller.port, stall) for stall in stalls] + [
            (controller.openflow_port, b""),
            (controller.openflow_port, b"GE\0\x08 / HTTP/1.1\r\n\r\n"),
        ]:
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(said)
        for pid in workers(controller):
            os.kill(pid, signal.SIGKILL)

        link = session["forest"]["links"][0]
        server.call(lambda net: net.cut(net.cable(int(link["src"], 16), int(link["dst"], 16))))
        wait_for(
            lambda: server.call(lambda net: net.trace(ip(1), session["group"]).copies), "repair", 25
        )
        assert controller.api.plan(**BODY)["forest"]["cost"] == 2
        assert "Traceback" not in controller.log()


def test_the_api_speaks_tls(tmp_path):
    certificate, key = make_certificate(tmp_path, "api")
    with Controller(tmp_path, tls_cert=certificate, tls_key=key, token="s3cret") as controller:
        with socket.create_connection(("127.0.0.1", controller.port)):  # and never shakes hands
            for stranger in Client(controller.url), Client(f"127.0.0.1:{controller.port}"):
                with pytest.raises(Unreachable):
                    stranger.topology()
            with pytest.raises(ApiError, match="token"):
                Client(controller.url, ca_file=certificate).topology()
            assert controller.api.topology()["switches"] == []
        assert "Traceback" not in controller.log()


@pytest.mark.parametrize("tls", [True, False])
def test_no_client_can_end_a_server(tmp_path, tls):
    certificate, key = make_certificate(tmp_path, "api")
    settings = {"tls_cert": certificate, "tls_key": key} if tls else {}
    endless_hello = struct.pack("!BBHIHH4x", 4, 0, 16, 0, 9, 0)
    endless_reply = struct.pack("!BBHIBBHIHH4x56x", 4, 0, 8, 0, 4, 19, 72, 0, 1, 0)
    with Controller(tmp_path, **settings) as controller:
        for port in controller.port, controller.openflow_port:
            for said in [
                b"",
                b"\x16\x03",
                b"GET / HTTP/1.1\r\n\r\n",
                endless_hello,
                endless_reply,
            ] * 20:
                with socket.create_connection(("127.0.0.1", port)) as client:
                    client.sendall(said)
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    time.sleep(0.002 * bool(said))
        with controller.switches(nx.cycle_graph(4)):
            assert controller.api.create_session(**BODY)["state"] == "active"
        assert "Traceback" not in controller.log()


def test_the_process_exits_if_a_server_does_end(tmp_path):
    saboteur = "import eventlet\neventlet.GreenPool.spawn_n = lambda *_: 1 / 0"
    (tmp_path / "saboteur.py").write_text(saboteur)
    controller = Controller(tmp_path, command=[*RYU_MANAGER, str(tmp_path / "saboteur.py")])
    controller.spawn()
    try:
        wait_for(lambda: controller.api.healthy() or controller.process.poll(), "the end", 60)
        assert controller.process.wait(20) == 1
    finally:
        controller.process.kill()
    assert "the API's server has ended" in controller.log()


def test_an_auxiliary_connection_does_not_replace_the_main_one(tmp_path):
    def say(kind, body=b""):
        auxiliary.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body)

    with Controller(tmp_path) as controller, controller.switches(nx.cycle_graph(4)):
        with socket.create_connection(("127.0.0.1", controller.openflow_port)) as auxiliary:
            say(Type.HELLO)
            say(Type.FEATURES_REPLY, struct.pack("!Q4xBB10x", 1, 1, 1))
            say(Type.MULTIPART_REPLY, struct.pack("!H6x", 13))
            frame = frames.arp(
                frames.ARP_REQUEST, "02:00:00:00:00:63", ip(99), frames.NO_MAC, ip(99)
            )

            def is_heard():
                say(
                    Type.PACKET_IN,
                    struct.pack(
                        "!4xH2xQHHII6x", len(frame), Cookie.EDGE_BROADCAST, 1, 12, 0x80000004, 1
                    )
                    + frame,
                )
                return ip(99) in [host["ip"] for host in controller.api.topology()["hosts"]]

            wait_for(is_heard, "a packet-in on the auxiliary connection", 20)
        assert controller.api.create_session(**BODY)["state"] == "active"
        assert "disconnected" not in controller.log()


def test_only_switches_with_a_trusted_certificate_are_greeted(tmp_path):
    ours, known, unknown = (make_certificate(tmp_path, name) for name in ("ours", "known", "other"))

    def greeting(identity):
        context = ssl.create_default_context(cafile=ours[0])
        context.load_cert_chain(*identity)
        plain = socket.create_connection(("127.0.0.1", controller.openflow_port), 20)
        with suppress(OSError), context.wrap_socket(plain, server_hostname="127.0.0.1") as secure:
            return secure.recv(2)
        return b""

    flags = "--ctl-cert", ours[0], "--ctl-privkey", ours[1], "--ca-certs", known[0]
    with Controller(tmp_path, *flags) as controller:
        assert [greeting(who) for who in (known, unknown, known)] == [b"\4\0", b"", b"\4\0"]
        assert "Traceback" not in controller.log()


def test_it_names_what_keeps_it_from_starting(tmp_path):
    assert "TREECAST_TOKEN" in Controller(tmp_path, api="0.0.0.0:8080").refusal()
    rival = Controller(tmp_path)
    with socket.create_server(("127.0.0.1", rival.openflow_port)):
        assert "--ofp-tcp-listen-port" in rival.refusal()
    rival.state.write_bytes(b"notes " * 999)
    assert "damaged" in rival.refusal()
    assert rival.state.read_bytes() == b"notes " * 999


def test_it_ends_if_its_routing_processes_cannot_start(tmp_path, monkeypatch):
    saboteur = "import os, sys\nif 'routing.worker' in sys.orig_argv[-1]: os._exit(1)"
    (tmp_path / "sitecustomize.py").write_text(saboteur)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "cannot route" in Controller(tmp_path).refusal()


@pytest.mark.parametrize(
    ("environment", "section", "words"),
    [
        ({"TREECAST_API": "8080"}, {}, "TREECAST_API: '8080' is not HOST:PORT"),
        ({"TREECAST_API": "[::]:80", "TREECAST_TOKEN": ""}, {}, "only with TREECAST_TOKEN"),
        ({}, {"replication": "flood"}, "TREECAST_REPLICATION"),
        ({}, {"tokn": "x"}, "did you mean 'token'"),
    ],
)
def test_a_bad_setting_is_named(environment, section, words):
    with pytest.raises(StartupError, match=words):
        load_settings(environment, section)


def test_the_environment_wins_over_the_file():
    settings = load_settings({"TREECAST_DRIFT": "0.5"}, {"drift": "0.1", "auto_sessions": "yes"})
    assert (settings.drift, settings.auto_sessions) == (0.5, True)
