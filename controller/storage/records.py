"""Sessions and link settings as stored text. What is written here must stay readable for ever."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from treecast.controller.model.errors import StartupError
from treecast.controller.model.names import (
    MAC,
    Address,
    Endpoint,
    Link,
    Port,
    dpid_text,
    host_name,
    is_ip,
    is_ipv6,
)
from treecast.controller.model.route import Detour, Forest, Plan, Role, Route, Tree
from treecast.controller.model.session import IdempotencyKey, Placement, Session
from treecast.controller.model.specs import LinkChange, LinkValues, SessionSpec, explain

_SESSION, _LINK = "session/", "link/"
# Left out at their defaults, so that a session which uses none of them suits the first release.
_LATER = {
    name: SessionSpec.model_fields[name].default
    for name in (
        *("vlan", "stripes", "stripe_groups", "backup_group"),
        *("source_timeout_s", "destination_bounds", "from_origin"),
    )
}


class State(NamedTuple):
    sessions: list[Session]
    links: dict[Link, LinkValues]
    history: Mapping[str, str] = {}
    is_recent: bool = False  # another controller ran the network until a moment ago


def session_key(session_id: str) -> str:
    return _SESSION + session_id


def link_key(cable: Link) -> str:
    return f"{_LINK}{cable}"


def of_link(values: LinkValues | None) -> str | None:
    return _text(values) if values else None


def as_it_stands(session: Session) -> str | None:
    return of_session(session, session.spec, session.placement) if session.exists else None


def of_session(session: Session, spec: SessionSpec, placement: Placement) -> str:
    route, fields = placement.route, spec.model_dump(mode="json")
    record = {
        "spec": {name: value for name, value in fields.items() if value != _LATER.get(name, ...)},
        "created_at": session.created_at,
        "automatic": session.automatic,
        "receipt": session.idempotency and session.idempotency._asdict(),
        "forest": [_write_tree(tree) for forest in route.stripes[:1] for tree in forest.trees],
        "feed": next(map(_write_tree, route.trees_of(Role.FEED)), None),
    }
    if spec.stripes > 1:
        record["shares"] = [stripe.share for stripe in route.stripes]
        record["stripes"] = [list(map(_write_tree, stripe.trees)) for stripe in route.stripes[1:]]
    if spec.protection == "dual":
        record["backup"] = list(map(_write_tree, route.trees_of(Role.BACKUP)))
    return _text(record)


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
            | ({"rejoins": list(map(dpid_text, detour.rejoins))} if detour.rejoins else {})
            for detour in tree.detours
        ],
    }


def _read_session(session_id: str, record: dict[str, Any]) -> Session:
    spec = SessionSpec.model_validate(record["spec"])
    if spec.group is None:
        raise ValueError("it has no group")
    route, idempotency = _read_route(spec, record), record["receipt"]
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


def _read_route(spec: SessionSpec, record: dict[str, Any]) -> Route:
    def forest(role: Role, group: Address, trees: Any, share: float = 1.0) -> Forest:
        return Forest(role, group, tuple(map(_read_tree, trees)), share)

    shares = [float(share) for share in record.get("shares", [1.0])]
    if not (math.isclose(sum(shares), 1) and min(shares) > 0):
        raise ValueError("its stripes' shares do not add up to 1")
    if len(spec.stripe_groups) != spec.stripes - 1:
        raise ValueError("a stripe has no group")
    stripes = [record["forest"], *record.get("stripes", ())]
    groups = spec.addresses[: min(len(stripes), spec.stripes)]
    forests = [forest(Role.MAIN, *each) for each in zip(groups, stripes, shares, strict=True)]
    if record["feed"]:
        forests.append(forest(Role.FEED, spec.address, [record["feed"]]))
    if spec.protection == "dual":
        forests.append(forest(Role.BACKUP, spec.addresses[-1], record["backup"]))
    return Route(tuple(forests))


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
            tuple(int(dpid, 16) for dpid in detour.get("rejoins", ())),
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
