"""Finished trials on disk, so that an interrupted run goes on where it stopped."""

import json
from contextlib import suppress
from pathlib import Path

from experiments.table import Row


class Journal:
    """A line of JSON for each trial. A line that was cut short is passed over."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.done: dict[str, list[Row]] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):
                key, rows = json.loads(line)
                self.done[key] = rows

    def add(self, key: str, rows: list[Row]) -> None:
        self.done[key] = rows
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([key, rows]))  # the break first, in case the last was cut
