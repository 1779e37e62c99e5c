"""What the caller has said about a file that does not say it itself."""

from typing import NamedTuple


class Options(NamedTuple):
    name: str = ""  # of the file
    decimal: str | None = None
    directed: bool = False
    columns: tuple[str, str] | None = None  # of a link's ends, by name or by number from 1
    is_sure: bool = False  # of the format
