"""Finds the table in a list of links: its delimiter, its header and its first row."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import at, error_at, quoted
from treecast.topologies.limits import MAX_COLUMNS, MAX_LINKS, check_size
from treecast.topologies.metrics import METRICS
from treecast.topologies.naming import folded
from treecast.topologies.numerals import readings

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the likelier one is to be part of a value, the later
_SAMPLE = 200  # rows
_COMMENT = re.compile(r"\s*+(?:#|%|//)")
_FILLED = re.compile(r"^[ \t,;]*+[^\s#%,;]", re.M)
_WORD = re.compile(r'"([^"]*+)"|(\S+)')
_HINT = re.compile(r'\s*"?sep=(.)"?[,;]*$', re.I | re.M)  # Excel's way to name the delimiter
_END_NAMES = (  # with "node" or "id" before or after, or without
    ({"source", "src", "from", "origin"}, {"target", "destination", "dest", "dst", "to"}),
    ({"u"}, {"v"}),
    ({"tail"}, {"head"}),
    ({"start"}, {"end"}),
    ({"node1", "switch1"}, {"node2", "switch2"}),
    ({"nodea", "switcha"}, {"nodeb", "nodez", "switchb"}),
)


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without the empty ones at the end


class Table(NamedTuple):
    delimiter: str
    ends: tuple[int, int]  # the columns of a link's two nodes
    names: dict[int, str]  # of the other columns
    width: int
    rows: list[Row]


def find_table(text: str) -> Table:
    if text.count("\n") > MAX_LINKS:  # the first rows may be a title and a header
        check_size(sum(1 for _ in _FILLED.finditer(text)) - _SAMPLE, MAX_LINKS, "links")
    if hint := _HINT.match(text):
        delimiter, text = hint[1], "\n" * hint[0].count("\n") + text[hint.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _delimiter_score(text, candidate))
    rows = _all_rows(text, delimiter)
    start = _start(rows[:_SAMPLE], delimiter)
    if start < len(rows) and _is_header(rows[start], rows[start + 1 : _SAMPLE], delimiter):
        header, rows = rows[start], rows[start + 1 :]
        rows = [row for row in rows if row.cells != header.cells]  # repeated on each page
    else:
        rows = rows[start:]
        header = _commented_header(text, delimiter) or _implied_header(rows)
    if not rows:
        raise InvalidInput("the table has no links")
    return _table(header, rows, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield every row that is neither blank nor a comment."""
    lines = ("" if _COMMENT.match(line) else line for line in io.StringIO(text))
    rows: Iterator[tuple[int, list[str]]]
    if delimiter == " ":
        split = (_WORD.findall(line.partition(" #")[0]) for line in lines)
        rows = ((n, [a or b for a, b in words]) for n, words in enumerate(split, 1) if words)
    else:
        rows = _csv_rows(lines, delimiter)
    for line, cells in rows:
        if len(cells) > MAX_COLUMNS:
            raise error_at(line, f"more than the limit of {MAX_COLUMNS:,} columns")
        cells = [_trimmed(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _csv_rows(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == '"':
        raise InvalidInput("a quotation mark cannot be the delimiter")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n"):
                raise error_at(line, "a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise error_at(line, f"not valid CSV: {error}") from None


def _trimmed(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", cell)).strip()


def _all_rows(text: str, delimiter: str) -> list[Row]:
    rows = list(_rows(text, delimiter))
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _delimiter_score(text: str, delimiter: str) -> tuple[bool, int]:
    """Say whether a delimiter splits most rows, and whether it reveals a header."""
    sample: list[Row] = []
    with suppress(InvalidInput):
        for row in islice(_rows(text[:200_000], delimiter), _SAMPLE):
            sample.append(row)
    split = [row for row in sample if len(row.cells) > 1]
    most = bool(split) and (2 * len(split) > len(sample) or split[-1] is sample[-1])
    return most and 4 * len(split) >= len(sample), any(_named_ends(row) for row in split)


def _named_ends(row: Row) -> tuple[int, int] | None:
    names = [folded(cell) for cell in row.cells]
    bare = [re.sub(r"^(?:node|id)|(?:node|switch|id|name)+$", "", name[:40]) for name in names]
    for spelling in (names, bare):
        for pair in _END_NAMES:
            sources, targets = ([n for n, name in enumerate(spelling) if name in s] for s in pair)
            if sources and targets:
                return sources[0], targets[0]
    return None


def _start(rows: list[Row], delimiter: str) -> int:
    """Return the position of the header or else of the first link, past any title."""
    widths = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1)
    if not widths:
        line = rows[0].line if rows else 1
        raise error_at(line, "this is no known format, and no list of links with two nodes a line")
    usual = widths.most_common(1)[0][0]
    for position, row in enumerate(rows[:20]):
        if _named_ends(row) and _is_header(row, rows[position + 1 :], delimiter):
            return position
    for position, row in enumerate(rows):
        below = rows[position + 1 :]
        if _is_header(row, below, delimiter) and len(row.cells) >= usual:
            return position
        filled = len(row.cells) - row.cells.count("")
        fits = len(row.cells) == usual and not _is_heading(row, below)
        if fits or (filled > 1 and _recurs(row, below) and not _is_prose(row, usual)):
            return position
    return 0


def _is_prose(row: Row, usual: int) -> bool:
    return len(row.cells) > usual + 1


def _recurs(row: Row, below: list[Row]) -> bool:
    """Say whether one of the row's first two cells is a node further down."""
    nodes = {cell for other in below if other.cells != row.cells for cell in other.cells[:2]}
    return not nodes.isdisjoint(filter(None, row.cells[:2]))


def _is_heading(row: Row, below: list[Row]) -> bool:
    """Say whether the row is words above a column of numbers."""
    if any(map(readings, row.cells)) or _recurs(row, below):
        return False
    for column in range(len(row.cells)):
        cells = [other.cells[column] for other in below if column < len(other.cells)]
        if 2 * sum(bool(readings(cell)) for cell in cells) > len(cells):
            return True
    return False


def _is_header(row: Row, below: list[Row], delimiter: str) -> bool:
    if len(row.cells) < 2 or any(map(readings, row.cells[:3])):
        return False
    names_a_metric = any(_column_name(cell) in METRICS for cell in row.cells[2:])
    if delimiter == " " and below and len(row.cells) > max(len(r.cells) for r in below) + 1:
        return False  # a sentence
    if _named_ends(row):
        return names_a_metric or not _recurs(row, below) or _has_words_over_numbers(row, below)
    if below and _named_ends(below[0]):
        return False
    return names_a_metric or (delimiter != " " and _is_heading(row, below))


def _has_words_over_numbers(row: Row, below: list[Row]) -> bool:
    return len(row.cells) > 2 and any(readings(other.cells[-1]) for other in below)


def _commented_header(text: str, delimiter: str) -> Row | None:
    for number, line in enumerate(islice(io.StringIO(text[:200_000]), _SAMPLE), 1):
        if comment := _COMMENT.match(line):
            words = line[comment.end() :]
            cells = words.split() if delimiter == " " else words.split(delimiter)
            row = Row(number, [cell.strip() for cell in cells])
            if _named_ends(row) == (0, 1) and all(len(cell.split()) == 1 for cell in cells[:2]):
                return row
        elif line.strip():
            break
    return None


def _implied_header(rows: list[Row]) -> Row:
    for row in rows:
        if len(row.cells) > 3:
            raise error_at(
                row.line,
                f"{len(row.cells)} fields, and no header that names them: "
                "add a first line such as 'source,target,cost,delay'",
            )
        if min(len(row.cells), len(rows[0].cells)) == 2 and len(row.cells) != len(rows[0].cells):
            raise error_at(
                row.line,
                f"{len(row.cells)} fields, but line {rows[0].line} has {len(rows[0].cells)}",
            )
    return Row(0, ["source", "target", "weight"])


def _column_name(cell: str) -> str:
    """Return ``delay_ms`` for ``Delay (ms)``. A cost keeps its name, whatever its unit."""
    if priced := re.fullmatch(r"(cost|weight)\s*[(\[].*", cell, re.I):
        return priced[1].lower()
    return re.sub(r"[\s()\[\]]+", "_", cell.lower()).strip("_")


def _table(header: Row, rows: list[Row], delimiter: str) -> Table:
    ends = _named_ends(header) or _first_two(header)
    names: dict[int, str] = {}
    for column, cell in enumerate(header.cells):
        if column not in ends and (name := _column_name(cell)):
            if name in names.values():
                with at(header.line):
                    raise InvalidInput(f"two columns are named {quoted(name)}")
            names[column] = name
    return Table(delimiter, ends, names, len(header.cells), rows)


def _first_two(header: Row) -> tuple[int, int]:
    """Return the first two columns that are neither metrics nor row numbers."""
    columns = [
        column
        for column, cell in enumerate(header.cells)
        if _column_name(cell) not in (*METRICS, "", "id", "link", "edge", "index")
    ]
    if len(columns) < 2:
        raise error_at(header.line, "name the columns of a link's nodes 'source' and 'target'")
    return columns[0], columns[1]
