"""The routes under /api/v1. This one table serves requests and makes the OpenAPI document."""

import math
import re
from bisect import bisect_right
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from treecast.algorithms.errors import InvalidInput
from treecast.algorithms.registry import algorithms
from treecast.controller.api import answers, queries
from treecast.controller.core import Core
from treecast.controller.inspection.trace import Question
from treecast.controller.model import names
from treecast.controller.model.errors import NotFound
from treecast.controller.model.specs import LinkChange, SessionChange, SessionPatch, SessionSpec
from treecast.controller.sessions.manager import Role
from treecast.controller.tasks import now

PREFIX = "/api/v1"
KEY_PATTERN = r"^[ -~]{1,255}$"
_LINKS_PER_PAGE = 50_000  # which would take the event loop for a quarter of a second


class Call(NamedTuple):
    core: Core
    path: Mapping[str, str]
    query: Any
    body: Any
    idempotency_key: str | None


class Operation(NamedTuple):
    method: str
    path: str
    handle: Callable[[Call], Awaitable[BaseModel | None]]
    name: str
    summary: str
    status: int
    body: type[BaseModel] | None
    answer: type[BaseModel] | None
    refusals: tuple[int, ...]
    query: type[BaseModel] | None

    def only_reads(self, query: Any) -> bool:
        return (
            self.method == "GET" or self.name == "plan_session" or getattr(query, "dry_run", False)
        )


MERGE_PATCHES: dict[type[BaseModel], type[BaseModel]] = {SessionChange: SessionPatch}
OPERATIONS: list[Operation] = []
_Handler = Callable[[Call], Awaitable[BaseModel | None]]
_INSTALLS = (409, 422, 502, 507)


def _route(
    method: str,
    path: str,
    answer: type[BaseModel] | None,
    *refusals: int,
    body: type[BaseModel] | None = None,
    query: type[BaseModel] | None = None,
    status: int = 200,
) -> Callable[[_Handler], _Handler]:
    def add(handle: _Handler) -> _Handler:
        name, summary = handle.__name__, handle.__doc__ or ""
        operation = Operation(
            method, PREFIX + path, handle, name, summary, status, body, answer, refusals, query
        )
        OPERATIONS.append(operation)
        return handle

    return add


@_route("POST", "/sessions", answers.Session, *_INSTALLS, body=SessionSpec, status=201)
async def create_session(call: Call) -> BaseModel:
    """Create a session. The answer comes once every switch has confirmed its rules."""
    key = call.idempotency_key
    if key is not None and not re.fullmatch(KEY_PATTERN, key):
        raise InvalidInput("Idempotency-Key: it must be 1 to 255 printable ASCII characters")
    return answers.Session.of(call.core, await call.core.sessions.create(call.body, key))


@_route("GET", "/sessions", answers.SessionPage, 422, query=queries.SessionQuery)
async def list_sessions(call: Call) -> BaseModel:
    """List the sessions, oldest first, a page at a time."""
    cursor, limit = call.query.cursor, call.query.limit
    sessions = sorted(call.core.table, key=lambda session: session.id)
    sessions = sessions[bisect_right(sessions, cursor, key=lambda session: session.id) :]
    page, links = [], 0
    for session in sessions[:limit]:
        page.append(answers.Session.of(call.core, session))
        links += sum(1 for _ in session.plan.route.links())
        if links > _LINKS_PER_PAGE:
            break
    return answers.SessionPage(sessions=page, next=page[-1].id if sessions[len(page) :] else None)


@_route("GET", "/sessions/{id}", answers.Session, 404)
async def get_session(call: Call) -> BaseModel:
    """Read a session."""
    return answers.Session.of(call.core, call.core.table.get(call.path["id"]))


@_route("PATCH", "/sessions/{id}", answers.Session, 404, *_INSTALLS, body=SessionChange)
async def change_session(call: Call) -> BaseModel:
    """Change a session and reroute it, by make-before-break. An empty body only reroutes."""
    changes = call.body.model_dump(exclude_unset=True)
    session = await call.core.sessions.change(
        call.path["id"], changes, isinstance(call.body, SessionPatch)
    )
    return answers.Session.of(call.core, session)


@_route("DELETE", "/sessions/{id}", None, 404, 507, status=204)
async def delete_session(call: Call) -> None:
    """Remove a session, and all its rules."""
    await call.core.sessions.delete(call.path["id"])


@_route("PUT", "/sessions/{id}/destinations/{host}", answers.Session, 404, *_INSTALLS)
async def add_destination(call: Call) -> BaseModel:
    """Graft a destination. The others keep their paths, if the bounds allow."""
    return await _change_members(call, call.core.sessions.add, "destinations")


@_route("DELETE", "/sessions/{id}/destinations/{host}", answers.Session, 404, *_INSTALLS)
async def remove_destination(call: Call) -> BaseModel:
    """Prune a destination."""
    return await _change_members(call, call.core.sessions.drop, "destinations")


