"""Finds the table in a list of links: its delimiter, its header and its first row."""

import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import at, error_at, guess, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.formats.table_header import Ends, column_name, find_ends, names_ends
from treecast.topologies.formats.table_rows import COMMENT, Row, plain_columns, rows_of
from treecast.topologies.limits import MAX_LINKS, check_size
from treecast.topologies.metrics import METRICS
from treecast.topologies.numerals import readings

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the likelier one is to be part of a value, the later
SAMPLE = 200  # rows
_HEAD = 200_000  # characters, from which the layout is told
_FILLED = re.compile(r"^[ \t,;]*+[^\s#%,;]", re.M)
_MAYBE_EMPTY = re.compile(r"\n(?=[ \t,;]*+[\s#%/])")
_HINT = re.compile(r'\s*"?sep=(.)"?[,;]*$', re.I | re.M)  # Excel's way to name the delimiter
_TOTAL = re.compile(r"(?:grand )?(?:totals?|totale|sum|summe|gesamt|somme|suma):?", re.I)


class Table(NamedTuple):
    delimiter: str
    header: list[str]
    has_header: bool
    ends: Ends  # the columns of a link's two nodes
    names: dict[int, str]  # of the other columns
    columns: list[list[str]]
    lines: list[int]  # of the rows


def find_delimiter(text: str) -> tuple[str, str]:
    """Return the delimiter, and the text without a line that names it."""
    if hint := _HINT.match(text):
        return hint[1], "\n" * hint[0].count("\n") + text[hint.end() :]
    best = max(_DELIMITERS, key=lambda candidate: _delimiter_score(text, candidate))
    if best == "," and not _delimiter_score(text, best)[1]:  # the commas may be in the names
        by_commas, by_spaces = (_is_linked(sample(text, each)) for each in ", ")
        best = " " if (by_spaces and not by_commas) or text.lstrip().startswith("(") else best
    return best, text


def sample(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InvalidInput):
        for row in islice(rows_of(text[:_HEAD], delimiter), SAMPLE):
            rows.append(row)
    return rows


def find_table(text: str, options: Options) -> Table:
    delimiter, text = find_delimiter(text)
    cut = len(text) if len(text) <= _HEAD or '"' in text[:_HEAD] else _after_sample(text)
    head = text[: text.find("\n", _HEAD) + 1 or None]
    rows = sample(text, delimiter) if len(text) > _HEAD else list(rows_of(text, delimiter))
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    header, start = _find_header(text, _without_margin(rows[:SAMPLE], margin), delimiter, options)

    if text.count("\n") > MAX_LINKS:
        lines = text.strip()
        surely_filled = (
            lines.count("\n") + 1 - _MAYBE_EMPTY.subn("", lines)[1] - bool(COMMENT.match(lines))
        )
        check_size(surely_filled - start - 1, MAX_LINKS, "links")  # less a total
    width = len(header.cells) if header else len(rows[-1].cells) - margin
    rest = plain_columns(text[cut:], delimiter, margin + width) if 0 < cut < len(text) else None
    if len(text) > _HEAD:
        rows = list(rows_of(text[:cut] if rest else text, delimiter))
    rows = _without_margin(rows[start:], margin)
    if not rows:
        raise InvalidInput("the table has no links")
    table = _table(header, rows, delimiter, options)
    if rest:
        first, more = text.count("\n", 0, cut) + 1, len(rest[0])
        table.lines.extend(range(first, first + more))
        for column, cells in zip_longest(table.columns, rest[margin:]):
            column += cells or [""] * more
    _drop_other_rows(table, options)
    check_size(len(table.lines), MAX_LINKS, "links")
    _mention_hashes(head, table)
    return table


def _after_sample(text: str) -> int:
    """Return where the lines start that are past any title and header, or 0 if there are none."""
    lines = re.match(rf"(?:[^\n]*+\n){{{5 * SAMPLE}}}", text)
    return lines.end() if lines else 0


