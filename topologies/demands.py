"""Reads the demands of ``treecast pack``: a JSON list, or a table with a row for each."""

import csv
import io
import json
import os
from collections.abc import Iterator
from typing import Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.algorithms.packing.problem import Demand
from treecast.topologies.decoding import read_text
from treecast.topologies.errors import Place, at, error_at, quoted
from treecast.topologies.naming import NodeIndex, folded, link_attribute_names, metric_name
from treecast.topologies.numerals import cell_number
from treecast.topologies.request import find_members

_FIELDS = ("sources", "destinations", "size", "path_bounds", "name")
_SPELLINGS = {folded(f): f for f in _FIELDS} | {"source": "sources", "destination": "destinations"}


def read_demands(path: os.PathLike[str], graph: nx.Graph) -> list[Demand]:
    """Return the demands, with their members found among the graph's nodes and labels."""
    with at(os.fspath(path)):
        try:
            with open(path, "rb") as file:
                text = read_text(file)
        except OSError as error:
            raise InvalidInput(f"cannot be read: {error.strerror}") from None
        index, metrics = NodeIndex(graph), [*link_attribute_names(graph), "hops"]
        demands = []
        for place, entry in _listed(text) if text.lstrip()[0] in "[{" else _rows(text):
            with at(place):
                demands.append(_demand(entry, graph, index, metrics))
        if not demands:
            raise InvalidInput("it holds no demand")
        return demands


def _listed(text: str) -> Iterator[tuple[Place, Any]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"this is not valid JSON: {error}") from None
    entries = document.get("demands") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise InvalidInput("it must be a list of demands, or hold one named 'demands'")
    return ((f"demands[{number}]", entry) for number, entry in enumerate(entries))


def _rows(text: str) -> Iterator[tuple[Place, Any]]:
    header = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=header.count), strict=True)
    try:
        rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
        names = next(rows, [])
        for row in rows:
            if any(row[len(names) :]):
                cause = "it has more cells than the header: put a list of nodes in quotes"
                raise error_at(reader.line_num, cause)
            yield reader.line_num, {n: cell for n, cell in zip(names, row, strict=False) if cell}
    except csv.Error as error:
        raise error_at(reader.line_num, error) from None


def _demand(entry: Any, graph: nx.Graph, index: NodeIndex, metrics: list[str]) -> Demand:
    if not isinstance(entry, dict):
        raise InvalidInput(f"a demand has sources and destinations, and this is {quoted(entry)}")
    fields = {}
    for name, value in entry.items():
        if (field := _SPELLINGS.get(folded(name))) is None:
            known = f"there are: {', '.join(_FIELDS)}"
            raise InvalidInput(f"unknown field {quoted(name)} ({known}){suggestion(name, _FIELDS)}")
        if field in fields:
            raise InvalidInput(f"it gives its {field} twice")
        fields[field] = value
    members = []
    for field in ("sources", "destinations"):
        if (names := fields.get(field)) is None:
            raise InvalidInput(f"it has no {field}")
        if isinstance(names, str) and not index.matches(names) and "," not in names:
            names = names.split()
        members.append(find_members(index, graph, names, field.removesuffix("s")))
    size, bounds = fields.get("size", 1), fields.get("path_bounds")
    if isinstance(size, str) and (number := cell_number(size, None)) is not None:
        size = number
    if isinstance(bounds, dict):
        bounds = {metric_name(name, metrics): limit for name, limit in bounds.items()}
    return Demand(members[0], members[1], size, bounds)
