"""``treecast export`` and ``import``, on SQLite and on a real etcd."""

import json
import sqlite3
from contextlib import closing

import networkx as nx
import pytest
from typer.testing import CliRunner

from tests.controller.etcd_fixtures import Candidate, etcd_fixtures
from tests.controller.rig import Rig
from tests.e2e.support import run_treecast
from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli import build_app
from treecast.controller.storage.backup import read_backup, write_backup
from treecast.controller.storage.sqlite import SqliteStore

etcd, settings = etcd_fixtures()
APP = build_app()


@pytest.fixture(scope="module")
def records():
    with closing(Rig(nx.cycle_graph(4))) as rig:
        rig.create([1], [3], name="Zürich\x1b'; DROP", protection="link", bandwidth_mbps=8)
        rig.create([2], [4])
        rig.set_link(1, 4, cost=5)
        return rig.store.read()


@pytest.fixture
def backup(records, tmp_path):
    (file := tmp_path / "backup.json").write_text(write_backup(records))
    return file


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    monkeypatch.delenv("TREECAST_ETCD", raising=False)
    monkeypatch.setenv("TREECAST_STATE", str(tmp_path / "state.sqlite3"))


@pytest.fixture(params=["sqlite", "etcd"])
def start_controller(request, monkeypatch, tmp_path):
    """Choose the store. The function takes it as a controller does, and returns what stops that."""
    if request.param == "sqlite":
        return lambda: SqliteStore(tmp_path / "state.sqlite3").close
    settings = request.getfixturevalue("settings")
    monkeypatch.setenv("TREECAST_ETCD", settings.etcd[0])
    monkeypatch.setenv("TREECAST_ETCD_PREFIX", settings.etcd_prefix)
    return lambda: Candidate(settings).election.resign


def run(*arguments, **options):
    result = CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == 0, result.output
    return result.stdout


def stored(*flags):
    return read_backup(run("export", *flags).encode())


def edited(records, change):
    document = json.loads(write_backup(records))
    del document["sha256"]
    change(document)
    return json.dumps(document).encode()


def test_sessions_move_to_etcd_and_back_and_are_served(records, backup, settings, tmp_path):
    flags, env = ("--etcd", settings.etcd[0]), {"TREECAST_ETCD_PREFIX": settings.etcd_prefix}
    run("import", backup)
    run("import", "-", *flags, input=run("export"), env=env)
    run("export", tmp_path / "again.json", *flags, env=env)
    run("import", tmp_path / "again.json", "--state", tmp_path / "other")
    with closing(SqliteStore(tmp_path / "other")) as store:
        assert store.read() == records
    with closing(Rig(nx.cycle_graph(4), start=False)) as rig:
        rig.store.records = stored("--state", tmp_path / "other")
        rig.start()
        rig.wait(2)
        assert (rig.reached(1), rig.reached(2)) == ({3}, {4})


def test_a_running_controller_allows_export_but_not_import(records, backup, start_controller):
    run("import", backup)
    stop = start_controller()
    assert stored() == records
    with pytest.raises(TreecastError, match=r"stop (it|every controller) first"):
        run("import", backup, "--replace")
    stop()
    run("import", backup)


def test_other_records_are_dropped_only_on_request(records, backup, start_controller):
    fewer = edited(records, lambda document: document["sessions"].pop())
    run("import", backup)
    with pytest.raises(TreecastError, match="--replace"):
        run("import", "-", input=fewer)
    assert stored() == records
    run("import", "-", "--replace", input=fewer)
    assert stored() == read_backup(fewer) and len(stored()) == len(records) - 1


def test_a_store_that_was_never_used_gives_no_backup(start_controller, tmp_path):
    with pytest.raises(TreecastError, match=r"No such file|no controller has kept"):
        run("export", tmp_path / "backup.json")
    assert not list(tmp_path.iterdir())


