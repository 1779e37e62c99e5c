"""Pajek networks: vertices, and then edges or arcs."""

import re
from collections.abc import Hashable

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import at, quoted
from treecast.topologies.limits import check_counts
from treecast.topologies.numerals import plain_number

_WORD = re.compile(r'"([^"]*+)"|(\S+)')
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist")


def parse(text: str) -> GraphBuilder:
    builder, section, two_way = GraphBuilder(), "", []
    labels: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        words, before = [a or b for a, b in _WORD.findall(line)], len(builder.links)
        with at(number):
            if not words or words[0].startswith("%"):
                continue
            if words[0].startswith("*"):
                if (section := words[0].lower()) not in _SECTIONS:
                    raise InvalidInput(f"Pajek's {quoted(words[0])} is not supported")
                if section == "*vertices":
                    if not (count := "".join(words[1:2])).isdecimal():
                        raise InvalidInput("*Vertices needs their number")
                    check_counts(int(count[:12]), 0)
                    labels = {str(n): str(n) for n in range(1, int(count[:12]) + 1)}
            elif len(words) < 2:
                continue
            elif section == "*vertices":
                labels[words[0]] = words[1]
            elif section.endswith("list"):
                for other in words[1:]:
                    builder.add_link(words[0], other, {}, number)
            else:
                weight = plain_number("".join(words[2:3]))
                more = words[2 + (weight is not None) :]
                values = dict(zip(more[::2], more[1::2], strict=False))
                builder.add_link(
                    words[0],
                    words[1],
                    values | ({} if weight is None else {"weight": weight}),
                    number,
                )
        two_way += builder.links[before:] if section.startswith("*edges") else []
    builder.nodes = {vertex: {"label": label} for vertex, label in labels.items()}
    builder.resolve_directions(two_way)
    if len({*labels.values()}) == len(labels):
        builder.rename(dict[Hashable, Hashable](labels.items()))
    builder.convert_integer_names()
    return builder
