"""``treecast demo``: the main job, from REST request to packets, in one command."""

import typer

from treecast.cli import _flags as flags
from treecast.cli import _lab_flags as lab_flags

_TYPICAL_SEED = 2  # its forests save one link on SMT, as they do on average
_STRIPES = 3  # as many as a switch has links
_WHAT_NEXT = """
Next: 'treecast lab' shows a stream rerouting in your browser, and 'treecast fct' runs this
experiment on your own topology, members and algorithms."""


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    ctx: typer.Context,
    size: lab_flags.Size = "10MB",
    rate: lab_flags.Rate = 50,
    seed: lab_flags.Seed = _TYPICAL_SEED,
    as_json: flags.Json = False,
) -> None:
    """Multicast a file on 16 real switches, by the papers' methods and in stripes. Needs root."""
    from treecast import read
    from treecast.cli._experiment import run
    from treecast.cli._experiment_flags import experiment_from

    run(experiment_from(read("testbed"), ctx.params | {"stripes": _STRIPES}), "testbed", as_json)
    if not as_json:
        print(_WHAT_NEXT)
