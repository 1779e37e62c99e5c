"""Lists of links: CSV as programs and spreadsheets save it, and plain edge lists."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Hashable

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder
from treecast.topologies.errors import GuessWarning, error_at, quoted
from treecast.topologies.formats.table_layout import Row, Table, find_table
from treecast.topologies.metrics import METRICS
from treecast.topologies.numerals import cell_number, evident_marks

_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_DICTIONARY_ROW = re.compile(r"^[ \t]*+([^\s,;#]++)[ \t,;]++([^\s,;]++)[ \t,;]++(\{.*)", re.M)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|totale|sum|summe|gesamt|somme|suma):?", re.I)
_WHOLE_NODE = re.compile(r"(-?[0-9]+)(?:\.00?)?")
_MAX_DICTIONARY = 10_000  # characters


def parse(text: str, decimal: str | None = None) -> GraphBuilder:
    builder = GraphBuilder()
    if _DICTIONARY_ROW.match(re.sub(r"\A(?:\s*+#.*+)*+\s*+", "", text[:100_000])):
        _add_dictionary_rows(builder, text)
    else:
        _add_rows(builder, find_table(text), decimal)
    builder.add_missing_nodes()
    _drop_zero_fractions(builder)
    _check_spelling(builder)
    builder.convert_integer_names()
    return builder


def _add_rows(builder: GraphBuilder, table: Table, decimal: str | None) -> None:
    mark = decimal or _decimal_mark(table)
    rows = table.rows[:-1] if _is_total(table, table.rows[-1]) else table.rows
    for row in rows:
        try:
            ends, values = _ends(table, row), _values(table, row, mark)
        except InvalidInput as error:
            raise error_at(row.line, error) from None
        builder.add_link(*ends, values, row.line)


def _is_total(table: Table, row: Row) -> bool:
    """Say whether this is a spreadsheet's row of sums, which names no link."""
    ends = "".join(row.cells[end] for end in table.ends if end < len(row.cells))
    named = [end for end in table.ends if end < len(row.cells) and row.cells[end]]
    return len(named) < 2 and bool(_TOTAL.fullmatch(ends or row.cells[0]))


def _drop_zero_fractions(builder: GraphBuilder) -> None:
    """Read node ``7.0`` as ``7`` if every node is a whole number, as from a column of floats."""
    wholes = {node: _WHOLE_NODE.fullmatch(str(node)) for node in builder.nodes}
    if all(wholes.values()) and any("." in str(node) for node in wholes):
        builder.rename({node: whole[1] for node, whole in wholes.items() if whole})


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


def _add_dictionary_rows(builder: GraphBuilder, text: str) -> None:
    """Read lines such as ``0 1 {'cost': 3}``, which NetworkX writes."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        row = _DICTIONARY_ROW.match(line)
        attributes = _dictionary(row[3]) if row else None
        if not row or attributes is None:
            raise error_at(number, f"expected \"node node {{'cost': 3}}\", not {quoted(line)}")
        builder.add_link(row[1], row[2], attributes, number)


def _dictionary(text: str) -> Attributes | None:
    try:
        value = ast.literal_eval(text) if len(text) <= _MAX_DICTIONARY else None
    except (SyntaxError, ValueError, TypeError, OverflowError, MemoryError, RecursionError):
        return None
    return {str(name): item for name, item in value.items()} if isinstance(value, dict) else None


def _check_spelling(builder: GraphBuilder) -> None:
    """Refuse ``Paris`` beside ``PARIS``: a slip would silently cut the network in two."""
    first: dict[str, Hashable] = {}
    for node in builder.nodes:
        plain = " ".join(unicodedata.normalize("NFKC", str(node)).casefold().split()).rstrip(".")
        if (other := first.setdefault(plain, node)) == node:
            continue
        line, earlier = (next(k.place for k in builder.links if n in k[:2]) for n in (node, other))
        how = "letter case" if str(node).lower() == str(other).lower() else "how they are typed"
        cause = f"{quoted(node)} and {quoted(other)} on line {earlier} differ only in {how}"
        if len(plain) > 1:
            raise error_at(
                line, f"{cause}: spell them alike if they are one node, or else rename one"
            )
        warnings.warn(f"line {line}: {cause}, and were read as two nodes", GuessWarning, 1)
