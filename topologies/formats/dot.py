"""Graphviz DOT, as programs write it: nodes and chains of links, each with its attributes."""

import re
from collections.abc import Iterator
from itertools import pairwise

from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import error_at, line_of, quoted

_ID = r'"(?:[^"\\]++|\\.)*+"|<[^<>]*+>|-?[\w.]++'
_SKIP = r"(?:[\s;,]++|//.*+|^#.*+|/\*(?:[^*]++|\*(?!/))*+\*/)*+"
_END = rf"(?:{_ID})(?::(?:{_ID})){{0,2}}"
_STATEMENT = re.compile(
    rf"{_SKIP}(?:(?P<open>(?:(?:strict\s++)?(?P<kind>(?:di|sub)?graph)\s*+(?:{_ID})?\s*+)?\{{)"
    rf"|(?P<close>\}})|(?:{_ID})\s*+=\s*+(?:{_ID})"
    rf"|(?P<ends>{_END}(?:\s*+-[->]\s*+{_END})*+)\s*+"
    rf'(?P<values>(?:\[(?:[^]"]++|"(?:[^"\\]++|\\.)*+")*+\]\s*+)*+)|(?P<end>\Z))',
    re.M | re.I,
)
_NODE = re.compile(rf"({_ID})(?::(?:{_ID})){{0,2}}\s*+(?:-[->])?")
_PAIR = re.compile(rf"({_ID})\s*+=\s*+({_ID})")


def _text(word: str) -> str:
    return word[1:-1].replace('\\"', '"') if word.startswith('"') else word


def _statements(text: str) -> Iterator[tuple[re.Match[str], int]]:
    at, line = 0, 1
    while (found := _STATEMENT.match(text, at)) and found["end"] is None:
        line += text.count("\n", at, found.end())
        yield found, line - found[0][len(found[0].rstrip()) :].count("\n")
        at = found.end()
    if not found:
        rest = text[at : at + 60].strip()
        raise error_at(
            line_of(text, at), f"DOT with lists of plain links is read, not {quoted(rest)}"
        )


def parse(text: str) -> GraphBuilder:
    builder = GraphBuilder()
    defaults: list[Attributes] = [{}]  # of links, in each open brace
    line = 1
    for found, line in _statements(text):
        values = {_text(name): _text(value) for name, value in _PAIR.findall(found["values"] or "")}
        if found["open"]:
            builder.directed |= (found["kind"] or "").lower() == "digraph"
            defaults.append(dict(defaults[-1]))
        elif found["close"]:
            defaults = defaults[:-1] or [{}, {}]
        elif (found["ends"] or "graph").lower() in ("graph", "node", "edge"):
            defaults[-1] |= values if (found["ends"] or "").lower() == "edge" else {}
        else:
            names = list(map(_text, _NODE.findall(found["ends"])))
            for name in names:
                if name not in builder.nodes:
                    builder.add_node(name, {}, line)
            builder.nodes[names[0]] |= values if len(names) == 1 else {}
            for source, target in pairwise(names):
                builder.add_link(source, target, defaults[-1] | values, line)
    if len(defaults) != 1:
        raise error_at(line, "its braces do not match, so it may be cut short")
    builder.convert_integer_names()
    return builder
