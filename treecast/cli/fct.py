"""``treecast fct``: flow completion time and admission experiments on real switches."""

from pathlib import Path
from typing import Annotated, Any

import typer

from treecast.cli import _flags as flags
from treecast.cli import _lab_flags as lab_flags

_EXAMPLES = """Examples:

treecast fct --sources 2-6 --destinations 7 --repeats 5 --csv sources.csv

treecast fct --sessions 4 --rate 10 --size 2MB --stripes 4

treecast fct --admit 10 -a smt,e-mcf,auto

treecast fct topozoo/Abilene -s Seattle -d Chicago,Atlanta -a pa,auto --path-bound delay=30

Exit codes: 0 done, 1 the lab or a destination failed, 2 bad input."""


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(fct)


def _flag(names: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(*names.split(), metavar=metavar, help=help, show_default=False, **more)


def fct(
    ctx: typer.Context,
    topology: lab_flags.Topology = "testbed",
    algorithm: Annotated[
        list[str] | None,
        _flag(
            "--algorithm -a",
            "NAME",
            "An algorithm, with any options as in e-mcf:threshold=2, or unicast. Repeat it, or use "
            "commas. By default smt, p-mcf, e-mcf and unicast; with bounds, auto.",
            autocompletion=lambda: [*flags.algorithm_names(), "unicast"],
        ),
    ] = None,
    source: Annotated[
        list[str] | None,
        _flag("--source -s", "HOST", "A source: h3, 10.0.0.3, or a node by id or label."),
    ] = None,
    dest: Annotated[
        list[str] | None,
        _flag("--dest -d", "HOST", "A destination, named like a source; or 'all'."),
    ] = None,
    sources: Annotated[
        str | None, _flag("--sources", "COUNTS", "Draw so many sources: 3 (default), 2-6, 1,2,4.")
    ] = None,
    destinations: Annotated[
        str | None, _flag("--destinations", "COUNTS", "Draw so many destinations; 7 by default.")
    ] = None,
    sessions: Annotated[
        str | None,
        _flag("--sessions", "COUNTS", "Sessions that compete: 1 by default, 50 with --admit."),
    ] = None,
    admit: Annotated[
        float | None,
        _flag("--admit", "MBPS", "Send nothing; count the sessions admitted with this bandwidth."),
    ] = None,
    stripes: Annotated[
        int | None, _flag("--stripes", "N", "Let auto, which is added, use so many forests.")
    ] = None,
    objective: Annotated[
        str | None,
        _flag("--objective", "NAME", "For auto: cost, or congestion, the default with --stripes."),
    ] = None,
    size: lab_flags.Size = "10MB",
    rate: lab_flags.Rate = 50,
    repeats: Annotated[
        int, typer.Option(metavar="N", min=1, help="Runs of each kind, with members drawn anew.")
    ] = 1,
    seed: lab_flags.Seed = 0,
    delay: lab_flags.Delay = True,
    path_bound: flags.PathBounds = None,
    tree_bound: flags.TreeBounds = None,
    as_json: flags.Json = False,
    csv: Annotated[
        Path | None,
        _flag("--csv", "FILE", "Write a row for each run as it ends.", rich_help_panel="Output"),
    ] = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    format: flags.Format = None,
    columns: flags.Columns = None,
) -> None:
    """Measure flow completion times, or admissions, on real switches. Needs root."""
    from treecast import read
    from treecast.cli._experiment import run
    from treecast.cli._experiment_flags import experiment_from

    graph = read(topology, encoding=encoding, decimal=decimal, format=format, columns=columns)
    run(experiment_from(graph, ctx.params), topology, as_json, csv)
