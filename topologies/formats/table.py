"""Lists of links: CSV as programs and spreadsheets save it, and plain edge lists."""

import ast
import re
from collections.abc import Hashable

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.draft import Attributes, Draft
from treecast.topologies.faults import fault, quoted
from treecast.topologies.formats.table_layout import Row, Table, find_table
from treecast.topologies.metrics import METRICS
from treecast.topologies.numerals import cell_number, evident_marks

_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_DICTIONARY_ROW = re.compile(r"^[ \t]*+([^\s,;#]++)[ \t,;]++([^\s,;]++)[ \t,;]++(\{.*)", re.M)
_MAX_DICTIONARY = 10_000  # characters


def parse(text: str, decimal: str | None = None) -> Draft:
    draft = Draft()
    if _DICTIONARY_ROW.match(re.sub(r"\A(?:\s*+#.*+)*+\s*+", "", text[:100_000])):
        _add_dictionary_rows(draft, text)
    else:
        _add_rows(draft, find_table(text), decimal)
    draft.declare_ends()
    _check_spelling(draft)
    draft.number_nodes()
    return draft


def _add_rows(draft: Draft, table: Table, decimal: str | None) -> None:
    mark = decimal or _decimal_mark(table)
    for row in table.rows:
        try:
            draft.add_link(*_ends(table, row), _values(table, row, mark), row.line)
        except InvalidInput as error:
            raise fault(row.line, error) from None


def _decimal_mark(table: Table) -> str | None:
    cells = {
        cell for row in table.rows for column, cell in enumerate(row.cells) if column in table.names
    }
    marks = evident_marks(cells)
    if not marks and table.delimiter != ";" and not any(re.search(r"\d,\d", c) for c in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _ends(table: Table, row: Row) -> tuple[str, str]:
    source, target = (row.cells[end] if end < len(row.cells) else "" for end in table.ends)
    if not source or not target:
        raise InvalidInput(f"a link needs two nodes, not {quoted(table.delimiter.join(row.cells))}")
    return source, target


def _values(table: Table, row: Row, mark: str | None) -> Attributes:
    if len(row.cells) > table.width:
        hint = "; put quotes round a value with a comma in it" if table.delimiter == "," else ""
        raise InvalidInput(f"{len(row.cells)} fields, but the table has {table.width}{hint}")
    values: Attributes = {}
    for column, cell in enumerate(row.cells):
        if column in table.names and cell.lower() not in _NO_VALUE:
            name, number = table.names[column], cell_number(cell, mark)
            if number is None and name in METRICS:
                raise InvalidInput(f"{name} must be a number, not {quoted(cell)}")
            values[name] = cell if number is None else number
    return values


def _add_dictionary_rows(draft: Draft, text: str) -> None:
    """Read lines such as ``0 1 {'cost': 3}``, which NetworkX writes."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        row = _DICTIONARY_ROW.match(line)
        attributes = _dictionary(row[3]) if row else None
        if not row or attributes is None:
            raise fault(number, f"expected \"node node {{'cost': 3}}\", not {quoted(line)}")
        draft.add_link(row[1], row[2], attributes, number)


def _dictionary(text: str) -> Attributes | None:
    try:
        value = ast.literal_eval(text) if len(text) <= _MAX_DICTIONARY else None
    except (SyntaxError, ValueError, TypeError, OverflowError, MemoryError, RecursionError):
        return None
    return {str(name): item for name, item in value.items()} if isinstance(value, dict) else None


def _check_spelling(draft: Draft) -> None:
    """Refuse ``Paris`` beside ``PARIS``: a slip would silently cut the network in two."""
    first: dict[str, tuple[Hashable, object]] = {}
    for link in draft.links:
        for end in (link.source, link.target):
            other, line = first.setdefault(str(end).casefold(), (end, link.place))
            if other != end and len(str(end)) > 2:
                raise fault(
                    link.place,
                    f"{quoted(end)} and {quoted(other)} on line {line} differ only in letter case: "
                    "spell them alike if they are one node, or else rename one",
                )
