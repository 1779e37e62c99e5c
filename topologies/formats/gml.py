"""GML, read more leniently than by NetworkX, which refuses much of the Topology Zoo."""

import html
import re
from collections.abc import Hashable, Iterator
from typing import Any

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import at, error_at, quoted
from treecast.topologies.limits import check_counts, check_nesting
from treecast.topologies.metrics import parse_metrics
from treecast.topologies.naming import pop_field
from treecast.topologies.numerals import plain_number

_TOKEN = re.compile(r'\n|#.*|"[^"]*+"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")
_LIST_START = "_networkx_list_start"  # NetworkX writes this before a list's only item

_Entry = tuple[str, Any, int]  # a key, its value and its line; a block's value is a list of these


def parse(text: str) -> GraphBuilder:
    check_counts(text.count("node ["), text.count("edge ["))
    graphs = [entry for entry in _block(_tokens(text)) if entry[0].lower() == "graph"]
    if not graphs or not isinstance(graphs[0][1], list):
        raise InvalidInput("there is no 'graph [ ... ]'")
    if len(graphs) > 1:
        raise error_at(graphs[1][2], "a second graph: keep one in each file")
    builder = GraphBuilder()
    rest = []
    for key, value, line in graphs[0][1]:
        if key.lower() == "node":
            node = _record(key, value, line)
            builder.add_node(_take_name(node, "id", line), node, line)
        elif key.lower() == "edge":
            link = parse_metrics(_record(key, value, line))
            ends = _take_name(link, "source", line), _take_name(link, "target", line)
            link_key = _take_name(link, "key", line) if "key" in link else None
            builder.add_link(*ends, link, line, link_key)
        else:
            rest.append((key, value, line))
    builder.attributes = _attributes(rest)
    builder.directed = _take_flag(builder.attributes, "directed")
    builder.multigraph = _take_flag(builder.attributes, "multigraph")
    _name_by_label(builder)
    return builder


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "\n#":
            yield token, line
        line += token.count("\n")


def _block(tokens: Iterator[tuple[str, int]], depth: int = 0, opened: int = 0) -> list[_Entry]:
    entries: list[_Entry] = []
    for key, line in tokens:
        if key == "]" and depth:
            return entries
        if not _KEY.fullmatch(key):
            raise error_at(line, f"expected a GML key, not {quoted(key)}")
        token, _ = next(tokens, ("]", line))
        if token == "]":
            raise error_at(line, f"{quoted(key)} has no value")
        if token == "[":
            with at(line):
                check_nesting(depth + 1)
            entries.append((key, _block(tokens, depth + 1, line), line))
        else:
            entries.append((key, _scalar(token, line), line))
    if depth:
        raise error_at(opened, "the file ends before this '[' is closed")
    return entries


def _scalar(token: str, line: int) -> str | float:
    if token[0] != '"':
        number = plain_number(token)
        return token if number is None else number
    if len(token) < 2 or token[-1] != '"':
        raise error_at(line, "the file ends before this quotation mark is closed")
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])


def _attributes(entries: list[_Entry]) -> Attributes:
    """Return a block as a dictionary, in which a repeated key has a list of values."""
    values: dict[str, list[Any]] = {}
    for key, value, _ in entries:
        values.setdefault(key, []).append(_attributes(value) if isinstance(value, list) else value)
    return {
        key: items[0] if len(items) == 1 else [item for item in items if item != _LIST_START]
        for key, items in values.items()
    }


def _record(key: str, value: Any, line: int) -> Attributes:
    if not isinstance(value, list):
        raise error_at(line, f"expected '[' after {quoted(key)}")
    return _attributes(value)


def _take_name(record: Attributes, field: str, line: int) -> Hashable:
    name = pop_field(record, field)
    if not isinstance(name, int | str):
        raise error_at(line, f"this needs one {field}: a whole number or a string")
    return name


def _take_flag(attributes: Attributes, field: str) -> bool:
    value = pop_field(attributes, field, 0)
    if str(value).lower() not in ("0", "1", "false", "true"):
        raise InvalidInput(f"{field} must be 0 or 1, not {quoted(value)}")
    return str(value).lower() in ("1", "true")


def _name_by_label(builder: GraphBuilder) -> None:
    """Name the nodes by their labels if those are distinct, since NetworkX saves names so."""
    labels: dict[Hashable, Hashable] = {
        node: str(attributes["label"])
        for node, attributes in builder.nodes.items()
        if attributes.get("label", "") != ""
    }
    if len(set(labels.values())) == len(builder.nodes) and not builder.from_topology_zoo:
        for node, attributes in builder.nodes.items():
            attributes["id"] = node
        builder.rename(labels)
        builder.convert_integer_names()
