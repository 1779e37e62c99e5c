"""Adjacency lists: on each line a node, and then its neighbours."""

import re

from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import guess
from treecast.topologies.formats.options import Options
from treecast.topologies.formats.table_layout import SAMPLE, find_delimiter, sample
from treecast.topologies.formats.table_rows import Row, rows_of

_ARROW = re.compile(r"^([^\s:#]++|\([^()\n]*+\))[ \t]*+(?::(?!\S)|->)", re.M)
_BY_NETWORKX = re.compile(r"\A#.*\n# GMT .*\n#")


def _rows(text: str, most: int | None = None) -> list[Row]:
    if _ARROW.match(re.sub(r"\A(?:\s*+#.*+)*+\s*+", "", text[:100_000])):
        delimiter, text = " ", re.sub(r",(?![^()\n]*+\))", " ", _ARROW.sub(r"\1 ", text))
    else:
        delimiter, text = find_delimiter(text)
        delimiter = (
            delimiter if delimiter in text else "," if "," in text and "(" not in text else " "
        )
    return sample(text, delimiter) if most else list(rows_of(text, delimiter))


def is_adjacency(text: str) -> bool:
    """Each node has one line. If all lines have three cells, they could be weighted links too."""
    if _BY_NETWORKX.match(text):
        return True
    rows = [row.cells for row in _rows(text, SAMPLE)]
    widths = {len(cells) for cells in rows}
    if len({cells[0] for cells in rows}) < len(rows) or len(rows) < 2:
        return False
    if len(_ARROW.findall(text[:100_000])) >= len(rows):
        return True
    if widths in ({1}, {2}) or (
        len(widths) == 1 and len(rows) == SAMPLE and not _may_be_mutual(rows)
    ):
        return False
    lists = {row.cells[0]: row.cells[1:] for row in _rows(text)}
    if not all(node in lists for nodes in lists.values() for node in nodes):
        return False
    if len(widths) > 1:
        return True
    if is_mutual := all(
        one in lists[other] and one != other for one in lists for other in lists[one]
    ):
        guess("an adjacency list", "a table with a link on each line", "--format table")
    return is_mutual


def _may_be_mutual(rows: list[list[str]]) -> bool:
    lists = {cells[0]: cells[1:] for cells in rows}
    return all(one in lists.get(other, [one]) for one in lists for other in lists[one])


def parse(text: str, options: Options) -> GraphBuilder:
    builder = GraphBuilder()
    for line, (node, *neighbours) in _rows(text):
        if node not in builder.nodes:
            builder.add_node(node, {}, line)
        for neighbour in filter(None, neighbours):
            builder.add_link(node, neighbour, {}, line)
    builder.add_missing_nodes()
    builder.directed = options.directed
    if not options.directed:
        builder.merge_opposites()
    builder.convert_integer_names()
    return builder
