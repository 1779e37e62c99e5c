"""NetworkX's edge lists and multiline adjacency lists, which give values as dictionaries."""

import ast
import re
from collections.abc import Iterator
from functools import lru_cache

from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import error_at, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.formats.table import node_names
from treecast.topologies.limits import check_counts

_NODE, _GAP = r"(\([^()\n]*+\)|[^\s,;]++)", r"[ \t,;]++"
_LINK = re.compile(rf"\s*+{_NODE}{_GAP}{_NODE}{_GAP}(\{{.*)")
_HEAD = re.compile(rf"\s*+(\S.*?){_GAP}(\d{{1,9}})\s*+")
_NEIGHBOUR = re.compile(rf"\s*+(\S.*?){_GAP}(\{{.*)")
_NUMPY = re.compile(
    r"\b(?:np|numpy)\.(?:(?:float|int|uint|str_|bool_?)\d*+\(([^()]*+)\)|(True|False)_)"
)
_ONE_NUMBER = re.compile(r"\{'(\w+)': (-?(?:0|[1-9][0-9]{0,15}))(\.[0-9]+)?\}")
_MAX_DICTIONARY = 10_000  # characters

_Found = tuple[str, str, Attributes, int]


def parse(text: str, options: Options) -> GraphBuilder:
    check_counts(0, text.count("}\n"))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and (not line.lstrip().startswith("#") or _is_link(line))
    ]
    is_multiline = bool(lines) and "{" not in lines[0][1]
    alone: list[str] = []
    found = list(_neighbours(lines, alone) if is_multiline else _links(lines))
    sources, targets = [link[0] for link in found], [link[1] for link in found]
    places = [link[3] for link in found]
    names = node_names(sources + alone, targets + alone, places + [0] * len(alone))
    builder = GraphBuilder()
    builder.directed, builder.nodes = options.directed, {name: {} for name in names.values()}
    ends = [names[name] for name in sources], [names[name] for name in targets]
    builder.add_links(*ends, (link[2] for link in found), places)
    builder.description = f"NetworkX's {'multiline adjacency' if is_multiline else 'edge'} list"
    return builder


def _is_link(line: str) -> bool:
    """Tell a link of a node such as ``#1`` from one that has been commented out."""
    found = _LINK.match(line)
    return bool(found and found[1][1:] and found[2].startswith("#"))


def _links(lines: list[tuple[int, str]]) -> Iterator[_Found]:
    for number, line in lines:
        row = _LINK.match(line)
        if not row or (attributes := _dictionary(row[3])) is None:
            hint = "; a name cannot have a space in it" if "{" in line and not row else ""
            raise error_at(
                number, f"expected \"node node {{'cost': 3}}\", not {quoted(line)}{hint}"
            )
        yield row[1], row[2], dict(attributes), number


def _neighbours(lines: list[tuple[int, str]], alone: list[str]) -> Iterator[_Found]:
    waiting = iter(lines)
    for number, line in waiting:
        if not (head := _HEAD.fullmatch(line)):
            raise error_at(number, f"expected a node and its number of links, not {quoted(line)}")
        alone.append(head[1])
        for _ in range(int(head[2])):
            place, text = next(waiting, (number, "the end of the file"))
            row = _NEIGHBOUR.match(text)
            if not row or (attributes := _dictionary(row[2])) is None:
                raise error_at(place, f"expected \"node {{'cost': 3}}\", not {quoted(text)}")
            yield head[1], row[1], dict(attributes), place


@lru_cache(4096)
def _dictionary(text: str) -> Attributes | None:
    if simple := _ONE_NUMBER.fullmatch(text):
        return {simple[1]: float(simple[2] + simple[3]) if simple[3] else int(simple[2])}
    try:
        plain = _NUMPY.sub(lambda found: found[1] or found[2] or "", text[: _MAX_DICTIONARY + 1])
        value = ast.literal_eval(plain) if len(text) <= _MAX_DICTIONARY else None
    except (SyntaxError, ValueError, TypeError, OverflowError, MemoryError, RecursionError):
        return None
    return {str(name): item for name, item in value.items()} if isinstance(value, dict) else None
