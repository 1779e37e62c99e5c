"""Formats messages, numbers and tables for a terminal."""

import sys
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

_PIPE_WIDTH = 100_000  # nothing is wrapped for a file or another program


def printable(text: object) -> str:
    """Return text with its control characters spelt out, so that none can drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def say(message: str) -> None:
    """Write to standard error, if that can be done."""
    if sys.stderr:
        with suppress(OSError):
            print("treecast:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def number(value: float) -> str:
    """Return a whole number in full, and any other to six digits."""
    return f"{value:.0f}" if 1e5 <= value < 1e15 else f"{value:.6g}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text: Collection[int]
) -> None:
    """Print columns of numbers, and of ``text`` at those positions. No cell is read as markup."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for column, name in enumerate(header):
        table.add_column(
            Text(printable(name)),
            justify="left" if column in text else "right",
            overflow="fold",
            no_wrap=column not in text,
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout and sys.stdout.isatty() else _PIPE_WIDTH)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))
