"""State in etcd.

The records lie in a numbered folder, ``records/N/``, and the key ``format`` names the folder in
use. An import fills another and then changes that one key, which makes it whole or nothing.
"""

import gzip
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from treecast.controller.model.errors import StartupError, StorageFull, Unavailable
from treecast.controller.storage.etcd_client import EtcdClient, Json
from treecast.controller.storage.lease import LeaderLease
from treecast.controller.storage.store import FORMAT, HISTORY

_FORMAT, _RECORDS, _HISTORY = "format", "records", HISTORY.rstrip("/")
_PAGE, _HISTORY_PAGE = 250, 2000  # records
_MOST_STEPS, _MOST_BYTES = 120, 1 << 20  # by default, etcd takes 128 and 1.5 MiB at once
_LARGE = 1 << 16  # bytes, past which a record is compressed
_GZIP = b"\x1f\x8b"
_READ_TIMEOUT_S = 2.0


def read_records(etcd: EtcdClient) -> dict[str, str]:
    """Return every record as it was at one instant, whoever is writing."""
    number, revision = read_format(etcd)
    return _read_folder(etcd, f"{_RECORDS}/{number or 0}", revision)


def read_format(etcd: EtcdClient) -> tuple[int | None, str]:
    """Return the number of the folder in use, if there is one, and etcd's revision."""
    answer = etcd.call("kv/range", etcd.key(_FORMAT), _READ_TIMEOUT_S)
    revision = answer["header"]["revision"]
    if (text := etcd.values(answer).get(_FORMAT)) is None:
        return None, revision
    try:
        marker = json.loads(text)
        if (version := int(marker["format"])) > FORMAT:
            raise StartupError(f"{etcd} has format {version}, from a newer Treecast")
        return int(marker["records"]), revision
    except (ValueError, TypeError, KeyError, OverflowError):
        raise StartupError(
            f"the key {_FORMAT!r} in {etcd} is not one of Treecast's; "
            "set TREECAST_ETCD_PREFIX to another"
        ) from None


class Reading(NamedTuple):
    """All that was stored at one revision."""

    number: int | None
    revision: str
    records: dict[str, str]
    history: dict[str, str]

    @classmethod
    def take(cls, etcd: EtcdClient) -> "Reading":
        number, revision = read_format(etcd)
        stored, history = _read_folder(etcd, f"{_RECORDS}/{number or 0}", revision), {}
        with suppress(StartupError):
            history = _read_folder(etcd, _HISTORY, revision, _HISTORY_PAGE)
        return cls(number, revision, stored, {HISTORY + k: text for k, text in history.items()})

    def still_holds(self, etcd: EtcdClient) -> bool:
        """Tell whether nothing has been written or deleted since."""
        number, revision = read_format(etcd)
        if number != self.number or int(revision) < int(self.revision):
            return False
        newer = {"min_mod_revision": int(self.revision) + 1, "keys_only": True}
        for folder, held in ((f"{_RECORDS}/{number or 0}", self.records), (_HISTORY, self.history)):
            answer = etcd.call("kv/range", etcd.folder(folder) | newer, _READ_TIMEOUT_S)
            if answer.get("kvs") or int(answer.get("count", 0)) != len(held):
                return False
        return True


class EtcdStore:
    """The ``Store`` of one term in office. It is read before it is written."""

    def __init__(self, etcd: EtcdClient, lease: LeaderLease) -> None:
        self._etcd, self._lease = etcd, lease
        self._number = 0

    def read(self) -> dict[str, str]:
        return self.open().records

    def open(self, earlier: Reading | None = None) -> Reading:
        """Return what is stored, which is the earlier reading if that still holds."""
        etcd = self._etcd
        reading = earlier if earlier and earlier.still_holds(etcd) else Reading.take(etcd)
        if reading.number is None:
            self._use(0)
        self._number = reading.number or 0
        return reading

    def write(self, changes: Mapping[str, str | None]) -> None:
        """Where a write that raises has taken effect, even in part, the lease ends."""
        for done, batch in enumerate(_batches(self._steps(self._number, changes))):
            try:
                self._lease.write(batch)
            except Unavailable as error:
                if done:
                    self._lease.void()
                elif isinstance(error, StorageFull):
                    raise
                raise Unavailable(f"the change may or may not have been stored: {error}") from None

    def replace(self, records: Mapping[str, str]) -> None:
        """Put these in place of all records, or change nothing."""
        old, new = self._number, self._number + 1
        self._drop(new)  # what an import that was cut short has left
        for batch in _batches(self._steps(new, records)):
            self._lease.write(batch)
        try:
            self._use(new)
        except Unavailable as error:
            raise Unavailable(f"the last step may or may not have been taken: {error}") from None
        with suppress(Unavailable):
            self._drop(old)

    def close(self) -> None:
        self._lease.void()

    def _use(self, number: int) -> None:
        marker = json.dumps({"format": FORMAT, "records": number})
        self._lease.write([self._etcd.put(_FORMAT, marker)])
        self._number = number

    def _drop(self, number: int) -> None:
        folder = self._etcd.folder(f"{_RECORDS}/{number}")
        self._lease.write([{"request_delete_range": folder}])

    def _steps(self, number: int, changes: Mapping[str, str | None]) -> Iterator[Json]:
        for key, value in changes.items():
            name = key if key.startswith(HISTORY) else f"{_RECORDS}/{number}/{key}"
            if value is None:
                yield self._etcd.delete(name)
            else:
                data = value.encode()
                yield self._etcd.put(name, gzip.compress(data, 3) if data[_LARGE:] else data)


def _batches(steps: Iterable[Json]) -> Iterator[list[Json]]:
    batch: list[Json] = []
    size = 0
    for step in steps:
        more = len(step.get("request_put", {}).get("value", ""))
        if batch and (len(batch) == _MOST_STEPS or size + more > _MOST_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(step)
        size += more
    if batch:
        yield batch


def _read_folder(
    etcd: EtcdClient, folder: str, revision: str, page_size: int = _PAGE
) -> dict[str, str]:
    records, last = {}, ""
    while True:
        request = {**etcd.folder(folder, after=last), "limit": page_size, "revision": revision}
        page = etcd.call("kv/range", request, _READ_TIMEOUT_S)
        for last, data in etcd.values(page).items():
            key = last.removeprefix(f"{folder}/")
            try:
                records[key] = (gzip.decompress(data) if data.startswith(_GZIP) else data).decode()
            except (OSError, EOFError, zlib.error, UnicodeError) as error:
                raise StartupError(f"the stored record {key[:80]!r} is damaged: {error}") from None
        if not page.get("more"):
            return records
