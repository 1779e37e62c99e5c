"""The REST client, against a server that gives prepared answers."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import treecast
from treecast.testbed.client import ApiError, Client, Unreachable


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path, self.headers, body))
        status, document = self.server.answers.pop(0)
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if document == "page" else "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    do_GET = do_POST = do_PUT = answer


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.requests, server.answers = [], []
        server.client = Client(f"127.0.0.1:{server.server_port}", token="secret")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_request_carries_the_token_and_keeps_names_out_of_the_path(server):
    server.answers = [(200, {"id": "a/b"})]
    assert server.client.join("a/b", "1:2") == {"id": "a/b"}
    method, path, headers, _ = server.requests[0]
    assert (method, path) == ("PUT", "/api/v1/sessions/a%2Fb/destinations/1:2")
    assert headers["Authorization"] == "Bearer secret"
    assert headers["Content-Type"] == "application/json"


def test_sessions_are_read_page_by_page(server):
    server.answers = [(200, {"sessions": [1], "next": "x&y"}), (200, {"sessions": [2]})]
    assert list(server.client.sessions()) == [1, 2]
    assert server.requests[1][1] == "/api/v1/sessions?cursor=x%26y"


@pytest.mark.parametrize(
    ("status", "kind", "error"),
    [
        (422, "invalid", treecast.InvalidInput),
        (409, "infeasible", treecast.Infeasible),
        (409, "no-route-found", treecast.NoRouteFound),
        (503, "unavailable", ApiError),
    ],
)
def test_a_refusal_is_the_error_that_it_means(server, status, kind, error):
    server.answers = [(status, {"type": f"/problems/{kind}", "detail": "the cause"})]
    with pytest.raises(error, match="the cause") as refusal:
        server.client.plan(sources=[])
    assert refusal.value.status == status


def test_another_kind_of_server_is_told_from_a_controller(server):
    server.answers = [(200, "page")]
    with pytest.raises(treecast.TreecastError, match="is no Treecast controller"):
        server.client.topology()


def test_a_server_that_has_gone(server):
    server.shutdown()
    server.server_close()
    assert not server.client.healthy()
    with pytest.raises(Unreachable, match="no answer from the controller"):
        server.client.topology()


@pytest.mark.parametrize("address", ["ftp://localhost", "localhost:port", "", "a b"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(treecast.InvalidInput, match="bad controller address"):
        Client(address)
