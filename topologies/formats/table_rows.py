"""Splits the text of a table into cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import error_at
from treecast.topologies.limits import MAX_COLUMNS

COMMENT = re.compile(r"\s*+(?:#|%|//)")
_WORD = re.compile(r'"([^"]*+)"|(\([^()]*+\)|\S+)')  # NetworkX writes a tuple with its spaces
_NOT_PLAIN = re.compile(r'["#%(/\x0b\x0c]|\n\s')


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without the empty ones at the end


def rows_of(text: str, delimiter: str) -> Iterator[Row]:
    """Yield every row that is neither blank nor a comment."""
    names = _names_with_hashes(text, delimiter)

    def is_comment(line: str) -> bool:
        cells = line.split(delimiter.strip() or None, 2) if names and "#" in line else ()
        if len(cells) > 1 and re.fullmatch(r"#\w.*", first := cells[0].strip()):
            return first not in names and cells[1].strip() not in names
        return bool(COMMENT.match(line))

    lines = ("" if is_comment(line) else line for line in io.StringIO(text))
    rows: Iterator[tuple[int, list[str]]]
    if delimiter == " ":
        rows = ((number, _words(line, names)) for number, line in enumerate(lines, 1))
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


def _names_with_hashes(text: str, delimiter: str) -> set[str]:
    """Return the cells such as ``#1`` that come after another, and so start no comment."""
    if "#" not in text:
        return set()
    if delimiter == " ":
        return set(re.findall(r"^[ \t]*+(?!#\s)\S++[ \t]++(#\S+)", text, re.M))
    mark = re.escape(delimiter)
    return {name.strip() for name in re.findall(rf'{mark} *+"?(#[^\s{mark}"][^\n{mark}"]*+)', text)}


def _words(line: str, names: set[str]) -> list[str]:
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    if "#" not in line:
        return words
    plain = (n for n, word in enumerate(words) if n and word[:1] == "#" and word not in names)
    return words[: next(plain, None)]


def plain_columns(text: str, delimiter: str, width: int) -> list[list[str]] | None:
    """Return the columns, at the speed of C, if each line is just so many simple cells."""
    if not text.isascii() or text[:1].isspace() or _NOT_PLAIN.search(text := text.rstrip()):
        return None
    lines = text.count("\n") + 1
    if delimiter == " ":
        cells = text.replace("\n", " \0 ").split()
    else:
        cells = text.replace("\n", f"{delimiter}\0{delimiter}").split(delimiter)
    if len(cells) != lines * (width + 1) - 1 or cells[width :: width + 1].count("\0") != lines - 1:
        return None
    columns = [cells[column :: width + 1] for column in range(width)]
    if delimiter != " " and (" " in text or "\t" in text):
        return [list(map(str.strip, column)) for column in columns]
    return columns