@_route("PUT", "/sessions/{id}/sources/{host}", answers.Session, 404, *_INSTALLS)
async def add_source(call: Call) -> BaseModel:
    """Add a source. Destinations that have one stay with it."""
    return await _change_members(call, call.core.sessions.add, "sources")


@_route("DELETE", "/sessions/{id}/sources/{host}", answers.Session, 404, *_INSTALLS)
async def remove_source(call: Call) -> BaseModel:
    """Remove a source, and move its destinations to the others."""
    return await _change_members(call, call.core.sessions.drop, "sources")


async def _change_members(
    call: Call, change: Callable[..., Awaitable[Any]], role: Role
) -> BaseModel:
    try:
        host = names.host_name(call.path["host"])
    except ValueError as error:
        raise InvalidInput(f"host: {error}") from None
    return answers.Session.of(call.core, await change(call.path["id"], role, host))


@_route(
    "POST", "/plans", answers.TimedPlan, 404, 409, 422, body=SessionSpec, query=queries.PlanQuery
)
async def plan_session(call: Call) -> BaseModel:
    """Route a session's body without installing it. ?session= frees that one's bandwidth."""
    started = now()
    core, other = call.core, call.query.session
    instead_of = None if other is None else core.table.get(other)
    spec, _, _, plan, _ = await core.sessions.plan(call.body, instead_of)
    took_ms = round((now() - started) * 1000, 1)
    return answers.TimedPlan.routed(core, spec, plan, instead_of, took_ms=took_ms)


@_route("POST", "/rebalance", answers.Rebalanced, *_INSTALLS, query=queries.RebalanceQuery)
async def rebalance(call: Call) -> BaseModel:
    """Pack together the sessions whose objective is congestion. ?dry_run=true only reports."""
    dry_run = call.query.dry_run
    return answers.Rebalanced.of(await call.core.rebalancer.rebalance(dry_run), dry_run)


@_route("GET", "/topology", answers.Topology, 422, query=queries.TopologyQuery)
async def get_topology(call: Call) -> BaseModel:
    """Read the connected switches, the live links and the known hosts."""
    return answers.Topology.of(call.core, call.query.down)


@_route("DELETE", "/topology/down", None, status=204)
async def forget_down(call: Call) -> None:
    """Forget the switches and links that are down."""
    call.core.inventory.forget_down()


@_route("GET", "/loads", answers.Loads)
async def get_loads(call: Call) -> BaseModel:
    """Read the load of the busy links, which is far less to read than the topology."""
    return answers.Loads.of(call.core.topology)


def _cable(call: Call) -> names.Link:
    if not re.fullmatch(names.LINK, call.path["link"]):
        raise NotFound(f"there is no link {call.path['link'][:60]!r}: ids are in the topology")
    return names.Link.parse(call.path["link"]).cable


@_route("GET", "/links/{link}", answers.Link, 404)
async def get_link(call: Call) -> BaseModel:
    """Read a link."""
    cable = _cable(call)
    if cable not in call.core.topology.links and cable not in call.core.inventory.down()[1]:
        raise NotFound(f"there is no link {cable}")
    return answers.Link.of(call.core, cable)


@_route("PATCH", "/links/{link}", answers.Link, 404, 422, 507, body=LinkChange)
async def change_link(call: Call) -> BaseModel:
    """Set a link's values, or drain it. The answer comes once its sessions have moved."""
    cable = _cable(call)
    await call.core.change_link(cable, call.body.model_dump(exclude_unset=True))
    return answers.Link.of(call.core, cable)


@_route("GET", "/events", answers.EventPage, 422, query=queries.EventQuery)
async def list_events(call: Call) -> BaseModel:
    """List events, the newest first. With 'Accept: text/event-stream', follow the new ones."""
    events, query = call.core.events, call.query
    if query.after is None:
        cursor = math.inf if query.cursor is None else query.cursor
        found = events.before(cursor, query.wants, query.limit + 1)
    elif query.cursor is None:
        found = await events.after(query.after, query.wants, query.limit + 1, query.wait)
    else:
        raise InvalidInput("cursor: it goes back, and `after` goes forward; give one of them")
    page = [event._asdict() for event in found[: query.limit]]
    more = str(page[-1]["id"]) if found[query.limit :] else None
    return answers.EventPage.model_validate({"events": page, "next": more})


@_route("GET", "/groups", answers.Groups, 422, query=queries.GroupQuery)
async def list_groups(call: Call) -> BaseModel:
    """List every group that has a sender or a member, with or without a session."""
    return answers.Groups.of(call.core, call.query.lacking)


@_route("GET", "/trace", answers.Trace, 422, query=queries.TraceQuery)
async def trace(call: Call) -> BaseModel:
    """Follow a group's stream to a host through the switches' rules. It takes about a second."""
    return answers.Trace.of(await call.core.tracer.trace(Question(**dict(call.query))))


@_route("GET", "/algorithms", answers.Algorithms)
async def list_algorithms(call: Call) -> BaseModel:
    """List the routing algorithms."""
    listed = [{"name": a.name, "summary": a.summary, "options": a.options} for a in algorithms()]
    return answers.Algorithms.model_validate({"algorithms": listed})
