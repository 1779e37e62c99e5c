"""Numbers in text, as programs write them and as spreadsheets do."""

import re
import unicodedata
from collections.abc import Iterable

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import quoted

Number = int | float

_PLAIN = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|inf|infinity|nan)", re.I | re.A)
_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")
_CURRENCY = re.compile(r"^[$€£¥]\s?|\s?[$€£¥]$")
_WIDE = re.compile("[\uff01-\uff5e]+")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[\s'\u2019]\d{3})++(?:[.,]\d*)?")
_WITH_UNIT = re.compile(r"([\d.,]{1,30}(?:e[+-]?\d{1,3})?) ?([a-zµμ/]{1,8})", re.I)
_UNITS = {  # by the metrics that take them
    "delay|latency|jitter|rtt": {"s": 1e3, "sec": 1e3, "ms": 1, "msec": 1, "ns": 1e-6}
    | dict.fromkeys(("us", "usec", "µs", "μs"), 1e-3),
    "bw|bandwidth|capacity|speed|rate": {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3, "t": 1e6},
    "length|dist": {"m": 1e-3, "km": 1, "mi": 1.609344},
}
_GROUPED = {  # by decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})++(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})++(?:,\d*)?"),
}


def plain_number(text: str) -> Number | None:
    """Return the value of a number such as ``12``, ``-0.5`` or ``1e3``, and else ``None``."""
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _PLAIN.fullmatch(text) else None


def number_if_any(value: object) -> object:
    """Return a number that was saved as text as that number, and anything else as it is."""
    number = plain_number(value.strip()) if isinstance(value, str) else None
    return value if number is None else number


def required_number(text: str, what: str) -> Number:
    value = plain_number(text)
    if value is None:
        hint = " (the decimal mark is a point)" if "," in text else ""
        raise InvalidInput(f"{what} must be a number, not {quoted(text)}{hint}")
    return value


def readings(cell: str) -> dict[str, Number]:
    """Return a cell's value under each decimal mark that makes a number of it."""
    if _WHOLE.fullmatch(cell):
        return dict.fromkeys(".,", int(cell))
    text = _CURRENCY.sub("", _narrow(cell).replace("\u2212", "-"))
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if _SPACED.fullmatch(text):
        text = re.sub(r"[\s'\u2019]", "", text)
    values = {}
    for mark, other in (".,", ",."):
        digits = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and (value := plain_number(digits.replace(mark, "."))) is not None:
            values[mark] = value / 100 if percent else value
    return values


def _narrow(cell: str) -> str:
    """Return East Asian full-width digits and signs as plain ones."""
    return _WIDE.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)


def evident_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that cells such as ``2,5``, with only one reading, give away."""
    marks: set[str] = set()
    for cell in cells:
        if not cell.isdigit() and len(values := readings(cell)) == 1:
            marks.update(values)
    return marks


def cell_number(cell: str, mark: str | None) -> Number | None:
    """Return a cell's value, or ``None`` for text. ``mark`` settles cells such as ``1,234``."""
    values = readings(cell)
    if mark in values:
        return values[str(mark)]
    if len(values) == 2 and ("." in cell or "," in cell):
        raise InvalidInput(
            f"{quoted(cell)} may be {values['.']} or {values[',']}: "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    return next(iter(values.values()), None)


def with_unit(text: str, metric: str) -> Number | None:
    """Return the value of ``5ms`` or ``1 Gbps``, in the unit that ends the metric's name.

    If none does, that is milliseconds, Mbit/s or kilometres.
    """
    if (found := _WITH_UNIT.fullmatch(text.strip())) is None:
        return None
    values = readings(found[1])
    amount = values.get(".", values.get(","))
    unit = re.sub(r"(?:bits?/s|b/s|bps|bit|b)$", "", found[2]).lower()
    own = re.sub("bps$", "", re.split(r"[\W_]+", metric.lower())[-1]) or "none"
    for names, units in _UNITS.items():
        if amount is not None and unit in units and re.search(names, metric.lower()):
            if "," in found[1] and len(values) == 2:
                return None  # 1,234
            value = float(f"{amount * units[unit] / units.get(own, 1):.15g}")
            return int(value) if value.is_integer() else value
    return None
