"""What the controller needs of a place to keep its state."""

from collections.abc import Mapping
from typing import Protocol

FORMAT = 1  # of the records; docs/operating.md describes it
HISTORY = "history/"  # starts the keys of records that are kept apart, and that may be lost


class Store(Protocol):
    """Records by key. Its calls block, and never overlap."""

    def read(self) -> dict[str, str]:
        """Return every record, or raise ``StartupError`` if any is damaged or too new."""

    def write(self, changes: Mapping[str, str | None]) -> None:
        """Make the changes durable, or raise ``Unavailable``. ``None`` deletes a record.

        Should changes that raised prove to have been made, the store has its user start afresh.
        """

    def close(self) -> None: ...
