"""``treecast pack``: many demands on a network in a file, routed together."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.cli import _flags as flags
from treecast.cli._job import checked_picture, short_lived, write_picture
from treecast.cli._progress import Bar
from treecast.cli._results import failures_as_json, is_optimal, print_json
from treecast.cli._text import counted, number, print_table, printable

if TYPE_CHECKING:
    from treecast.algorithms.packing.problem import Demand
    from treecast.algorithms.packing.result import Packing

_MAX_ROWS = 50
_EXAMPLES = """Examples:

treecast pack testbed --demands demands.json --stripes 8 --plot loads.png

A file of demands is JSON, as in [{"sources": [0], "destinations": [5, 9], "size": 4}], or a table
with the columns sources, destinations and size.

Exit codes: 0 done, 1 failed, 2 bad input, 3 no forest exists, 4 no forest found."""


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES.replace("[", r"\["))(pack)


def pack(
    file: flags.File,
    demands: Annotated[
        Path, flags.option("Problem", "--demands", "FILE", "What is to be sent, and to whom.")
    ],
    stripes: Annotated[
        int,
        flags.option("Problem", "--stripes", "N", "The most forests for a demand; 1 by default."),
    ] = 1,
    capacity: Annotated[
        str, flags.option("Problem", "--capacity", "METRIC", "By default capacity_mbps, or else 1.")
    ] = "capacity_mbps",
    weight: flags.Weight = None,
    time_limit: flags.TimeLimit = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    plot: Annotated[
        Path | None, flags.option("Output", "--plot", "PICTURE", "Link loads, before and after.")
    ] = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    format: flags.Format = None,
    columns: flags.Columns = None,
    directed: flags.Directed = False,
) -> None:
    """Route demands together, so that the busiest link is as idle as it can be."""
    import treecast
    from treecast.topologies.demands import read_demands

    with short_lived():
        with failures_as_json(as_json):
            picture = checked_picture(plot) if plot else None
            graph = treecast.read(
                file,
                encoding=encoding,
                decimal=decimal,
                format=format,
                columns=columns,
                directed=directed,
            )
            wanted = read_demands(demands, graph)
            with Bar(1) as bar:

                def show(done: float, congestion: float, bound: float) -> None:
                    bar.show(done, f"congestion {congestion:.4g}, at least {bound:.4g}")

                packing = treecast.pack(
                    graph,
                    wanted,
                    capacity,
                    stripes,
                    time_limit,
                    seed or 0,
                    weight=weight,
                    progress=show,
                )
        if as_json:
            print_json(_document(packing))
        else:
            _show(file, wanted, packing)
        if picture:
            from treecast.topologies.load_plot import plot_loads

            write_picture(picture, plot_loads(packing, printable(file), picture.suffix[1:].lower()))


def _document(packing: "Packing") -> dict[str, Any]:
    return {
        "status": "optimal" if is_optimal(packing.congestion, packing.lower_bound) else "feasible",
        "congestion": packing.congestion,
        "lower_bound": packing.lower_bound,
        "cost": packing.cost,
        "one_by_one": {"congestion": packing.baseline.congestion, "cost": packing.baseline.cost},
        "stripes": [
            [{"share": s, "cost": f.cost, "edges": f.edges, "keys": f.keys} for s, f in stripes]
            for stripes in packing.stripes
        ],
    }


def _show(name: str, demands: "list[Demand]", packing: "Packing") -> None:
    print(f"{printable(name)}: {counted(len(demands), 'demand')}\n")
    rows = [
        [
            str(position),
            number(demand.size),
            str(len(stripes[0][1].source_of)),
            number(sum(share * forest.cost for share, forest in stripes)),
            " ".join(f"{share:.0%}" for share, _ in stripes),
        ]
        for position, (demand, stripes) in enumerate(zip(demands, packing.stripes, strict=True))
    ]
    print_table(["demand", "size", "destinations", "cost", "stripes"], rows[:_MAX_ROWS], text=(4,))
    if len(rows) > _MAX_ROWS:
        print(f"... and {len(rows) - _MAX_ROWS:,} more, which --json lists")
    if is_optimal(packing.congestion, packing.lower_bound):
        proof = "the least possible"
    else:
        gap = packing.congestion / packing.lower_bound - 1
        proof = f"{gap:.1%} above the bound of {number(packing.lower_bound)}"
    print(f"\ncongestion {number(packing.congestion)}, {proof}")
    print(f"one by one, it would be {number(packing.baseline.congestion)}")
