"""``read``: detects a network file's format, and calls its parser."""

import os
import re
import sys
from importlib import import_module
from pathlib import PurePath
from typing import IO, Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.topologies import named
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.decoding import read_text
from treecast.topologies.errors import at, quoted
from treecast.topologies.instance import normalize_arguments
from treecast.topologies.metrics import complete_metrics

_SIGNATURES = {  # a module of formats/, and a pattern that identifies its files
    "node_link": r"\A\s*+(?:\{\s*+[\"'}]|\[\s*+[\[{])",
    "graphml": r"\A\s*+<(?:[?!]|(?:\w+:)?graphml)",
    "steinlib": r"^[ \t]*+(?:33D32945 |SECTION[ \t]++(?:Comments?|Graph)[ \t]*+$)",
    "sndlib": r"^[ \t]*+(?:\?SNDlib|NODES[ \t]*+\([ \t]*+$)",
    "gml": r"(?:^|[\"\d] )[ \t]*+graph\s*+\[",
}
_SUFFIXES = {
    ".json": "node_link",
    ".graphml": "graphml",
    ".xml": "graphml",
    ".stp": "steinlib",
    ".gml": "gml",
}
_UNSUPPORTED = {
    "Graphviz DOT": r"\A\s*+(?:strict )?(?:di)?graph\b[^\n{]{0,100}+\s*+\{",
    "Pajek": r"^\*vertices\b",
    "DIMACS": r"^p [a-z]+ \d+ \d+$",
    "Matrix Market": r"\A%%MatrixMarket",
}
_SNIFFED = 65_536  # characters


def read(
    source: str | os.PathLike[str] | IO[Any],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    directed: bool = False,
) -> nx.Graph:
    """Return a network as a NetworkX graph, which is a multigraph if it has parallel links.

    The format is told from the content: node-link JSON, GraphML, GML, SteinLib, PACE, SNDlib
    native, CSV or a plain edge list, gzipped or not. ``graph.graph`` holds ``sources``,
    ``destinations`` and any other arguments of ``solve`` that the file has. Where nodes have
    coordinates, links get a ``delay`` in milliseconds.

    Parameters
    ----------
    source
        A path, an open file, or ``"-"`` for standard input. If there is no such file: a generator
        such as ``"fat-tree:4"`` or ``"random:50,seed=7"``, or a backbone from TopoHub such as
        ``"topozoo/Abilene"``.
    encoding
        The code page of a file that is neither UTF-8 nor UTF-16.
    decimal
        ``"."`` or ``","``, for a table in which ``1,234`` could be read either way.
    directed
        Whether each row of a table is a one-way link. Other formats say so themselves.

    Raises
    ------
    InvalidInput
        Names the file, the cause and, where there is one, the line.
    """
    if decimal not in (None, ".", ","):
        raise InvalidInput(f"decimal must be '.' or ',', not {quoted(decimal)}")
    name = _name(source)
    with at(name):
        if isinstance(source, str | os.PathLike) and name != "standard input" and _no_file(name):
            return _built_in(name)
        text = _text(source, encoding)
        module = _format(text, name)
        parse = import_module(f"treecast.topologies.formats.{module}").parse
        builder = parse(text, decimal) if module == "table" else parse(text)
        if directed and module != "table" and not builder.directed:
            raise InvalidInput("the file says that it is undirected; --directed is for tables")
        builder.directed |= directed
        return _finish(builder)


def _name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    if not hasattr(source, "read"):
        raise InvalidInput(f"expected a path, a name or an open file, not {quoted(source)}")
    return str(getattr(source, "name", "the input"))


def _no_file(name: str) -> bool:
    return not os.path.exists(name) or os.path.isdir(name)


def _built_in(name: str) -> nx.Graph:
    if (graph := named.generate(name)) is not None:
        return graph
    if (builder := named.backbone(name)) is not None:
        return _finish(builder)
    raise (
        InvalidInput("this is a folder, not a file") if os.path.isdir(name) else named.unknown(name)
    )


def _text(source: Any, encoding: str | None) -> str:
    try:
        if source == "-":
            if sys.stdin is None:
                raise InvalidInput("it is closed")
            return read_text(getattr(sys.stdin, "buffer", sys.stdin), encoding)
        if hasattr(source, "read") and not isinstance(source, os.PathLike):
            return read_text(source, encoding)
        with open(source, "rb") as file:
            return read_text(file, encoding)
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror or error}") from None
    except UnicodeDecodeError as error:
        raise InvalidInput(f"not valid {error.encoding}: open it in binary mode") from None


def _format(text: str, name: str) -> str:
    """Return the module that reads this text. The suffix decides only if the content does not."""
    start = text.lstrip()[:_SNIFFED]
    for module, sign in _SIGNATURES.items():
        if re.search(sign, start, re.I | re.M):
            return module
    for kind, sign in _UNSUPPORTED.items():
        if re.search(sign, start, re.I | re.M):
            raise InvalidInput(f"{kind} files are not supported: convert it to GraphML or CSV")
    return _SUFFIXES.get(PurePath(name.lower().removesuffix(".gz")).suffix, "table")


def _finish(builder: GraphBuilder) -> nx.Graph:
    if not builder.nodes and not builder.links:
        raise InvalidInput("the network has no nodes")
    complete_metrics(builder)
    graph = builder.graph()
    normalize_arguments(graph)
    return graph
