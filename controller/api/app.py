"""The WSGI application: the API, the health check, the metrics and the dashboard's files."""

import json
import logging
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import urlencode

from pydantic import BaseModel, ValidationError
from routes import Mapper
from webob import Request, Response

from treecast.algorithms.errors import InvalidInput, TreecastError, suggestion
from treecast.controller.api import access, bodies, event_stream, exposition, openapi
from treecast.controller.api.answers import Json
from treecast.controller.api.event_stream import EventStreams
from treecast.controller.api.operations import MERGE_PATCHES, OPERATIONS, Call, Operation
from treecast.controller.api.problems import Refusal, problem
from treecast.controller.core import Core
from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import Unavailable
from treecast.controller.model.events import requester
from treecast.controller.model.specs import explain

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_Handler = Callable[[Request, dict[str, str]], Response]

_DASHBOARD = Path(__file__).parent.parent / "dashboard"
_FILE_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Backend(Protocol):
    metrics: Metrics

    @property
    def core(self) -> Core | None:
        """``None`` while another controller leads."""

    def health(self) -> Json:
        """Raise ``Unavailable`` unless requests can be served."""

    def pass_on(self, request: Request, body: bytes) -> Response | None:
        """Return the leader's answer, or ``None`` if this controller is the leader."""

    def run(self, work: Callable[[Core], Awaitable[_T]]) -> _T:
        """Do the work on the event loop, and wait for it."""


class Application:
    def __init__(self, backend: Backend, token: str | None, read_token: str | None = None) -> None:
        self._backend, self._token, self._read_token = backend, token, read_token
        self._streams = EventStreams()
        self._handlers: dict[str, dict[str, _Handler]] = {
            "/healthz": {"GET": lambda *_: _json(backend.health())},
            "/metrics": {"GET": self._metrics},
            "/openapi.json": {"GET": lambda *_: _json(openapi.document())},
            "/": {"GET": partial(_file, _DASHBOARD / "index.html")},
        }
        for file in _DASHBOARD.glob("*.*"):
            if file.suffix in _FILE_TYPES:
                self._handlers[f"/dashboard/{file.name}"] = {"GET": partial(_file, file)}
        for operation in OPERATIONS:
            methods = self._handlers.setdefault(operation.path, {})
            methods[operation.method] = partial(self._operate, operation)
        self._mapper = Mapper()
        for path in self._handlers:
            self._mapper.connect(path, template=path)

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        try:
            response = self._respond(request)
        except TreecastError as error:
            response = _refuse(error)
        except Exception:
            log.exception("%s %r failed", request.method, environ.get("PATH_INFO"))
            response = _refuse(Refusal(500, "a fault in the controller; its log has the cause"))
        response.headers.update(_HEADERS)
        start_response(response.status, response.headerlist)
        return [] if request.method == "HEAD" else response.app_iter

    def _respond(self, request: Request) -> Response:
        access.check_site(request, self._token)
        path = request.environ.get("PATH_INFO", "")
        found = self._mapper.match(path) if path.isprintable() and path else None
        if not found:
            raise Refusal(404, f"there is no route {path[:100]!r}; /openapi.json lists them")
        methods = self._handlers[found.pop("template")]
        handler = methods.get("GET" if request.method == "HEAD" else request.method)
        if handler is None:
            allowed = ", ".join([*methods, "HEAD"] if "GET" in methods else methods)
            raise Refusal(405, f"this route takes {allowed}", {"Allow": allowed})
        return handler(request, found)

    def _metrics(self, request: Request, _: object) -> Response:
        access.check_token(request, self._token, self._read_token)
        body = exposition.render(self._backend.metrics, self._backend.core)
        return Response(body, headerlist=[("Content-Type", _PROMETHEUS)])

    def _operate(self, operation: Operation, request: Request, path: dict[str, str]) -> Response:
        may_change = access.check_token(request, self._token, self._read_token)
        query = _query(request, operation.query)
        if not (may_change or operation.only_reads(query)):
            raise Refusal(403, "this token may only look and plan: a change needs TREECAST_TOKEN")
        streams = event_stream.MEDIA_TYPE in request.headers.get("Accept", "")
        if streams and operation.name == "list_events":
            return self._stream(operation, request, query)
        content = bodies.read_bytes(request) if operation.body else b""
        if (response := self._backend.pass_on(request, content)) is not None:
            return response
        model = operation.body
        if model and bodies.media_type(request) == bodies.MERGE_PATCH:
            model = MERGE_PATCHES.get(model, model)
        body = bodies.parse(content, model) if model else None
        key, by = request.headers.get("Idempotency-Key"), access.requester_of(request)

        async def handle(core: Core) -> BaseModel | None:
            requester.set(by)
            return await operation.handle(Call(core, path, query, body, key))

        answer = self._backend.run(handle)
        if answer is None:
            return Response(status=operation.status)
        response = _json(answer, operation.status)
        if operation.status == 201:
            response.headers["Location"] = f"{operation.path}/{dict(answer)['id']}"
        return response

    def _stream(self, operation: Operation, request: Request, query: Any) -> Response:
        def fetch(more: dict[str, object]) -> list[Json]:
            page = request.copy_get()
            filters = query.model_dump(include={"session", "link", "kind"}, exclude_none=True)
            page.query_string, page.headers["Accept"] = (
                urlencode(filters | more),
                "application/json",
            )
            answer = self._operate(operation, page, {})
            if answer.status_int != 200:
                raise Unavailable("the leader does not serve events now")
            return list(answer.json["events"])

        request.environ["eventlet.minimum_write_chunk_size"] = 0
        chunks = self._streams.start(fetch, request.headers.get("Last-Event-ID") or query.after)
        return Response(app_iter=chunks, headerlist=[("Content-Type", event_stream.MEDIA_TYPE)])


def _query(request: Request, model: type[BaseModel] | None) -> BaseModel | None:
    try:
        pairs = list(request.GET.items())
    except UnicodeError:
        raise Refusal(400, "the query is not UTF-8") from None
    if len(query := dict(pairs)) < len(pairs):
        raise Refusal(400, "the query gives a parameter twice")
    if model is None:
        return None
    for name in (
        query.keys() - model.model_fields if model.model_config["extra"] == "forbid" else ()
    ):
        raise InvalidInput(f"{name[:60]}: unknown parameter{suggestion(name, model.model_fields)}")
    try:
        return model.model_validate(query)
    except ValidationError as invalid:
        raise InvalidInput(explain(invalid)) from None


def _json(
    document: Json | BaseModel, status: int = 200, kind: str = "application/json"
) -> Response:
    text = json.dumps(document.model_dump() if isinstance(document, BaseModel) else document)
    body = text.encode() + b"\n"
    return Response(body, status, headerlist=[("Content-Type", kind)])


def _refuse(error: TreecastError) -> Response:
    document = problem(error)
    response = _json(document, document["status"], "application/problem+json")
    response.headers.update(error.headers if isinstance(error, Refusal) else {})
    if document["status"] == 503:
        response.headers["Retry-After"] = "1"
    return response


def _file(path: Path, *_: object) -> Response:
    kind = f"{_FILE_TYPES[path.suffix]}; charset=utf-8"
    return Response(path.read_bytes(), headerlist=[("Content-Type", kind)])
