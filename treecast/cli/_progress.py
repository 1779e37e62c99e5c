"""A progress bar, which only a terminal shows."""

import sys
from typing import Any, Self

from treecast.cli._text import printable


class Bar:
    def __init__(self, total: float) -> None:
        self._display: Any = None
        if sys.stderr and sys.stderr.isatty():
            from rich import console, progress

            self._display = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                refresh_per_second=4,
            )
            self._task = self._display.add_task("", total=total)

    @property
    def is_shown(self) -> bool:
        return self._display is not None

    def __enter__(self) -> Self:
        if self._display:
            self._display.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._display:
            self._display.stop()

    def show(self, done: float, description: str | None = None) -> None:
        if self._display:
            text = None if description is None else printable(description)
            self._display.update(self._task, completed=done, description=text)
