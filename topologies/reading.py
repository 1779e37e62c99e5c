"""``read``: detects a network file's format, and calls its parser."""

import gc
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import PurePath
from typing import IO, Any, NamedTuple

import networkx as nx

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.topologies import named
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.decoding import read_text
from treecast.topologies.errors import at, quoted
from treecast.topologies.formats.adjacency import is_adjacency
from treecast.topologies.formats.matrix import is_matrix
from treecast.topologies.formats.options import Options
from treecast.topologies.instance import normalize_arguments
from treecast.topologies.metrics import complete_metrics, parse_numbers
from treecast.topologies.progress import reporting


class _Format(NamedTuple):
    title: str
    signature: str = ""  # a pattern that identifies its files
    suffixes: tuple[str, ...] = ()  # which decide only if the content does not


_COMMENTS = r"\A(?:\s*+(?:#|//).*+)*+\s*+"
_FORMATS = {  # by their modules in formats/, and in the order in which they are tried
    "node_link": _Format("node-link JSON", r"\A\s*+(?:\{\s*+[\"'}]|\[\s*+[\[{])", (".json",)),
    "gexf": _Format("GEXF", r"\A\s*+(?:<[?!][^>]*+>\s*+)*+<gexf\b", (".gexf",)),
    "graphml": _Format("GraphML", r"\A\s*+<(?:[?!]|(?:\w+:)?graphml)", (".graphml", ".xml")),
    "steinlib": _Format(
        "SteinLib or PACE",
        r"^[ \t]*+(?:33D32945 |SECTION[ \t]++(?:Comments?|Graph)[ \t]*+$)",
        (".stp",),
    ),
    "sndlib": _Format("SNDlib", r"^[ \t]*+(?:\?SNDlib|NODES[ \t]*+\([ \t]*+$)"),
    "dot": _Format(
        "DOT", _COMMENTS + r"(?:strict )?(?:di)?graph\b[^\n{\[]{0,100}+\s*+\{", (".dot", ".gv")
    ),
    "gml": _Format("GML", r"(?:^|[\"\d] )[ \t]*+graph\s*+\[", (".gml",)),
    "brite": _Format("BRITE", r"\A\s*+Topology:\s*+\(", (".brite",)),
    "containerlab": _Format(
        "a containerlab topology", r"^topology:[ \t]*+(?:#.*)?$", (".yml", ".yaml")
    ),
    "pajek": _Format("Pajek", r"^\*vertices\b"),
    "graph6": _Format("graph6 or sparse6", r"\A>>(?:graph|sparse)6<<", (".g6", ".s6")),
    "rocketfuel": _Format(
        "Rocketfuel",
        _COMMENTS + r"(?:\d++\s++@\S*+.*->|\S+,\+\S++ \S+,\+\S++ [\d.]++$)",
        (".cch", ".intra"),
    ),
    "dictionaries": _Format(
        "NetworkX's list", _COMMENTS + r"(?:[^{\n]*\d\n)*?[^{\n]+[ \t,;]\{(?:'|\}$)"
    ),
    "adjacency": _Format("an adjacency list", suffixes=(".adjlist", ".adj")),
    "matrix": _Format("a matrix"),
    "table": _Format("a table"),
}
FORMATS = [module.replace("_", "-") for module in _FORMATS]
_HAVE_NO_DIRECTIONS = ("table", "matrix", "adjacency", "dictionaries")
_TAKE_OPTIONS = (*_HAVE_NO_DIRECTIONS, "node_link", "rocketfuel")
_UNSUPPORTED = {
    "DIMACS": r"^p [a-z]+ \d+ \d+$",
    "Matrix Market": r"\A%%MatrixMarket",
    "LEDA": r"^LEDA\.GRAPH$",
    "Python": r"^(?:from mininet\b|import mininet\b|import networkx\b)",
    "Drawn tree": r"^[╙╟][─]{2} ",
}
_SNIFFED = 65_536  # characters


