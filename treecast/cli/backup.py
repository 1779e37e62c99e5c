"""``treecast export`` and ``treecast import``."""

import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli._text import counted, say

if TYPE_CHECKING:
    from treecast.controller.model.settings import Settings

_State = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="The SQLite file. By default, the store is the controller's."
    ),
]
_Etcd = Annotated[
    str | None, typer.Option(metavar="HOST:PORT,...", help="The members of an etcd cluster.")
]
_STORE = """Without --state or --etcd, the store is TREECAST_ETCD, else TREECAST_STATE, else the \
controller's default file. The other TREECAST_ETCD_* variables apply too.

Examples:

"""
_EXPORTS = """treecast export backup.json

treecast export --state state.sqlite3 | treecast import - --etcd 10.1.0.1:2379"""
_IMPORTS = """treecast import backup.json

treecast import backup.json --state state.sqlite3 --replace"""


def register(app: typer.Typer) -> None:
    app.command("export", epilog=_STORE + _EXPORTS)(export_state)
    app.command("import", epilog=_STORE + _IMPORTS)(import_state)


def export_state(
    file: Annotated[str, typer.Argument(metavar="[FILE]", help="- is standard output.")] = "-",
    state: _State = None,
    etcd: _Etcd = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Back the sessions and link settings up as JSON. Controllers may be running."""
    from treecast.controller.runtime import import_export
    from treecast.controller.storage import backup

    settings, path = _settings(state, etcd), Path(file)
    if file != "-" and path.is_file():
        if settings.state.exists() and path.samefile(settings.state):
            raise InvalidInput(f"{file} is the state file itself: name another for the backup")
        if not force:
            raise InvalidInput(f"{file} exists; give --force to overwrite it")
    records = import_export.export_records(settings)
    text = backup.write_backup(records)
    if file == "-":
        print(text, end="", flush=True)
    elif path.exists() and not path.is_file():
        path.write_text(text)
    else:
        _write_whole(path, text)
    say(f"exported {_contents(records)} from {import_export.place_of(settings)}")


def import_state(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A backup; - is standard input.")],
    state: _State = None,
    etcd: _Etcd = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Drop all that the store holds now.")
    ] = False,
) -> None:
    """Load a backup into a store, whole or not at all. Stop its controllers first."""
    from treecast.controller.runtime import import_export
    from treecast.controller.storage import backup

    settings = _settings(state, etcd)
    try:
        data = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
        records = backup.read_backup(data)
    except (InvalidInput, OSError) as error:
        name, cause = "standard input" if file == "-" else file, getattr(error, "strerror", error)
        raise InvalidInput(f"cannot import {name}: {cause}") from None
    import_export.import_records(settings, records, replace)
    say(f"imported {_contents(records)} into {import_export.place_of(settings)}")


def _settings(state: str | None, etcd: str | None) -> "Settings":
    from treecast.controller.model.settings import load_settings

    if state is not None and etcd is not None:
        raise InvalidInput("give --state or --etcd, not both")
    if "" in (state, etcd):  # from a shell variable that is not set
        raise InvalidInput(f"{'--state' if state == '' else '--etcd'} is empty")
    ours = ("TREECAST_STATE", "TREECAST_ETCD")
    chosen = {name: value for name, value in os.environ.items() if name.startswith(ours)}
    if state:
        chosen = {"TREECAST_STATE": state}
    elif etcd:
        chosen["TREECAST_ETCD"] = etcd
    try:
        return load_settings(chosen, {})
    except TreecastError as error:
        cause = str(error).replace("TREECAST_ETCD:", "--etcd:") if etcd else str(error)
        raise InvalidInput(cause) from None


def _contents(records: Mapping[str, str]) -> str:
    from treecast.controller.storage.backup import count

    found = count(records)
    sessions, links = counted(found["sessions"], "session"), counted(found["links"], "link")
    return f"{sessions} and the settings of {links}"


def _write_whole(path: Path, text: str) -> None:
    """An earlier backup is given up only once the new one is on the disk."""
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".treecast-") as folder:
            draft = Path(folder, target.name)
            draft.touch(0o600)
            with draft.open("w") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
