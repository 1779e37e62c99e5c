"""Takes all records out of a store, or puts them in, from outside any controller."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress

from treecast.controller.cluster.election import Election
from treecast.controller.model.errors import Conflict, NotFound, Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.storage.etcd import EtcdStore, read_format, read_records
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.storage.lease import LeaderLease
from treecast.controller.storage.sqlite import InUse, SqliteStore

_LEASE_S, _TIMEOUT_S = 15, 5


def place_of(settings: Settings) -> str:
    return str(EtcdClient(settings) if settings.etcd else settings.state)


def export_records(settings: Settings) -> dict[str, str]:
    """Return the records as they were at one instant. Controllers may be running."""
    if not settings.etcd:
        with closing(SqliteStore(settings.state, guest=True)) as store:
            return store.read()
    etcd = EtcdClient(settings, _TIMEOUT_S)
    if read_format(etcd)[0] is None:  # an empty backup would pass for a good one
        raise NotFound(f"no controller has kept its state in {etcd}")
    return read_records(etcd)


def import_records(settings: Settings, records: Mapping[str, str], replace: bool) -> None:
    """Make these the store's records, or change nothing. No controller can lead meanwhile."""
    with _as_leader(settings) if settings.etcd else _locked(settings) as store:
        present = store.read()
        if present and present != records and not replace:
            raise Conflict(
                f"there are other records in {place_of(settings)} already; nothing was imported. "
                "Export them if they matter, and give --replace to drop them"
            )
        store.replace(records)


@contextmanager
def _locked(settings: Settings) -> Iterator[SqliteStore | EtcdStore]:
    try:
        store = SqliteStore(settings.state)
    except InUse:
        raise Conflict(f"a controller is running on {settings.state}; stop it first") from None
    with closing(store):
        yield store


@contextmanager
def _as_leader(settings: Settings) -> Iterator[SqliteStore | EtcdStore]:
    etcd = EtcdClient(settings, _TIMEOUT_S)
    election, done = Election(etcd, None, _LEASE_S), threading.Event()

    def keep_the_lease() -> None:
        while not done.wait(_LEASE_S / 5):
            with suppress(Unavailable):
                election.keep_alive(election.lease)

    read_format(etcd)  # before anything is written among keys that may be another's
    election.grant()
    reaper = threading.Thread(target=keep_the_lease)
    reaper.start()
    try:
        election.stand(election.look())
        leader = election.look().leader
        if leader is None or leader.lease != election.lease:
            who = f"the controller at {leader.url}" if leader and leader.url else "another import"
            raise Conflict(f"{who} is in charge of {etcd}; stop every controller first")
        yield EtcdStore(etcd, LeaderLease(etcd, leader))
    finally:
        done.set()
        reaper.join()
        election.resign()