def read(
    source: str | os.PathLike[str] | IO[Any],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    directed: bool = False,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    progress: Callable[[float], None] | None = None,
) -> nx.Graph:
    """Return a network as a NetworkX graph, which is a multigraph if it has parallel links.

    The format is told from the content, gzipped or not; docs/files.md lists the formats. Where a
    file has two readings, a ``GuessWarning`` or the error names both.
    ``graph.graph`` holds ``sources``,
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
    format
        Settles the format: ``"table"``, ``"matrix"``, ``"adjacency"``, ``"node-link"`` and so on.
    columns
        The two columns of a table that are a link's ends, by name or by number from 1.
    progress
        Called with the share of a large file that has been read.

    Raises
    ------
    InvalidInput
        Names the file, the cause and, where there is one, the line.
    """
    return read_described(**locals())[0]


def read_described(
    source: Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    directed: bool = False,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    progress: Callable[[float], None] | None = None,
) -> tuple[nx.Graph, str | None]:
    """Return what ``read`` does, and for a file a phrase that says how it was read."""
    if decimal not in (None, ".", ","):
        raise InvalidInput(f"decimal must be '.' or ',', not {quoted(decimal)}")
    if format is not None and format not in FORMATS:
        hint = suggestion(format, FORMATS)
        raise InvalidInput(
            f"unknown format {quoted(format)} (there are: {', '.join(FORMATS)}){hint}"
        )
    name = _name(source)
    options = Options(name, decimal, directed, _two(columns), format is not None)
    with at(name), _without_collections():
        if isinstance(source, str | os.PathLike) and name != "standard input" and _no_file(name):
            return _built_in(name), None
        text = _text(source, encoding)
        module = format.replace("-", "_") if format else "table" if columns else _format(text, name)
        if columns and module != "table":
            raise InvalidInput(f"--columns is for tables, and not for {_FORMATS[module].title}")
        links = max(map(text.count, ("<edge ", '"target"', "edge ["))) or text.count("\n")
        with reporting(progress, links):
            builder = _parse(module, text, options)
            graph = _finish(builder)
    return graph, builder.description or _FORMATS[module].title


def _two(columns: Sequence[str | int] | None) -> tuple[str, str] | None:
    if columns is None:
        return None
    words = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(words, Sequence) or len(words) != 2:
        raise InvalidInput(f"columns must name two, as in 'src,dst', not {quoted(columns)}")
    return str(words[0]).strip(), str(words[1]).strip()


@contextmanager
def _without_collections() -> Iterator[None]:
    """A read makes millions of objects and no garbage, so the collector would double its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _parse(module: str, text: str, options: Options) -> GraphBuilder:
    parse = import_module(f"treecast.topologies.formats.{module}").parse
    builder: GraphBuilder = parse(text, options) if module in _TAKE_OPTIONS else parse(text)
    if options.directed and not builder.directed:
        raise InvalidInput("the file says that it is undirected; --directed is for tables")
    if module not in ("table", "matrix", "steinlib"):
        parse_numbers(builder)
    return builder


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
    for module, (_, signature, _) in _FORMATS.items():
        if signature and re.search(signature, start, re.I | re.M):
            return module
    for kind, sign in _UNSUPPORTED.items():
        if re.search(sign, start, re.I | re.M):
            raise InvalidInput(f"{kind} files are not supported: convert it to GraphML or CSV")
    suffix = PurePath(name.lower().removesuffix(".gz")).suffix
    for module, (_, _, suffixes) in _FORMATS.items():
        if suffix in suffixes:
            return module
    return "matrix" if is_matrix(text) else "adjacency" if is_adjacency(text) else "table"


def _finish(builder: GraphBuilder) -> nx.Graph:
    if not builder.nodes and not builder.links:
        raise InvalidInput("the network has no nodes")
    complete_metrics(builder)
    graph = builder.graph()
    normalize_arguments(graph)
    return graph
