"""Sessions and link settings as stored text. What is written here must stay readable for ever."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from treecast.controller.model.errors import StartupError
from treecast.controller.model.names import MAC, Endpoint, Link, Port, host_name, is_ip, is_ipv6
from treecast.controller.model.route import Detour, Forest, Plan, Role, Route, Tree
from treecast.controller.model.session import IdempotencyKey, Placement, Session
from treecast.controller.model.specs import LinkChange, LinkValues, SessionSpec, explain

_SESSION, _LINK = "session/", "link/"


class State(NamedTuple):
    sessions: list[Session]
    links: dict[Link, LinkValues]


def session_key(session_id: str) -> str:
    return _SESSION + session_id


def link_key(cable: Link) -> str:
    return f"{_LINK}{cable}"


def of_link(values: LinkValues | None) -> str | None:
    return _text(values) if values else None


def as_it_stands(session: Session) -> str | None:
    return of_session(session, session.spec, session.placement) if session.exists else None


def of_session(session: Session, spec: SessionSpec, placement: Placement) -> str:
    route = placement.route
    return _text(
        {
            "spec": spec.model_dump(mode="json", exclude=None if spec.vlan else {"vlan"}),
            "created_at": session.created_at,
            "automatic": session.automatic,
            "receipt": session.idempotency and session.idempotency._asdict(),
            "forest": list(map(_write_tree, route.trees_of(Role.MAIN))),
            "feed": next(map(_write_tree, route.trees_of(Role.FEED)), None),
        }
    )


def read_state(stored: Mapping[str, str]) -> State:
    """Read every record, or raise ``StartupError`` naming the first that makes no sense."""
    state = State([], {})
    for key, text in stored.items():
        try:
            if key.startswith(_LINK):
                values = LinkChange.model_validate_json(text).model_dump(exclude_none=True)
                state.links[Link.parse(key.removeprefix(_LINK)).cable] = values
            elif re.fullmatch(f"{_SESSION}[0-9a-f]{{1,16}}", key):
                state.sessions.append(_read_session(key.removeprefix(_SESSION), json.loads(text)))
            else:
                raise ValueError("its key is of no known kind")
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else repr(error)
            raise StartupError(f"the stored record {key[:80]!r} is damaged: {cause}") from None
    return state


def _text(document: Any) -> str:
    return json.dumps(document, separators=(",", ":"))


def _write_host(host: Endpoint) -> dict[str, Any]:
    return {"name": host.name, "at": str(host.at), "ip": host.ip, "mac": host.mac}


def _write_tree(tree: Tree) -> dict[str, Any]:
    return {
        "source": _write_host(tree.source),
        "tag": tree.tag,
        "links": list(map(str, tree.links)),
        "receivers": list(map(_write_host, tree.receivers)),
        "detours": [
            {
                "link": str(detour.link),
                "path": list(map(str, detour.path)),
                "keeps_bounds": detour.keeps_bounds,
                "tag": detour.tag,
            }
            for detour in tree.detours
        ],
    }


def _read_session(session_id: str, record: dict[str, Any]) -> Session:
    spec = SessionSpec.model_validate(record["spec"])
    if spec.group is None:
        raise ValueError("it has no group")
    feed, idempotency = record["feed"], record["receipt"]
    trees = {Role.MAIN: record["forest"]} | ({Role.FEED: [feed]} if feed else {})
    route = Route(tuple(Forest(r, spec.address, tuple(map(_read_tree, trees[r]))) for r in trees))
    if any(is_ipv6(host.ip) != spec.address.domain.ipv6 for host in route.hosts() if host.ip):
        raise ValueError("a host's address is not of the group's IP version")
    return Session(
        session_id,
        spec,
        Placement.of(spec, route),
        created_at=str(record["created_at"]),
        automatic=bool(record["automatic"]),
        idempotency=IdempotencyKey(str(idempotency["key"]), str(idempotency["digest"]))
        if idempotency
        else None,
        plan=Plan(route, {}),
        exists=True,
        installed=False,
    )


def _read_host(record: dict[str, Any]) -> Endpoint:
    ip, mac = (host_name(record[field]) if record[field] else None for field in ("ip", "mac"))
    if (ip and not is_ip(ip)) or (mac and not re.fullmatch(MAC, mac)):
        raise ValueError(f"{ip} and {mac} are not an IP and a MAC address")
    return Endpoint(host_name(record["name"]), Port.parse(record["at"]), ip, mac)


def _read_tag(tag: Any) -> int:
    if type(tag) is not int or not 0 <= tag < 4095:
        raise ValueError(f"{tag!r:.20} is no VLAN id")
    return tag


def _read_tree(record: dict[str, Any]) -> Tree:
    detours = tuple(
        Detour(
            Link.parse(detour["link"]),
            tuple(map(Link.parse, detour["path"])),
            bool(detour["keeps_bounds"]),
            _read_tag(detour["tag"]),
        )
        for detour in record["detours"]
    )
    tree = Tree(
        _read_host(record["source"]),
        tuple(map(Link.parse, record["links"])),
        tuple(map(_read_host, record["receivers"])),
        detours,
        _read_tag(record["tag"]),
    )
    reached = {tree.source.at.dpid}
    for link in tree.links:
        if link.src.dpid not in reached or link.dst.dpid in reached:
            raise ValueError(f"link {link} is no part of a tree")
        reached.add(link.dst.dpid)
    if not all(detour.path for detour in detours):
        raise ValueError("a detour has no links")
    return tree
