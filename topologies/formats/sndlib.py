"""SNDlib's native format. Its demands and admissible paths are not multicast, and are skipped."""

import io
import re
from collections.abc import Iterator

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import at, error_at, quoted
from treecast.topologies.geography import positions_as_coordinates
from treecast.topologies.limits import check_nesting
from treecast.topologies.numerals import required_number

_WORD = re.compile(r"[()]|[^\s()]+")
_LINK_FIELDS = ("capacity", "capacity_cost", "routing_cost", "setup_cost")
_MBPS = {"KBITPERSEC": 1e-3, "MBITPERSEC": 1, "GBITPERSEC": 1e3}


def parse(text: str) -> GraphBuilder:
    builder = GraphBuilder()
    mbps = None
    for section, words, line in _rows(text):
        if section == "NODES":
            with at(line):
                position = _position(words)
            builder.add_node(words[0], position, line)
        elif section == "LINKS":
            with at(line):
                attributes = _link(words, mbps)
            builder.add_link(words[2], words[3], attributes, line)
        elif section == "META" and words[0].lower() == "unit":
            mbps = _MBPS.get(words[-1].upper())
    positions_as_coordinates(builder.nodes.values())
    builder.convert_integer_names()
    return builder


def _rows(text: str) -> Iterator[tuple[str, list[str], int]]:
    """Yield the words of each line inside a section, with the section's name and the line."""
    section, opened, depth, seen = "", 0, 0, set()
    for number, line in enumerate(io.StringIO(text), 1):
        words = _WORD.findall(line.partition("#")[0])
        if not words or words[0].startswith("?"):
            continue
        if depth == 0:
            if words[1:] not in (["("], ["(", ")"]):
                raise error_at(number, f"expected a section, as in 'NODES (', not {quoted(line)}")
            section, opened = words[0].upper(), number
            seen.add(section)
        elif words != [")"]:
            yield section, words, number
        depth += words.count("(") - words.count(")")
        with at(number):
            check_nesting(depth)
    if depth:
        raise error_at(opened, f"the file ends before the section {quoted(section)} is closed")
    for section in ("NODES", "LINKS"):
        if section not in seen:
            raise InvalidInput(f"there is no section {section}")


def _position(words: list[str]) -> Attributes:
    match words:
        case [_]:
            return {}
        case [_, "(", x, y, ")"]:
            return {"pos": (required_number(x, "longitude"), required_number(y, "latitude"))}
    raise InvalidInput(f"expected 'node ( longitude latitude )', not {quoted(' '.join(words))}")


def _link(words: list[str], mbps: float | None) -> Attributes:
    brackets = [word for word in words if word in "()"]
    if brackets != list("()()") or words[1:5:3] + words[9:10] + words[-1:] != brackets:
        raise InvalidInput(
            "expected 'link ( node node ) capacity capacity_cost routing_cost setup_cost "
            f"( modules )', not {quoted(' '.join(words))}"
        )
    fields = [
        *zip(_LINK_FIELDS, words[5:9], strict=True),
        *zip(("module_capacity", "module_cost"), words[10:-1], strict=False),
    ]
    attributes: Attributes = {name: required_number(word, name) for name, word in fields}
    if mbps and attributes["capacity"]:
        attributes["capacity_mbps"] = attributes["capacity"] * mbps
    return attributes | {"id": words[0]}