def _without_margin(rows: list[Row], margin: int) -> list[Row]:
    for row in (row for row in rows if any(row.cells[:margin])) if margin else ():
        raise error_at(row.line, "it has a cell to the left of the table")
    return [Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _find_header(
    text: str, rows: list[Row], delimiter: str, options: Options
) -> tuple[Row | None, int]:
    """Return the header, and the position of the first row after it."""
    by_name = options.columns and not all(map(str.isdecimal, options.columns))
    for position, row in enumerate(rows[:20] if by_name else ()):
        if {*map(column_name, options.columns or ())} & {*map(column_name, row.cells)}:
            return row, position + 1
    start = _start(rows, delimiter)
    if start < len(rows) and _is_header(rows[start], rows[start + 1 :], delimiter):
        return rows[start], start + 1
    first, second = ([*rows[n].cells] if n < len(rows) else [] for n in (start, start + 1))
    if len(first) == 2 < len(second) and all(map(str.isdecimal, first)):  # counts, or a fault
        listed = _FILLED.subn("", text)[1] - start - 1
        start += first[1] == str(listed)
    return _commented_header(text, delimiter), start


def _is_linked(rows: list[Row]) -> bool:
    """Tell whether the first two columns have a node in common."""
    pairs = [row.cells[:2] for row in rows if len(row.cells) > 1]
    return not {one for one, _ in pairs}.isdisjoint(other for _, other in pairs)


def _delimiter_score(text: str, delimiter: str) -> tuple[bool, int]:
    """Say whether a delimiter splits most rows, and whether it reveals a header."""
    rows = sample(text, delimiter)
    split = [row for row in rows if len(row.cells) > 1]
    most = bool(split) and (2 * len(split) > len(rows) or split[-1] is rows[-1])
    return most and 4 * len(split) >= len(rows), any(names_ends(row.cells) for row in split[:20])


def _start(rows: list[Row], delimiter: str) -> int:
    """Return the position of the header or else of the first link, past any title."""
    widths = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1)
    if not widths:
        line = rows[0].line if rows else 1
        raise error_at(line, "this is no known format, and no list of links with two nodes a line")
    usual = widths.most_common(1)[0][0]
    for position, row in enumerate(rows[:20]):
        if names_ends(row.cells) and _is_header(row, rows[position + 1 :], delimiter):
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
    names_a_metric = any(column_name(cell) in METRICS for cell in row.cells[2:])
    if delimiter == " " and below and len(row.cells) > max(len(r.cells) for r in below) + 1:
        return False  # a sentence
    if names_ends(row.cells, [other.cells for other in below]):
        return names_a_metric or not _recurs(row, below) or _has_words_over_numbers(row, below)
    if below and names_ends(below[0].cells):
        return False
    return names_a_metric or (delimiter != " " and _is_heading(row, below))


def _has_words_over_numbers(row: Row, below: list[Row]) -> bool:
    return len(row.cells) > 2 and any(readings(other.cells[-1]) for other in below)


def _commented_header(text: str, delimiter: str) -> Row | None:
    for number, line in enumerate(islice(io.StringIO(text[:_HEAD]), SAMPLE), 1):
        if comment := COMMENT.match(line):
            words = line[comment.end() :]
            cells = [cell.strip() for cell in words.split(delimiter.strip() or None)]
            if names_ends(cells[:2]) and all(len(cell.split()) == 1 for cell in cells[:2]):
                return Row(number, cells)
        elif line.strip():
            break
    return None


