"""A client of the controller's REST API, on the standard library alone."""

import http.client
import json
import os
import ssl
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError

DEFAULT_ADDRESS = "127.0.0.1:8080"

Json = dict[str, Any]


class Unreachable(TreecastError):
    """The controller gave no answer."""


class ApiError(TreecastError):
    """The controller refused a request: ``status`` and ``problem`` (RFC 9457) are its answer.

    The error is also an ``InvalidInput``, ``Infeasible`` or ``NoRouteFound`` where it means that.
    """

    status: int
    problem: Json


class _Invalid(ApiError, InvalidInput):
    pass


class _Infeasible(ApiError, Infeasible):
    pass


class _NoRoute(ApiError, NoRouteFound):
    pass


def _refusal(status: int, reason: str, body: bytes) -> ApiError:
    try:
        problem = dict(json.loads(body))
    except (ValueError, TypeError):
        problem = {}
    message = str(problem.get("detail") or problem.get("title") or f"HTTP {status} {reason}")
    kind = str(problem.get("type", ""))
    error: ApiError
    if kind.endswith("infeasible"):
        blame = {key: problem.get(key) for key in ("destination", "metric", "bound", "best")}
        error = _Infeasible(message, **blame)
    elif kind.endswith("no-route-found"):
        error = _NoRoute(message)
    else:
        error = _Invalid(message) if status in (400, 422) else ApiError(message)
    error.status, error.problem = status, problem
    return error


def _path(*segments: object) -> str:
    return "/api/v1/" + "/".join(quote(str(segment), safe=":") for segment in segments)


def _query(**parameters: Any) -> str:
    return "?" + urlencode({name: value for name, value in parameters.items() if value is not None})


def _header_text(name: str, value: str) -> str:
    if not (value.isascii() and value.isprintable()):
        raise InvalidInput(f"the {name} may hold only printable ASCII characters")
    return value


class Client:
    """Calls the controller at ``address``: ``HOST:PORT`` or an ``http`` or ``https`` URL.

    ``ca_file`` holds the certificates to trust in place of the system's.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 120,
    ) -> None:
        self.url = (address if "://" in address else f"http://{address}").rstrip("/")
        try:
            parts = urlsplit(self.url)
            if parts.scheme not in ("http", "https") or not parts.hostname or " " in self.url:
                raise ValueError("give HOST:PORT or an http or https URL")
            self._host, self._port, self._prefix = parts.hostname, parts.port, quote(parts.path)
        except ValueError as error:
            raise InvalidInput(f"bad controller address {address!r}: {error}") from None
        try:
            secure = parts.scheme == "https"
            self._tls = ssl.create_default_context(cafile=ca_file) if secure else None
        except OSError as error:
            raise InvalidInput(f"cannot read certificates from {ca_file}: {error}") from None
        self._token = token and _header_text("token", token)
        self._timeout = timeout

    def request(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        *,
        idempotency_key: str | None = None,
    ) -> Any:
        """Return the answer: parsed if it is JSON, else its text, or ``None`` if it is empty."""
        headers = {}
        if method in ("POST", "PUT", "PATCH"):
            headers["Content-Type"] = "application/json"
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        if idempotency_key:
            headers["Idempotency-Key"] = _header_text("idempotency key", idempotency_key)
        connection = self._connection()
        try:
            payload = None if body is None else json.dumps(body).encode()
            connection.request(method, self._prefix + path, payload, headers)
            response = connection.getresponse()
            content = response.read()
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            raise Unreachable(f"no answer from the controller at {self.url}: {error}") from None
        finally:
            connection.close()
        if response.status >= 300:
            raise _refusal(response.status, response.reason, content)
        if content and "json" in response.headers.get_content_subtype():
            return self._parsed(content)
        if content and path.startswith(_path()):
            raise TreecastError(f"{self.url} is no Treecast controller: its answer is not JSON")
        return content.decode(errors="replace") or None

    def _connection(self) -> http.client.HTTPConnection:
        if self._tls:
            return http.client.HTTPSConnection(
                self._host, self._port, timeout=self._timeout, context=self._tls
            )
        return http.client.HTTPConnection(self._host, self._port, timeout=self._timeout)

    def _parsed(self, content: bytes) -> Any:
        try:
            return json.loads(content)
        except ValueError as error:
            raise TreecastError(f"{self.url} answered with damaged JSON: {error}") from None

    def healthy(self) -> bool:
        try:
            self.request("GET", "/healthz")
        except TreecastError:
            return False
        return True

    def topology(self, *, down: bool = False) -> Json:
        return self.request("GET", _path("topology") + "?down=true" * down)

    def loads(self) -> Json:
        """Return the load of each link that is not idle, by its id."""
        return self.request("GET", _path("loads"))["load_mbps"]

    def groups(self) -> list[Json]:
        return self.request("GET", _path("groups"))["groups"]

    def trace(self, group: str, host: str, **more: Any) -> Json:
        """It also takes a ``vlan`` and a ``source``."""
        return self.request("GET", _path("trace") + _query(group=group, host=host, **more))

    def events(self, **query: Any) -> list[Json]:
        """Return one page of events. The arguments are the route's parameters."""
        return self.request("GET", _path("events") + _query(**query))["events"]

    def change_link(self, link_id: str, /, **changes: Any) -> Json:
        return self.request("PATCH", _path("links", link_id), changes)

    def plan(self, **session: Any) -> Json:
        return self.request("POST", _path("plans"), session)

    def create_session(self, *, idempotency_key: str | None = None, **session: Any) -> Json:
        return self.request("POST", _path("sessions"), session, idempotency_key=idempotency_key)

    def sessions(self) -> Iterator[Json]:
        """Yield every session, fetching page after page."""
        query = ""
        while True:
            page = self.request("GET", _path("sessions") + query)
            yield from page["sessions"]
            if page.get("next") is None:
                return
            query = "?" + urlencode({"cursor": page["next"]})

    def session(self, session_id: str) -> Json:
        return self.request("GET", _path("sessions", session_id))

    def change_session(self, session_id: str, /, **changes: Any) -> Json:
        return self.request("PATCH", _path("sessions", session_id), changes)

    def delete_session(self, session_id: str) -> None:
        self.request("DELETE", _path("sessions", session_id))

    def rebalance(self, *, dry_run: bool = False) -> Json:
        return self.request("POST", _path("rebalance") + "?dry_run=true" * dry_run, {})

    def join(self, session_id: str, host: str, role: str = "destinations") -> Json:
        """Add a host to the session's ``"destinations"`` or ``"sources"``."""
        return self.request("PUT", _path("sessions", session_id, role, host), {})

    def leave(self, session_id: str, host: str, role: str = "destinations") -> Json:
        return self.request("DELETE", _path("sessions", session_id, role, host))
