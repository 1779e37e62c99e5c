"""Rocketfuel's maps (.cch), and its lists of weights or of latencies (.intra)."""

import re

from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import at, error_at, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.numerals import required_number

_ROUTER = re.compile(r"(\d++)\s++@(\S*+)[^>]*->(.*)")


def parse(text: str, options: Options) -> GraphBuilder:
    """Routers outside the network, whose numbers are negative, are left out."""
    builder, metric = GraphBuilder(), "delay" if "latenc" in options.name.lower() else "weight"
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or re.match(r"#|-\d+\s", line):
            continue
        if router := _ROUTER.match(line):
            builder.add_node(router[1], {"location": router[2].replace("+", " ")}, number)
            for neighbour in re.findall(r"<(\d+)>", router[3]):
                builder.add_link(router[1], neighbour, {}, number)
        elif len(words := line.split()) == 3:
            with at(number):
                builder.add_link(
                    words[0], words[1], {metric: required_number(words[2], metric)}, number
                )
        else:
            raise error_at(number, f"expected a router or a weighted link, not {quoted(line)}")
    builder.add_missing_nodes()
    builder.merge_opposites()
    builder.convert_integer_names()
    return builder
