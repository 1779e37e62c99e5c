"""GEXF, as Gephi and NetworkX write it."""

import io
import re
from xml.etree.ElementTree import ParseError

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.limits import check_counts


def parse(text: str) -> GraphBuilder:
    check_counts(text.count("<node "), text.count("<edge "))
    if "<!DOCTYPE" in text:
        raise InvalidInput("XML entity and attribute declarations are not allowed")
    try:
        graph = nx.read_gexf(io.StringIO(re.sub(r"\A\s*<\?xml[^>]*>", "", text)))
    except (
        ParseError,
        nx.NetworkXError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        raise InvalidInput(f"not valid GEXF: {error}") from None
    builder = GraphBuilder.of(graph)
    builder.convert_integer_names()
    return builder
