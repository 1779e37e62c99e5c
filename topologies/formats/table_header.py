"""Tells from a header's words, and from the cells below it, which columns are a link's ends."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, product

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.topologies.errors import guess, quoted
from treecast.topologies.metrics import METRICS
from treecast.topologies.naming import folded

Ends = tuple[int, int]
_Cells = Sequence[str]

_SIDES = (  # that mark a header by themselves
    ("source src from origin orig", "target destination dest dst tgt to"),
    ("u", "v"),
    ("tail", "head"),
    ("start", "end"),
    ("local", "remote peer neighbor neighbour"),
    ("node1 switch1", "node2 switch2"),
    ("nodea switcha", "nodeb nodez switchb"),
)
_WEAK_SIDES = (
    ("a", "b z"),
    ("1", "2"),
    ("i", "j"),
    ("x", "y"),
    ("left", "right"),
    ("parent", "child"),
)
_NODE_WORDS = re.compile(
    "hostname|endpoint|datapath|location|switch|router|device|system|vertex|node|dpid|host|site|"
    "city|side|name|end|pop|dev|sys|sw|id"
)
_NEVER = re.compile(
    r"(?:(?:in|out|of)?ports?|interface|iface|intf|int|if|eth|nic|vlan|queue|slot)"
    r"(?:no|nr|num|number|index|idx|x|\d)?"
    r"|lat|latitude|lon|lng|long|longitude|x|y|time|date|type|kind|role|label"
)
_VALUES = re.compile(
    "cost|weight|delay|laten|jitter|loss|^bw|bandw|capac|speed|rate$|dist|length|metric|price|km$"
)
_OF_THE_LINK = re.compile(
    r"(?:link|edge|cable|circuit|row|line|arc)?(?:id|name|no|nr|num|number|index|key|label|type|)"
    r"|unnamed\d*|status|state|description|comment|notes?"
)


def column_name(cell: str) -> str:
    """Return ``delay_ms`` for ``Delay (ms)``. A cost keeps its name, whatever its unit."""
    if priced := re.fullmatch(r"(cost|weight)\s*[(\[].*", cell, re.I):
        return priced[1].lower()
    return re.sub(r"[\s()\[\]]+", "_", cell.lower()).strip("_")


def _subjects(name: str, sides: str) -> Iterator[str]:
    """Yield what is left of the name without a side's word: ``port`` for ``srcport``."""
    for side in sides.split():
        for found in re.finditer(side, name):
            yield _NODE_WORDS.sub("", name[: found.start()] + name[found.end() :])


def _pairs(header: _Cells, sides: Sequence[tuple[str, str]]) -> dict[Ends, str]:
    """Return the columns that say the same of opposite ends, and what that is."""
    names = [folded(cell)[:40] for cell in header[:50]]
    pairs: dict[Ends, str] = {}
    for near, far in sides:
        these, those = (
            [(n, s) for n, name in enumerate(names) for s in _subjects(name, w)]
            for w in (near, far)
        )
        for (one, subject), (other, same) in product(these, those):
            usable = not (_NEVER.fullmatch(subject) or _VALUES.search(subject))
            if one != other and subject == same and usable and (len(near) > 1 or not subject):
                pairs.setdefault((one, other), subject)
    return pairs


def names_ends(header: _Cells, below: Sequence[_Cells] = ()) -> bool:
    """Tell whether the words alone make this a header. ``router1,router2`` may be a link."""
    if _pairs(header, _SIDES):
        return True
    for one, _ in _pairs(header, _WEAK_SIDES):
        if (word := _NODE_WORDS.search(folded(header[one]))) and below:
            return not any(word[0] in folded(cell) for row in below for cell in row)
    return False


def find_ends(header: _Cells, rows: Sequence[_Cells], asked: tuple[str, str] | None) -> Ends:
    if asked:
        return _asked(header, asked)
    named = _pairs(header, _SIDES)
    pairs = (
        [ends for ends in named if not named[ends]] or [*_pairs(header, _WEAK_SIDES)] or [*named]
    )
    if pairs:
        for rival in pairs[1:]:
            if {*rival}.isdisjoint(pairs[0]) and not _is_same_network(rows, pairs[0], rival):
                one, other = (_flag(header, ends) for ends in (pairs[0], rival))
                raise InvalidInput(
                    f"two pairs of columns may be the links' ends: give {one} or {other}"
                )
        return pairs[0]
    return _by_cells(header, rows)


def _by_cells(header: _Cells, rows: Sequence[_Cells]) -> Ends:
    """The ends are two columns that could be, and best those that have nodes in common."""

    def could_be(cell: str) -> bool:
        name = folded(cell)
        words = [
            _NODE_WORDS.sub("", folded(word))
            for word in (cell, *re.split(r"[\W_]+|(?=[A-Z])", cell))
        ]
        is_value = column_name(cell) in METRICS or _VALUES.search(name)
        return not (is_value or _OF_THE_LINK.fullmatch(name) or any(map(_NEVER.fullmatch, words)))

    columns = [number for number, cell in enumerate(header[:50]) if could_be(cell)]
    if len(columns) < 2:
        raise InvalidInput(
            "no two columns look like a link's nodes: name them 'source' and 'target', "
            "or give --columns NAME,NAME"
        )
    cells = {n: {row[n] for row in rows if n < len(row)} for n in columns}
    pairs = list(combinations(columns, 2))
    pairs = [ends for ends in pairs if cells[ends[0]] & cells[ends[1]]] or pairs
    if pairs[1:]:
        taken, other = (
            f"links from {quoted(header[a])} to {quoted(header[b])}" for a, b in pairs[:2]
        )
        guess(taken, other, _flag(header, pairs[1]))
    return pairs[0]


def _is_same_network(rows: Sequence[_Cells], one: Ends, other: Ends) -> bool:
    whole = (row for row in rows if len(row) > max(*one, *other))
    same = {(row[a], row[b]) for row in whole for a, b in zip(one, other, strict=True)}
    return len(same) == len({a for a, _ in same}) == len({b for _, b in same})


def _flag(header: _Cells, ends: Ends) -> str:
    return "--columns " + quoted(",".join(header[end] for end in ends))


def _asked(header: _Cells, asked: tuple[str, str]) -> Ends:
    names = list(map(folded, header))

    def position(word: str) -> int:
        if word.isdecimal() and 0 < int(word[:9]) <= len(header):
            return int(word) - 1
        if folded(word) not in names:
            known = f"there are: {', '.join(header[:20])}"
            raise InvalidInput(
                f"there is no column {quoted(word)} ({known}){suggestion(word, header)}"
            )
        return names.index(folded(word))

    source, target = map(position, asked)
    if source == target:
        raise InvalidInput("--columns names one column twice")
    return source, target
