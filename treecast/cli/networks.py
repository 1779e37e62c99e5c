"""``treecast networks``: the names that can stand in for a file."""

from typing import Annotated

import typer

from treecast.algorithms.errors import InvalidInput
from treecast.cli import _flags as flags
from treecast.cli._results import print_json

_EXAMPLES = """Examples:

treecast networks geant

treecast networks sndlib/ --json"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(networks)


def networks(
    text: Annotated[str, typer.Argument(help="List only the names that contain this.")] = "",
    as_json: flags.Json = False,
) -> None:
    """List the generators and real backbones that can be named in place of a file."""
    from treecast.topologies.named import names

    found = [name for name in names() if text.lower() in name.lower()]
    if as_json:
        print_json({"networks": found})
    elif found:
        print(*found, sep="\n")
    else:
        raise InvalidInput(f"no generator or backbone has {text!r} in its name")
