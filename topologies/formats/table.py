"""Lists of links: CSV as programs and spreadsheets save it, and plain edge lists."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from itertools import chain, repeat

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder, integer_names
from treecast.topologies.errors import GuessWarning, error_at, guess, quoted
from treecast.topologies.formats.options import Options
from treecast.topologies.formats.table_layout import SAMPLE, Table, find_table
from treecast.topologies.limits import check_counts
from treecast.topologies.metrics import METRICS
from treecast.topologies.numerals import cell_number, evident_marks, with_unit

NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_WHOLE_NODE = re.compile(r"(-?[0-9]+)(?:\.00?)?")
_SIMPLE_NUMBERS = re.compile(r"(?:-?[0-9]{1,15}(?:\.[0-9]++(?:e[-+][0-9]{2})?)?\n)*+")
_DELIMITER_NAMES = {" ": "spaces", "\t": "tabs", ",": "commas", ";": "semicolons"}


def parse(text: str, options: Options) -> GraphBuilder:
    table, builder = find_table(text, options), GraphBuilder()
    ends = [table.columns[end] for end in table.ends]
    for row in (column.index("") for column in ends if "" in column):
        cells = table.delimiter.join(column[row] for column in table.columns)
        raise error_at(table.lines[row], f"a link needs two nodes, not {quoted(cells)}")
    names = node_names(ends[0], ends[1], table.lines)
    builder.nodes = {name: {} for name in names.values()}
    sources, targets = (list(map(names.__getitem__, column)) for column in ends)
    builder.add_links(sources, targets, _attributes(table, options.decimal), table.lines)
    _set_directions(builder, table, options)

    source, target = (quoted(table.header[end]) for end in table.ends)
    which = f"from {source} to {target}" if table.has_header else "with no header"
    values = f", with {', '.join(table.names.values())}" * bool(table.names)
    between = _DELIMITER_NAMES.get(table.delimiter, quoted(table.delimiter))
    builder.description = f"a table of links {which}{values}, separated by {between}"
    return builder


def node_names(
    sources: list[str], targets: list[str], lines: list[int]
) -> dict[Hashable, Hashable]:
    """Return the node that each text stands for. ``7.0`` is 7 if every node is a whole number."""
    texts = dict.fromkeys(chain.from_iterable(zip(sources, targets, strict=True)))
    check_counts(len(texts), len(sources))
    if numbers := integer_names(texts):
        return numbers
    wholes = {text: whole[1] for text in texts if (whole := _WHOLE_NODE.fullmatch(text))}
    if len(wholes) == len(texts) and (numbers := integer_names(set(wholes.values()))):
        return {text: numbers[whole] for text, whole in wholes.items()}
    _check_spelling(texts, zip(sources, targets, lines, strict=True))
    return {text: text for text in texts}


def _attributes(table: Table, decimal: str | None) -> Iterable[Attributes]:
    """Plain numbers are read in one go. In other columns, each different cell is read once."""
    simple = {
        n for n in table.names if _SIMPLE_NUMBERS.fullmatch("\n".join(table.columns[n]) + "\n")
    }
    is_usual = table.delimiter != ";" and len(simple) == len(table.names)
    every = chain.from_iterable(table.columns[column] for column in table.names)
    mark = decimal or ("." if is_usual else _decimal_mark(table, set(every)))
    columns: list[list[object]] = []
    has_gaps = False
    for column, name in table.names.items():
        cells = table.columns[column]
        if column in simple and mark == ".":
            columns.append([float(cell) if "." in cell else int(cell) for cell in cells])
        else:
            values = {
                cell: _value(table, column, name, cell, mark) for cell in dict.fromkeys(cells)
            }
            has_gaps |= None in values.values()
            columns.append(list(map(values.__getitem__, cells)))
    names = list(table.names.values())
    if has_gaps:
        rows = (zip(names, row, strict=True) for row in zip(*columns, strict=True))
        return ({name: value for name, value in row if value is not None} for row in rows)
    if len(names) == 1:  # the usual case, which this makes twice as fast
        return [{name: value} for name in names for value in columns[0]]
    whole = zip(*columns, strict=True) if names else repeat((), len(table.lines))
    return map(dict, map(zip, repeat(names), whole))


def _value(table: Table, column: int, name: str, cell: str, mark: str | None) -> object:
    if cell.lower() in NO_VALUE:
        return None
    try:
        if (number := cell_number(cell, mark)) is None:
            number = with_unit(cell, name)
        if number is None and name in METRICS:
            raise InvalidInput(f"{name} must be a number, not {quoted(cell)}")
    except InvalidInput as error:
        raise error_at(table.lines[table.columns[column].index(cell)], error) from None
    return cell if number is None else number


def _decimal_mark(table: Table, cells: set[str]) -> str | None:
    marks = evident_marks(cells)
    if not marks and table.delimiter != ";" and not any(re.search(r"\d,\d", c) for c in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _set_directions(builder: GraphBuilder, table: Table, options: Options) -> None:
    """Gephi says in its column ``Type`` whether each link is directed."""
    for column in (n for n, name in table.names.items() if name == "type"):
        kinds = list(map(str.lower, table.columns[column]))
        if {"directed", "undirected", "mutual", ""} >= {*kinds} != {""}:
            one_way = ("directed", "") if options.directed else ("directed",)
            links = zip(builder.links, kinds, strict=True)
            builder.resolve_directions([link for link, kind in links if kind not in one_way])
            return
    builder.directed = options.directed
    if not (options.directed or options.is_sure) and _has_two_sides(builder):
        other = "a list of one-way links, as each is there both ways with different values"
        guess("a table of two-way links", other, "--directed")


def _has_two_sides(builder: GraphBuilder) -> bool:
    first = {
        (k.target, k.source): k.attributes for k in builder.links[:SAMPLE] if k.source != k.target
    }
    if first.keys().isdisjoint(link[:2] for link in builder.links[: 10 * SAMPLE]):
        return False
    back = {link[:2]: link.attributes for link in builder.links if link[:2] in first}
    differ = (first[ends].get(name) != back[ends].get(name) for ends in back for name in METRICS)
    return len(back) == len(first) > 2 and any(differ)


def _check_spelling(nodes: Iterable[str], links: Iterable[tuple[str, str, int]]) -> None:
    """Refuse ``Paris`` beside ``PARIS``: a slip would silently cut the network in two."""
    first: dict[str, str] = {}
    lines: dict[str, int] = {}
    for node in nodes:
        plain = " ".join(unicodedata.normalize("NFKC", node).casefold().split()).rstrip(".")
        if (other := first.setdefault(plain, node)) == node:
            continue
        for *ends, line in links:
            lines.update({end: line for end in ends if end not in lines})
        line, earlier = lines[node], lines[other]
        how = "letter case" if node.lower() == other.lower() else "how they are typed"
        cause = f"{quoted(node)} and {quoted(other)} on line {earlier} differ only in {how}"
        if len(plain) > 1:
            raise error_at(
                line, f"{cause}: spell them alike if they are one node, or else rename one"
            )
        warnings.warn(f"line {line}: {cause}, and were read as two nodes", GuessWarning, 1)
