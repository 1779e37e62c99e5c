"""Adjacency matrices, with or without names. A cell is a link's weight; 0 or nothing is no link."""

import math
from typing import NamedTuple

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import at, guess, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.formats.table import NO_VALUE
from treecast.topologies.formats.table_header import names_ends
from treecast.topologies.formats.table_layout import find_delimiter, sample
from treecast.topologies.formats.table_rows import Row, rows_of
from treecast.topologies.numerals import cell_number, evident_marks, readings

_NO_LINK = NO_VALUE | {"x", "∞"}


class _Square(NamedTuple):
    names: list[str] | None
    rows: list[Row]


def _square(text: str) -> _Square | None:
    delimiter, text = find_delimiter(text)
    width = max((len(row.cells) for row in sample(text, delimiter)), default=0)
    if text.count("\n") > 3 * width + 20:
        return None
    rows = list(rows_of(text, delimiter))
    if rows[1:] and rows[0].cells in ([str(len(rows) - 1)], [str(len(rows) - 1)] * 2) and width > 2:
        rows = rows[1:]
    first, body = rows[0].cells if rows else [], rows[1:]
    for names in (first[1:], first):
        # A symmetric matrix without names also has its first row in its first column.
        labels = [row.cells[0] for row in body]
        is_same = list(map(str.casefold, names)) == list(map(str.casefold, labels))
        is_labelled = is_same and len({*labels}) == len(labels) > 1
        if is_labelled and (names is first or _is_corner(first, body)):
            return _Square(labels, [Row(row.line, row.cells[1:]) for row in body])
    if len(rows) == width > 1:
        return _Square(None, rows)
    is_named = len(body) == len(first) == width > 2 and not (
        any(map(readings, first)) or names_ends(first)
    )
    return _Square(first, body) if is_named else None


def _is_corner(first: list[str], body: list[Row]) -> bool:
    """Tell whether the first cell stands between two lists of names, and not on a diagonal."""
    corner, *names = first
    if not all(map(readings, names)) or not _is_nothing(corner):
        return True
    from_0_or_1 = ({*map(str, range(start, start + len(names)))} for start in (0, 1))
    return not readings(corner) and (_cell(body, 0, 1) != corner or {*names} in from_0_or_1)


def _is_nothing(cell: str) -> bool:
    return cell.lower() in _NO_LINK or {*readings(cell).values()} in ({0}, {math.inf})


def _cell(rows: list[Row], row: int, column: int) -> str:
    return "".join(rows[row].cells[column : column + 1])


def is_matrix(text: str) -> bool:
    """A square of two or three rows could be a list of links too, so that is said."""
    if (square := _square(text)) is None:
        return False
    rows, size = square.rows, range(len(square.rows))
    if not all(_is_nothing(_cell(rows, n, n)) for n in size):
        return False
    if not all(readings(cell) or _is_nothing(cell) for row in rows[:5] for cell in row.cells):
        return False
    if square.names or len(rows) > 3:
        return True
    if all(_cell(rows, a, b) == _cell(rows, b, a) for a in size for b in size):
        guess("a matrix", "a list of links", "--format table")
        return True
    guess("a list of links", "a matrix", "--format matrix")
    return False


def parse(text: str, options: Options) -> GraphBuilder:
    if (square := _square(text)) is None:
        raise InvalidInput("a matrix needs as many rows as columns, with the same names if any")
    builder, size = GraphBuilder(), len(square.rows)
    names = square.names or [str(number) for number in range(size)]
    for name, row in zip(names, square.rows, strict=True):
        builder.add_node(name, {}, row.line)
    marks = evident_marks({cell for row in square.rows for cell in row.cells})
    mark = options.decimal or (marks.pop() if len(marks) == 1 else None if ";" in text else ".")
    for name, row in zip(names, square.rows, strict=True):
        with at(row.line):
            if len(row.cells) > size:
                raise InvalidInput(f"{len(row.cells)} values, but there are {size} rows")
            for other, cell in zip(names, row.cells, strict=False):
                if cell != "0" and other != name and not _is_nothing(cell):
                    if (weight := cell_number(cell, mark)) is None:
                        raise InvalidInput(f"a weight must be a number, not {quoted(cell)}")
                    builder.add_link(name, other, {"weight": weight}, row.line)

    position = {name: number for number, name in enumerate(names)}
    upward = [position[str(link.source)] < position[str(link.target)] for link in builder.links]
    pairs = {link[:2] for link in builder.links}
    if options.directed or (len({*upward}) > 1 and any((b, a) not in pairs for a, b in pairs)):
        builder.directed = True
    else:
        builder.merge_opposites()
    builder.convert_integer_names()
    builder.description = "a matrix of weights" + ", with nodes from 0" * (not square.names)
    return builder
