"""One graph in graph6 or sparse6."""

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder


def parse(text: str) -> GraphBuilder:
    first, *others = text.split()
    if others:
        raise InvalidInput("a second graph: keep one in each file")
    code = first.removeprefix(">>graph6<<").removeprefix(">>sparse6<<")
    if code.removeprefix(":").startswith("~~") or len(code) > 2_000_000:
        raise InvalidInput("this is too large for graph6 or sparse6: save it as an edge list")
    try:
        read = nx.from_sparse6_bytes if code.startswith(":") else nx.from_graph6_bytes
        return GraphBuilder.of(read(code.encode("ascii")))
    except (nx.NetworkXError, ValueError, IndexError) as error:
        raise InvalidInput(f"not valid graph6 or sparse6: {error}") from None