def test_export_overwrites_only_on_request_and_only_with_a_whole_backup(records, backup, tmp_path):
    state = tmp_path / "state.sqlite3"
    run("import", backup)
    with pytest.raises(InvalidInput, match="--force"):
        run("export", backup)
    with pytest.raises(InvalidInput, match="the state file itself"):
        run("export", state, "--force")
    run("export", backup, "--force")
    with closing(sqlite3.connect(state)) as database, database:
        database.execute("UPDATE records SET value = value || ' '")
    with pytest.raises(TreecastError, match="fails its checksum"):
        run("export", backup, "--force")
    assert read_backup(backup.read_bytes()) == records and backup.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_backup_outlasts_editors_and_json_tools(records, encoding):
    document = json.loads(write_backup(records).replace('"cost": 5.0', '"cost": 5'))
    text = json.dumps(document, indent=2, sort_keys=True, ensure_ascii=False).replace("\n", "\r\n")
    read = read_backup(text.encode(encoding))
    assert {k: json.loads(v) for k, v in read.items()} == {
        k: json.loads(v) for k, v in records.items()
    }


def twin(document):
    document["sessions"].append(document["sessions"][0] | {"id": "1"})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(treecast_backup=2), "format 2, from a newer Treecast"),
        (lambda d: d.pop("treecast_backup"), "not from 'treecast export'"),
        (lambda d: d.update(sha256="0"), "fails its checksum"),
        (lambda d: d.pop("links"), "no list named 'links'"),
        (lambda d: d.update(session=[]), "did you mean 'sessions'"),
        (lambda d: d["sessions"].append(7), r"sessions\[2\]: it must be an object"),
        (lambda d: d["sessions"].append(d["sessions"][0]), "is there twice"),
        (lambda d: d["sessions"][0].update(id="../x"), "no known kind"),
        (lambda d: d["sessions"][0]["spec"].update(group="10.0.0.1"), "group: .* not a multicast"),
        (lambda d: d["sessions"][0]["forest"][0]["links"].reverse(), "no part of a tree"),
        (lambda d: d["links"][0].update(cost=float("nan")), "cost"),
        (lambda d: d["links"][0].update(id="s1-s2"), "no link's id"),
        (lambda d: d["sessions"][0]["spec"].update(algorithm="auto."), "algorithm: "),
        (twin, "both have the sender 10.0.0.1 in 239.1.1.1"),
    ],
)
def test_a_faulty_backup_is_refused_with_the_cause(records, tmp_path, change, cause):
    with pytest.raises(InvalidInput, match=cause):
        run("import", "-", input=edited(records, change))
    assert not list(tmp_path.iterdir())


def test_no_cut_or_changed_byte_goes_unnoticed(records):
    data = write_backup(records).encode().rstrip()
    for place in range(data.index(b'"sha256"'), len(data), 7):
        flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        for damaged in (data[:place], flipped):
            with pytest.raises(InvalidInput):
                read_backup(damaged)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" \n", "is empty"),
        (b"SQLite format 3\0", "it is a state file"),
        (b"[" * 100_000, "not JSON"),
        (b'{"a": "\xff"}', "not text"),
        (b'{"a": 1, "b": 2, "a": 3}', "'a' is given twice"),
    ],
    ids=range(5),
)
def test_what_is_no_backup_is_refused(data, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_backup(data)


@pytest.mark.parametrize(
    "flags", [("--state", ""), ("--state", "a", "--etcd", "b"), ("--etcd", "/")]
)
def test_an_unclear_store_is_refused(flags):
    with pytest.raises(InvalidInput, match=flags[-2]):
        run("export", *flags)


def test_the_command_says_what_it_did_and_nothing_else(backup, settings, monkeypatch):
    monkeypatch.setenv("TREECAST_ETCD_PREFIX", settings.etcd_prefix)
    done = run_treecast("import", backup, "--etcd", settings.etcd[0])
    place = f"etcd at {settings.etcd[0]}, under {settings.etcd_prefix}/"
    said = f"treecast: imported 2 sessions and the settings of 1 link into {place}\n"
    assert (done.returncode, done.stdout, done.stderr) == (0, "", said)
