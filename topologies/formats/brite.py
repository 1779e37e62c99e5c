"""The output of the BRITE topology generator."""

import re

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import at, quoted
from treecast.topologies.numerals import required_number

_SECTION = re.compile(r"(Nodes|Edges)\s*+:\s*+\(\s*+(\d{1,9})\s*+\)", re.I)
_VALUES = ("length", "delay", "capacity_mbps")


def parse(text: str) -> GraphBuilder:
    builder, section, declared, two_way = GraphBuilder(), None, {}, []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        with at(number):
            if head := _SECTION.match(line.strip()):
                section = head[1].lower()
                declared[section] = int(head[2])
            elif section == "nodes" and len(words) >= 3:
                x, y = (required_number(word, "a coordinate") for word in words[1:3])
                builder.add_node(words[0], {"x": x, "y": y}, number)
            elif section == "edges" and len(words) >= 6:
                values = zip(_VALUES, map(required_number, words[3:6], _VALUES), strict=True)
                builder.add_link(words[1], words[2], {n: v for n, v in values if v >= 0}, number)
                two_way += [] if words[-1] == "D" else builder.links[-1:]
            elif section and words:
                raise InvalidInput(f"too few fields among the {section}: {quoted(line)}")
    for what, count in (("nodes", len(builder.nodes)), ("edges", len(builder.links))):
        if declared.get(what) != count:
            raise InvalidInput(
                f"{declared.get(what, 'no')} {what} are declared, and {count} listed"
            )
    builder.resolve_directions(two_way)
    builder.convert_integer_names()
    return builder
