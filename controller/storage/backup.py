"""The backup file: every record in one JSON document. docs/cluster.md describes it."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.controller.model import names
from treecast.controller.model.errors import StartupError
from treecast.controller.model.session import Session, timestamp
from treecast.controller.storage import records

FORMAT = 1
_MARK, _DIGEST = "treecast_backup", "sha256"
_KINDS = {"sessions": "session/", "links": "link/"}  # each list, and the start of its records' keys
_FIELDS = (_MARK, "exported_at", _DIGEST, *_KINDS)


def write_backup(stored: Mapping[str, str]) -> str:
    """Return the text, which is ASCII, with one line for each session and link."""
    records.read_state(stored)
    lists = {
        kind: [
            {"id": key.removeprefix(start), **json.loads(stored[key])}
            for key in sorted(stored)
            if key.startswith(start)
        ]
        for kind, start in _KINDS.items()
    }
    head = {_MARK: FORMAT, "exported_at": timestamp(), _DIGEST: _digest(lists)}
    parts = [f' "{name}": {json.dumps(value)}' for name, value in head.items()]
    for kind, entries in lists.items():
        lines = ",".join(f"\n  {json.dumps(entry)}" for entry in entries)
        parts.append(f' "{kind}": [{lines}\n ]')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def read_backup(data: bytes) -> dict[str, str]:
    """Return the records, or raise ``InvalidInput`` with what is wrong."""
    document = _parse(data)
    lists = {kind: document.get(kind) for kind in _KINDS}
    for name in document.keys() - set(_FIELDS):
        raise InvalidInput(f"{name[:60]!r} is no field of a backup{suggestion(name, _FIELDS)}")
    for kind, entries in lists.items():
        if not isinstance(entries, list):
            raise InvalidInput(f"it has no list named {kind!r}")
    if _DIGEST in document and document[_DIGEST] != _digest(lists):
        raise InvalidInput(
            "it fails its checksum, so it is damaged or was edited; "
            f"if you edited it, take its {_DIGEST!r} out"
        )
    stored: dict[str, str] = {}
    for kind, start in _KINDS.items():
        for number, entry in enumerate(document[kind]):
            key = start + _pop_id(entry, kind, f"{kind}[{number}]")
            if key in stored:
                raise InvalidInput(f"{kind}[{number}]: {key} is there twice")
            stored[key] = json.dumps(entry, separators=(",", ":"))
    try:
        sessions = records.read_state(stored).sessions
    except StartupError as error:
        raise InvalidInput(str(error).replace("the stored record", "the record", 1)) from None
    for session in sessions:
        try:
            session.spec.check_algorithm()
        except InvalidInput as error:
            raise InvalidInput(f"session {session.id}: {error}") from None
    _check_claims(sessions)
    return stored


def count(stored: Mapping[str, str]) -> dict[str, int]:
    return {kind: sum(key.startswith(start) for key in stored) for kind, start in _KINDS.items()}


def _parse(data: bytes) -> dict[str, Any]:
    if data.startswith(b"SQLite format 3\0"):
        raise InvalidInput("it is a state file; make a backup of it with 'treecast export --state'")
    try:
        text = data.decode(json.detect_encoding(data)).lstrip("\ufeff").rstrip("\x1a\0")
        if not text.strip():
            raise InvalidInput("it is empty")
        document = json.loads(text, object_pairs_hook=_object)
    except InvalidInput:
        raise
    except UnicodeError as error:
        raise InvalidInput(f"it is not text in UTF-8 or UTF-16: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"it is cut short, or is not JSON: {error}") from None
    version = document.get(_MARK) if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InvalidInput(f"it is not from 'treecast export': it has no {_MARK!r} number")
    if version > FORMAT:
        raise InvalidInput(f"it has format {version}, from a newer Treecast than this one")
    return dict(document)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        given = [name for name, _ in pairs]
        twice = next(
            name for name, kept in zip(given, [*fields, None], strict=False) if name != kept
        )
        raise InvalidInput(f"the field {twice[:60]!r} is given twice")
    return fields


def _pop_id(entry: Any, kind: str, where: str) -> str:
    name = entry.pop("id", None) if isinstance(entry, dict) else None
    if not isinstance(name, str):
        raise InvalidInput(f"{where}: it must be an object with an 'id'")
    if kind == "sessions":
        return name
    if not re.fullmatch(names.LINK, name):
        raise InvalidInput(f"{where}: {name[:60]!r} is no link's id")
    return str(names.Link.parse(name).cable)


def _digest(lists: Mapping[str, Any]) -> str:
    """It outlasts tools that lay JSON out anew, sort its keys, or write 8.0 as 8."""
    plain = json.loads(json.dumps(lists), parse_float=_number)
    canonical = json.dumps(plain, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _number(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def _check_claims(sessions: list[Session]) -> None:
    """Two backups that were joined by hand may hold sessions whose rules would collide."""
    owners: dict[str, str] = {}
    for session in sessions:
        spec, tags = session.spec, session.placement.route.tags
        claims = [f"the sender {n} in {group}" for n in spec.senders for group in spec.addresses]
        claims += [f"VLAN id {tag} in {ip}" for ip, tag in sorted(tags)]
        for claim in claims:
            if (owner := owners.setdefault(claim, session.id)) != session.id:
                raise InvalidInput(f"sessions {owner} and {session.id} both have {claim}")
