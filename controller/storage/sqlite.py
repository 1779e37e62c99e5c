"""State in one SQLite file."""

import fcntl
import os
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from treecast.controller.model.errors import StartupError, StorageFull, Unavailable
from treecast.controller.storage.store import FORMAT, HISTORY

_APPLICATION_ID = 0x7C57_0001
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, crc INTEGER NOT NULL);
    COMMIT;
"""
_HISTORY = "CREATE TABLE IF NOT EXISTS history (key TEXT PRIMARY KEY, value TEXT NOT NULL)"


class InUse(StartupError):
    """A controller has the state file."""


def _crc(key: str, value: str) -> int:
    """SQLite checks its own structure, but not the bytes in a row."""
    return zlib.crc32(f"{key}\0{value}".encode())


class SqliteStore:
    """Uses a rollback journal, so that whenever the controller is idle the file alone is whole.

    A ``guest`` only reads a file that is there, and may do so while a controller has it.
    """

    def __init__(self, path: Path, guest: bool = False) -> None:
        self._path, self._guest = path, guest
        try:
            if path.exists() and not path.is_file():
                raise StartupError(f"state file {path} is not a regular file")
            if not guest:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY if guest else os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise StartupError(f"state file {path}: {error.strerror}") from None
        try:
            if not guest:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(self._lock)
            raise InUse(
                f"state file {path} is in use by another controller; set TREECAST_STATE to another"
            ) from None
        self._db = sqlite3.connect(path.resolve(), check_same_thread=False)
        try:
            self._prepare()
        except StartupError:
            self.close()
            raise

    def read(self) -> dict[str, str]:
        try:
            rows = self._db.execute("SELECT key, value, crc FROM records ORDER BY key").fetchall()
        except (sqlite3.Error, UnicodeError) as error:
            raise self._damaged(str(error)) from None
        for key, value, crc in rows:
            if not (isinstance(key, str) and isinstance(value, str) and crc == _crc(key, value)):
                raise self._damaged(f"the record {key!r:.60} fails its checksum")
        return {key: value for key, value, _ in rows}

    def read_history(self) -> dict[str, str]:
        with suppress(sqlite3.Error, UnicodeError):  # there is no table until the first event
            return {str(k): str(v) for k, v in self._db.execute("SELECT key, value FROM history")}
        return {}

    def write(self, changes: Mapping[str, str | None]) -> None:
        try:
            with self._db:
                if any(key.startswith(HISTORY) for key in changes):
                    self._db.execute(_HISTORY)
                for key, value in changes.items():
                    if key.startswith(HISTORY):
                        self._db.execute("DELETE FROM history WHERE key = ?", (key,))
                        if value is not None:
                            self._db.execute("INSERT INTO history VALUES (?, ?)", (key, value))
                    elif value is None:
                        self._db.execute("DELETE FROM records WHERE key = ?", (key,))
                    else:
                        row = key, value, _crc(key, value)
                        self._db.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", row)
        except sqlite3.Error as error:
            full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
            kind = StorageFull if full else Unavailable
            raise kind(f"the state file cannot be written, so nothing changed: {error}") from None

    def replace(self, records: Mapping[str, str]) -> None:
        self.write({**dict.fromkeys(self.read()), **records})

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()
        os.close(self._lock)

    def _prepare(self) -> None:
        try:
            self._db.execute("PRAGMA synchronous = FULL")
            [owner] = self._db.execute("PRAGMA application_id").fetchone()  # ends a crashed write
            if os.fstat(self._lock).st_size == 0:
                if self._guest:
                    raise StartupError(f"state file {self._path} is empty")
                self._db.executescript(_SCHEMA)
            elif owner != _APPLICATION_ID:
                raise self._refusal("is not one of Treecast's")
            [version] = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise self._refusal(f"has format {version}, from a newer Treecast than this one")
            [verdict] = self._db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok" or version < 1:
                raise self._damaged(" ".join(str(verdict).split()))
            self._db.execute("PRAGMA journal_mode = TRUNCATE")  # a sync less than deleting it
        except sqlite3.OperationalError as error:
            raise self._refusal(f"cannot be used ({error})") from None
        except (sqlite3.Error, UnicodeError) as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, detail: str) -> StartupError:
        return self._refusal(f"is damaged ({detail})")

    def _refusal(self, fault: str) -> StartupError:
        return StartupError(
            f"state file {self._path} {fault}. It has been left as it is; to start afresh, "
            "move it away or set TREECAST_STATE to another"
        )
