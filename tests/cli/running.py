"""A small instance, and the command line run in this process."""

import json

from typer.testing import CliRunner

from treecast.cli import build_app

_LINKS = [(0, 1, 1, 9), (1, 2, 1, 9), (0, 2, 5, 2)]
INSTANCE = json.dumps(
    {
        "graph": {"sources": [0], "destinations": [2], "path_bounds": {"delay": 10}},
        "nodes": [{"id": n, "label": x} for n, x in enumerate(["Oslo", "Bern", "[/b]$^$\x1b"])],
        "edges": [{"source": u, "target": v, "cost": c, "delay": d} for u, v, c, d in _LINKS],
    }
)


def run(command, *flags):
    return CliRunner().invoke(build_app(), [command, "-", *map(str, flags)], input=INSTANCE)


def document(command, *flags):
    return json.loads(run(command, "--json", *flags).stdout)
