"""Followers pass requests on: between real controllers with TLS, and to leaders that misbehave."""

import http.client
import json
import math
import ssl
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import networkx as nx
import pytest
from webob import Request

from tests.controller.etcd_fixtures import QUICK
from tests.controller.process import Controller, make_certificate
from tests.e2e.cluster import insist
from tests.e2e.support import TREECAST, need
from tests.etcd import Etcd
from tests.fake import Network, Server
from treecast.controller.api.problems import Refusal
from treecast.controller.cluster.forwarding import RequestForwarder
from treecast.controller.model.errors import Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.storage.lease import Leader
from treecast.testbed.waiting import wait_for

TOKEN = "shared-secret"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    need(openssl="openssl")
    certificate, key = make_certificate(tmp_path_factory.mktemp("tls"), "treecast")
    return {"tls_cert": certificate, "tls_key": key}


class Member(Controller):
    def send(self, method, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"} | {
            name.replace("_", "-"): value for name, value in headers.items()
        }
        context = ssl.create_default_context(cafile=self.settings["tls_cert"])
        with closing(http.client.HTTPSConnection("127.0.0.1", self.port, context=context)) as line:
            line.request(method, path, body and json.dumps(body), headers)
            answer = line.getresponse()
            return answer.status, answer.headers, json.loads(answer.read() or "null")

    def is_ready(self):
        assert self.process.poll() is None
        return self.api.healthy() and len(self.api.topology()["links"]) == 1


def test_two_controllers_with_tls_everywhere(tmp_path, tls):
    need(etcd="etcd-server")
    certificate, key = make_certificate(tmp_path, "etcd")
    flags = [f"--cert-file={certificate}", f"--key-file={key}", f"--trusted-ca-file={certificate}"]
    secure = {"etcd_ca": certificate, "etcd_cert": certificate, "etcd_key": key}
    with ExitStack() as stack:
        etcd = Etcd(tmp_path, flags=[*QUICK, *flags, "--client-cert-auth"], scheme="https")
        stack.enter_context(etcd)
        shared = {"etcd": etcd.endpoints(), "token": TOKEN, **tls, **secure}
        shared["lease_s"] = 600  # so that only a hand-over can change the leader
        both = [
            Member(tmp_path, **shared),
            Member(tmp_path, command=[*TREECAST, "controller"], framework="os-ken", **shared),
        ]
        for each in both:
            each.spawn()
            stack.push(each)
        stack.enter_context(Server(Network(nx.path_graph(2)), [c.openflow_port for c in both]))

        etcd.wait_until_ready(**secure)
        for lacking, cause in ({}, "verify failed"), ({"etcd_ca": certificate}, "out of reach"):
            gateway = EtcdClient(Settings(etcd=etcd.endpoints(), **lacking))
            with pytest.raises(Unavailable, match=cause):
                gateway.call("kv/range", gateway.key("format"), timeout_s=30)

        wait_for(lambda: all(map(Member.is_ready, both)), "the controllers", 200, interval=0.1)
        follower, leader = sorted(both, key=lambda each: each.send("GET", "/healthz")[2]["role"])
        assert follower.send("GET", "/healthz")[2]["leader"] == leader.url

        sessions, body = "/api/v1/sessions", {"sources": ["10.0.0.1"], "destinations": ["10.0.0.2"]}
        status, headers, session = follower.send("POST", sessions, body, Idempotency_Key="k")
        assert (status, headers["Location"]) == (201, f"{sessions}/{session['id']}")
        assert follower.send("POST", sessions, body, Idempotency_Key="k")[2]["id"] == session["id"]
        assert follower.send("GET", sessions, Authorization="Bearer other")[0] == 401
        assert follower.send("GET", sessions, Treecast_Term="7")[0] == 421
        for request in (
            ("GET", f"{sessions}?limit=%C3%A9"),
            ("GET", f"{sessions}/%C3%A9%20%3F"),
            ("HEAD", f"{sessions}/0"),
            ("POST", sessions, {"sorces": []}),
            ("DELETE", f"{sessions}/{session['id']}/destinations/1:9"),
        ):
            passed, direct = follower.send(*request), leader.send(*request)
            assert passed[::2] == direct[::2] and passed[0] in (404, 422)
            assert passed[1]["Content-Type"] == "application/problem+json"

        leader.process.terminate()
        assert leader.process.wait(30) == 0
        assert insist(follower.api.session, session["id"])["group"] == session["group"]
        assert follower.send("DELETE", headers["Location"])[0] == 204
        assert not any("Traceback" in each.log() for each in both)


@pytest.fixture
def leader():
    """A server that gives the statuses in ``answers`` in turn, and hangs up for ``None``."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if status := server.answers.pop(0):
                self.send_response(status)
                self.end_headers()

        do_GET = do_POST = do_DELETE = answer

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def pass_on(url, method="GET", headers=None, patient=True, **settings):
    since = math.inf if patient else -math.inf
    node = SimpleNamespace(
        leadership=None, leader=Leader(7, url, 1), fault=None, failing_since=since
    )
    request = Request.blank("/api/v1/sessions", method=method, headers=headers)
    return RequestForwarder(Settings(**settings), node, None).pass_on(request, b"{}")


@pytest.mark.parametrize(
    ("method", "headers", "first"),
    [("GET", {}, None), ("POST", {"Idempotency-Key": "k"}, None), ("DELETE", {}, 421)],
)
def test_a_request_is_sent_again_where_that_is_safe(leader, method, headers, first):
    leader.answers = [first, 200]
    assert pass_on(leader.url, method, headers).status_int == 200


@pytest.mark.parametrize("method", ["POST", "DELETE"])
def test_a_change_that_may_have_been_made_is_not_sent_again(leader, method):
    leader.answers = [None, 200]
    with pytest.raises(Unavailable, match="may or may not have acted"):
        pass_on(leader.url, method)


@pytest.mark.parametrize(
    ("status", "cause"), [(401, "TREECAST_TOKEN"), (421, "TREECAST_ADVERTISE")]
)
def test_a_leader_that_is_set_up_otherwise_is_named(leader, status, cause):
    leader.answers = [status]
    with pytest.raises(Unavailable, match=cause):
        pass_on(leader.url, patient=False)


def test_the_token_never_leaves_tls(leader, tls):
    leader.answers = [200]
    with pytest.raises(Unavailable, match="has no TLS"):
        pass_on(leader.url, patient=False, **tls)


def test_a_request_is_passed_on_only_once(leader):
    leader.answers = [200]
    with pytest.raises(Refusal, match="not the leader"):
        pass_on(leader.url, headers={"Treecast-Term": "7"})
