"""The SQLite file, and the format of its records."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import networkx as nx
import pytest

from tests.controller.rig import ip
from treecast.controller.model.errors import StartupError, StorageFull
from treecast.controller.storage import records
from treecast.controller.storage.sqlite import SqliteStore

FORMAT_1 = Path(__file__).with_name("state-format-1.sql")  # never to be changed
SAMPLE = {
    "name": "nyheter på TV",
    "path_bounds": {"delay_ms": 20, "loss": 0.01},
    "tree_bounds": {"hops": 2},
    "bandwidth_mbps": 8,
    "protection": "link",
    "igmp": True,
    "origin": ip(6),
}


@pytest.fixture
def path(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state")) as database:
        database.executescript(FORMAT_1.read_text())
    return tmp_path / "state"


def read(path):
    with closing(SqliteStore(path)) as store:
        return store.read()


def test_a_file_of_format_1_opens_whole(path, make_rig):
    rig = make_rig(nx.cycle_graph(6), start=False)
    rig.store.records = stored = read(path)
    rig.start()
    rig.wait(2)
    [session] = rig.call("GET", "sessions")["sessions"]
    [record] = [json.loads(text) for key, text in stored.items() if key.startswith("session/")]
    assert record["spec"].items() <= session.items()
    assert (session["state"], session["last_change"]) == ("active", None)
    assert (rig.reached(6), rig.reached(1), rig.set_link(4, 5)["cost"]) == ({1}, {2, 3}, 7)
    retried = {"group": "239.1.1.1", "sources": [ip(1), ip(5)], "destinations": [ip(2), "3:1"]}
    assert (
        rig.call("POST", "sessions", retried | SAMPLE, Idempotency_Key="once")["id"]
        == session["id"]
    )


def test_changes_are_kept(tmp_path):
    with closing(SqliteStore(tmp_path / "new" / "state")) as store:
        store.write({"a": "1", "b'; --": "é"})
        store.write({"a": None})
    assert read(tmp_path / "new" / "state") == {"b'; --": "é"}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[:5000], "damaged"),
        (lambda data: b"x" + data[1:], "damaged"),
        (lambda data: data.replace(b"10.0.0.2", b"10.0.0.9"), "checksum"),
        (lambda data: data[:63] + b"\2" + data[64:], "newer"),
        (lambda data: data[:68] + bytes(4) + data[72:], "not one of Treecast's"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, damage, words):
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(StartupError, match=words):
        read(path)
    assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("old", "new"),
    [('"forest"', '"wood"'), ('"tag":', '"tag":9999'), ("239.1", "10.1"), ("{", "[")],
)
def test_a_record_that_makes_no_sense_is_named(path, old, new):
    stored = {key: text.replace(old, new) for key, text in read(path).items() if "session" in key}
    with pytest.raises(StartupError, match="session/"):
        records.read_state(stored)


def test_two_controllers_cannot_share_a_file(path):
    with closing(SqliteStore(path)), pytest.raises(StartupError, match="in use"):
        SqliteStore(path)


def test_a_write_that_does_not_fit_changes_nothing(path):
    with closing(SqliteStore(path)) as store:
        before = store.read()
        store._db.execute("PRAGMA max_page_count = 4")
        with pytest.raises(StorageFull):
            store.write({"small": "1", "large": "x" * 100_000})
        assert store.read() == before
