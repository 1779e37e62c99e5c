"""Where a cluster's requests are served: here, by the leader, or not at all.

This runs in the web server's green threads.
"""

import http.client
import ssl
import time
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import quote, urlsplit

import eventlet
from webob import Request, Response

from treecast.controller.api.access import CLIENT, TERM
from treecast.controller.api.problems import Refusal
from treecast.controller.cluster.node import Node
from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.storage.lease import Leader

_MISDIRECTED = 421
_SENT = ("Authorization", "Content-Type", "From", "Idempotency-Key")
_RETURNED = ("Content-Type", "Location", "Retry-After")
_TAKING_OVER_S = 2.5  # on top of the lease
_CONNECT_S, _ANSWER_S, _POLL_S = 1.0, 600.0, 0.05

RunOnLoop = Callable[[Coroutine[Any, Any, bool]], bool]


class _NotActedOn(Unavailable):
    """The leader has certainly not acted on the request."""


class RequestForwarder:
    def __init__(self, settings: Settings, node: Node, run: RunOnLoop) -> None:
        self._node, self._run, self._url = node, run, settings.advertised_url
        self._election_s = settings.lease_s + _TAKING_OVER_S
        self._secure = settings.tls_cert is not None
        self._tls = _client_context(settings)
        self.is_closed = False

    def health(self) -> dict[str, Any]:
        node, leadership, leader = self._node, self._node.leadership, self._node.leader
        if (
            leadership
            and leadership.is_serving
            and (node.has_lease() or self._run(leadership.roles.confirm()))
        ):
            role = "leader"
        elif not leadership and node.has_lease() and leader and leader.url not in (None, self._url):
            role = "follower"
        else:
            raise Unavailable(self._why_unavailable())
        status = "ok" if node.has_lease() else "read-only"
        return {"status": status, "role": role, "leader": leader and leader.url}

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        """Return the leader's answer, or ``None`` if that is us. An election is waited out."""
        node, arrived_at, meant = self._node, time.monotonic(), request.headers.get(TERM)
        reads = request.method in ("GET", "HEAD") or request.environ["PATH_INFO"].endswith("/plans")
        while True:
            leadership, leader, cause = (
                None if self.is_closed else node.leadership,
                node.leader,
                None,
            )
            if meant is not None and not (leadership and meant == str(leadership.lease.id)):
                raise Refusal(_MISDIRECTED, "this controller is not the leader that was meant")
            if leadership:
                if leadership.is_serving and (
                    node.has_lease() or (reads and self._run(leadership.roles.confirm()))
                ):
                    return None
            elif leader and leader.url and not self.is_closed:
                try:
                    return self._forward(leader, request, body)
                except Unavailable as error:
                    cause = str(error)
                    creates = request.method == "POST" and "Idempotency-Key" in request.headers
                    if not (isinstance(error, _NotActedOn) or reads or creates):
                        raise
            if self.is_closed or self._is_too_late(arrived_at):
                raise Unavailable(
                    "; ".join(filter(None, (cause, node.fault))) or self._why_unavailable()
                )
            time.sleep(_POLL_S)

    def _is_too_late(self, arrived_at: float) -> bool:
        """Once etcd has been away for longer than any election takes, nobody is kept waiting."""
        return time.monotonic() > min(arrived_at, self._node.failing_since) + self._election_s

    def _why_unavailable(self) -> str:
        node = self._node
        if self.is_closed:
            return "this controller is stopping"
        if node.fault:
            return node.fault
        if node.leadership:
            return "this controller is taking over as the leader"
        if node.leader and node.leader.url is None:
            return "an import is under way"
        if node.leader and node.leader.url == self._url:
            return f"the leader has the same address, {self._url}: see TREECAST_ADVERTISE"
        return "the cluster has no leader yet"

    def _forward(self, leader: Leader, request: Request, body: bytes) -> Response:
        """A leader that is paused never answers, so the election is watched meanwhile."""
        node, sent_at = self._node, time.monotonic()
        connection = self._connect(leader.url or "")
        exchange = eventlet.spawn(_exchange, connection, leader, request, body)
        try:
            while True:
                with eventlet.Timeout(_POLL_S, False):
                    outcome = exchange.wait()
                    break
                deposed = node.leader is None or node.leader.lease != leader.lease
                unwatched = not node.has_lease() and time.monotonic() > sent_at + self._election_s
                if deposed or unwatched:
                    outcome = _unknown(leader, "it is silent")
                    break
        finally:
            exchange.kill()
            connection.close()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _connect(self, url: str) -> http.client.HTTPConnection:
        parts = urlsplit(url)
        connection: http.client.HTTPConnection
        if parts.scheme == "https":
            connection = http.client.HTTPSConnection(
                parts.netloc, timeout=_CONNECT_S, context=self._tls
            )
        elif self._secure:
            raise _NotActedOn(f"the leader at {url} has no TLS, so the token is not sent to it")
        else:
            connection = http.client.HTTPConnection(parts.netloc, timeout=_CONNECT_S)
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            connection.close()
            raise _NotActedOn(f"cannot reach the leader at {url}: {error}") from None
        connection.sock.settimeout(_ANSWER_S)
        return connection


def _exchange(
    connection: http.client.HTTPConnection, leader: Leader, request: Request, body: bytes
) -> Response | Exception:
    """Return the failure too, which eventlet would print if it were raised."""
    target = quote(request.environ["PATH_INFO"], encoding="latin-1")
    if query := request.environ.get("QUERY_STRING"):
        target += "?" + quote(query, safe="%&=+;", encoding="latin-1")
    headers = {name: request.headers[name] for name in _SENT if name in request.headers}
    headers[CLIENT] = request.environ.get("REMOTE_ADDR", "")
    method = "GET" if request.method == "HEAD" else request.method
    try:
        connection.request(method, target, body or None, headers | {TERM: str(leader.lease)})
        answer = connection.getresponse()
        content = answer.read()
    except (OSError, http.client.HTTPException) as error:
        return _unknown(leader, str(error))
    except ValueError:
        return Refusal(400, "a header holds a line break")
    if answer.status == _MISDIRECTED:
        return _NotActedOn(f"the leader is not at {leader.url}: see its TREECAST_ADVERTISE")
    if answer.status in (401, 403):
        return _NotActedOn(
            f"the leader at {leader.url} does not have the same TREECAST_TOKEN or read token"
        )
    kept = [(name, answer.headers[name]) for name in _RETURNED if name in answer.headers]
    return Response(content, answer.status, headerlist=kept)


def _unknown(leader: Leader, cause: str) -> Unavailable:
    return Unavailable(
        f"the leader at {leader.url} did not answer, and may or may not have acted: {cause}"
    )


def _client_context(settings: Settings) -> ssl.SSLContext:
    """Controllers that share one certificate trust each other without more ado."""
    trusted = settings.tls_ca or settings.tls_cert
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        if trusted:
            context.load_verify_locations(trusted)
        if not settings.tls_ca:
            context.load_default_certs()
    except OSError as error:
        raise StartupError(f"cannot read certificates from {trusted}: {error.strerror}") from None
    return context