def _implied_header(rows: list[Row], options: Options) -> list[str]:
    if options.columns:
        width = max(len(row.cells) for row in rows)
        values = iter(["weight"] if width == 3 else ())
        numbers = map(str, range(1, width + 1))
        return [
            f"column{n}" if n in options.columns else next(values, f"column{n}") for n in numbers
        ]
    for row in rows:
        if len(row.cells) > 3:
            raise error_at(
                row.line,
                f"{len(row.cells)} fields, and no header that names them: add a first line such as "
                "'source,target,cost,delay', or give --columns 1,2 or --format adjacency",
            )
        if min(len(row.cells), len(rows[0].cells)) == 2 and len(row.cells) != len(rows[0].cells):
            raise error_at(
                row.line,
                f"{len(row.cells)} fields, but line {rows[0].line} has {len(rows[0].cells)}",
            )
    return ["source", "target", "weight"][: max(len(row.cells) for row in rows)]


def _table(header: Row | None, rows: list[Row], delimiter: str, options: Options) -> Table:
    cells = header.cells if header else _implied_header(rows, options)
    with at(header.line if header else rows[0].line):
        ends = find_ends(cells, [row.cells for row in rows[:SAMPLE]], options.columns)
        names: dict[int, str] = {}
        for column, cell in enumerate(cells):
            if column not in ends and (name := column_name(cell)):
                if name in names.values():
                    raise InvalidInput(f"two columns are named {quoted(name)}")
                names[column] = name
    for row in (row for row in rows if len(row.cells) > len(cells)):
        hint = "; put quotes round a value with a comma in it" if delimiter == "," else ""
        raise error_at(row.line, f"{len(row.cells)} fields, but the table has {len(cells)}{hint}")
    columns = [
        list(column[1:]) for column in zip_longest(cells, *(r.cells for r in rows), fillvalue="")
    ]
    return Table(delimiter, cells, bool(header), ends, names, columns, [row.line for row in rows])


def _drop_other_rows(table: Table, options: Options) -> None:
    """Take out what is no link: blank rows, headers on later pages, a total, and counts."""
    sources, targets = (table.columns[end] for end in table.ends)
    unwanted = set()
    for odd in ("", *[table.header[table.ends[0]]] * table.has_header):
        for row in (n for n, cell in enumerate(sources) if cell == odd) if odd in sources else ():
            cells = [column[row] for column in table.columns]
            unwanted.update([row] if cells == table.header or not any(cells) else [])
    last = next((row for row in reversed(range(len(sources))) if row not in unwanted), 0)
    named = [cell for cell in (sources[last], targets[last]) if cell]
    if len(named) < 2 and _TOTAL.fullmatch("".join(named) or table.columns[0][last]):
        unwanted.add(last)
    if len(table.columns) == 2 and not (table.has_header or options.is_sure):
        nodes = {*sources[1:], *targets[1:]} if targets[0] == str(len(sources) - 1) else set()
        if nodes and sources[0] == str(len(nodes)):
            counts = (
                f"{sources[0]} nodes and {targets[0]} links, as line {table.lines[0]} counts them"
            )
            guess(counts, "a list in which that line is a link too", "--format table")
            unwanted.add(0)
    if len(unwanted) == len(sources):
        raise InvalidInput("the table has no links")
    lists: list[list[Any]] = [*table.columns, table.lines]
    for column in lists if unwanted else ():
        column[:] = [cell for row, cell in enumerate(column) if row not in unwanted]


def _mention_hashes(head: str, table: Table) -> None:
    """A comment that is like a link, but for its ``#``, was one that has been switched off."""
    delimiter, nodes = table.delimiter.strip() or None, None
    for number, line in enumerate(head.split("\n") if "#" in head else (), 1):
        cells = [cell.strip() for cell in line.split(delimiter)]
        if re.match(r"#\w", line) and len(cells) == len(table.columns) and table.ends == (0, 1):
            nodes = nodes or {*table.columns[0], *table.columns[1]}
            if cells[1] in nodes and nodes.isdisjoint((cells[0], cells[0][1:])):
                other = f"a link of the node {quoted(cells[0])}"
                guess(f"a table in which line {number} is a comment", other, "that name in quotes")
                return
