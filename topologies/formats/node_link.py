"""NetworkX node-link JSON, which is also the format of instance files."""

import json
import math
import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import at, error_at, guess, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.limits import MAX_NESTING, check_counts, check_nesting
from treecast.topologies.metrics import parse_metrics
from treecast.topologies.naming import hashable, pop_field

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_STEP = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b"[]{}\n")


def parse(text: str, options: Options) -> GraphBuilder:
    links = text.count('"target":')
    check_counts(text.count('"id":') - links, links)  # a link may have an id too
    document = _load(text)
    if not isinstance(document, dict):
        raise InvalidInput('node-link JSON is an object with "nodes" and "edges"')
    is_old = isinstance(document.get("graph"), list) and "links" in document and not options.is_sure
    document = _as_node_link(document)
    builder = GraphBuilder()
    builder.directed = _flag(document, "directed")
    builder.multigraph = _flag(document, "multigraph")
    builder.attributes = _graph_attributes(document)
    for number, (place, node) in enumerate(_entries(document, "nodes")):
        builder.add_node(_name(pop_field(node, "id", number), place, "id"), node, place)
    for place, link in _entries(document, _links_field(document)):
        source = _name(pop_field(link, "source"), place, "source")
        target = _name(pop_field(link, "target"), place, "target")
        keyed = builder.multigraph and "key" in link
        key = _name(link.pop("key"), place, "key") if keyed else None
        builder.add_link(source, target, parse_metrics(link), place, key)
    if "adjacency" in document and not builder.directed:
        builder.merge_opposites()
    document.pop("adjacency", None)
    _resolve_positions(builder, is_old)
    if not builder.nodes:
        builder.add_missing_nodes()
    # What is left over may be an argument of ``solve`` in the wrong place: never drop a bound.
    builder.attributes = document | builder.attributes
    return builder


def _as_node_link(document: Attributes) -> Attributes:
    """Rewrite NetworkX's other kinds of JSON: adjacency, Cytoscape's, and a tree."""
    try:
        if "adjacency" in document:
            lists = zip(document["nodes"], document["adjacency"], strict=True)
            document["edges"] = [
                {"source": node["id"], "target": link.pop("id"), **link}
                for node, links in lists
                for link in links
            ]
        elif "elements" in document:
            elements = document.pop("elements")
            document["graph"] = document.pop("data", {})
            for field in ("nodes", "edges"):
                document[field] = [entry["data"] for entry in elements[field]]
            for node in document["nodes"]:  # the links name a node by its value, if it has one
                node["id"] = node.pop("value", node["id"])
        elif "children" in document:
            nodes, edges = [document], list[Attributes]()
            for node in nodes:
                nodes += (children := node.pop("children", []))
                edges += ({"source": node["id"], "target": child["id"]} for child in children)
            return {"directed": True, "nodes": nodes, "edges": edges}
    except (TypeError, LookupError, ValueError, AttributeError) as error:
        raise InvalidInput(
            f"this is like NetworkX's JSON, but a part is wrong or missing: {error}"
        ) from None
    return document


def _resolve_positions(builder: GraphBuilder, is_old: bool) -> None:
    """NetworkX 1 and D3 name a link's ends by their positions in the list of nodes."""
    names: dict[Hashable, Hashable] = dict(enumerate(builder.nodes))
    ends = {end for link in builder.links for end in link[:2]}
    if not ends <= names.keys() or all(names[end] == end for end in ends):
        return
    if ends <= builder.nodes.keys():
        if not is_old:
            return
        other = "a file whose links name ids"
        guess(
            "NetworkX 1's, whose links name positions among the nodes", other, "--format node-link"
        )
    builder.links = [
        k._replace(source=names[k.source], target=names[k.target]) for k in builder.links
    ]
    builder.description = "node-link JSON whose links name positions among the nodes"


def _load(text: str) -> Any:
    _check_depth(text)
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        ended = error.pos >= len(text.rstrip())
        cause = "the file ends too early" if ended else f"{error.msg}, column {error.colno}"
        raise error_at(error.lineno, f"not valid JSON: {cause}") from None
    except InvalidInput:
        raise
    except ValueError:
        raise InvalidInput("a number has thousands of digits") from None


def _check_depth(text: str) -> None:
    structure = _STRING.sub("", text).encode().translate(None, _NOT_STRUCTURE)
    depth = np.cumsum(_STEP[np.frombuffer(structure, np.uint8)], dtype=np.int32)
    if len(depth):
        deepest = int((depth > MAX_NESTING).argmax())
        with at(structure.count(b"\n", 0, deepest) + 1):
            check_nesting(int(depth[deepest]))


def _object(pairs: list[tuple[str, Any]]) -> Attributes:
    fields: Attributes = {}
    for name, value in pairs:
        if name in fields:
            raise InvalidInput(f"an object has the field {quoted(name)} twice")
        fields[name] = value
    return fields


def _flag(document: Attributes, field: str) -> bool:
    value = pop_field(document, field, False)
    if value not in (True, False, None):
        raise InvalidInput(f'"{field}" must be true or false, not {quoted(value)}')
    return bool(value)


def _graph_attributes(document: Attributes) -> Attributes:
    attributes = pop_field(document, "graph") or {}
    if isinstance(attributes, list) and all(map(_is_pair, attributes)):  # from NetworkX 1
        attributes = dict(attributes)
    if not isinstance(attributes, dict):
        raise InvalidInput(f'"graph" must be an object, not {quoted(attributes)}')
    return attributes


def _is_pair(item: object) -> bool:
    return isinstance(item, list) and len(item) == 2 and isinstance(item[0], str)


def _links_field(document: Attributes) -> str:
    fields = [field for field in document if field.strip().lower() in ("edges", "links")]
    filled = [field for field in fields if document[field]]
    if not fields:
        raise InvalidInput('node-link JSON needs a list named "edges" or "links"')
    if len(filled) == 2 and document[filled[0]] == document[filled[1]]:
        del document[filled.pop()]
    if len(filled) > 1:
        raise InvalidInput('there are both "edges" and "links", and they differ: keep one')
    return (filled or fields)[0]


def _entries(document: Attributes, field: str) -> Iterator[tuple[str, Attributes]]:
    entries = pop_field(document, field, [])
    if not isinstance(entries, list):
        raise InvalidInput(f'"{field}" must be a list, not {quoted(entries)}')
    for number, entry in enumerate(entries):
        place = f"{field}[{number}]"
        if not isinstance(entry, dict):
            raise error_at(place, f"expected an object, not {quoted(entry)}")
        yield place, entry


def _name(value: Any, place: str, field: str) -> Hashable:
    if value is None:
        raise error_at(place, f'"{field}" is missing')
    if not _is_name(value):
        raise error_at(place, f'"{field}" must be a string, number or list, not {quoted(value)}')
    return hashable(value)


def _is_name(value: Any) -> bool:
    if isinstance(value, list):
        return all(part is None or isinstance(part, bool) or _is_name(part) for part in value)
    return type(value) in (int, str) or (type(value) is float and math.isfinite(value))
