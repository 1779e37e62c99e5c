"""The flags that ``solve`` and ``compare`` share, and their completion."""

import inspect
import os
import pkgutil
import warnings
from collections.abc import Callable, Iterable
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from treecast.algorithms import catalog
from treecast.algorithms.errors import TreecastError

_PROBLEM, _SEARCH, _READING, _OUTPUT = "Problem", "Search", "Reading the file", "Output"


def algorithm_names() -> list[str]:
    """Name the algorithms by their modules, since to import those takes half a second."""
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(catalog.__path__)]


def _member_names(ctx: typer.Context, incomplete: str) -> list[str]:
    from treecast.topologies.naming import label_of
    from treecast.topologies.reading import read

    file = ctx.params.get("file") or next(iter(ctx.args), "-")
    if file == "-" or (os.path.exists(file) and not os.path.isfile(file)):  # never drain a pipe
        return []
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = read(file)
    except TreecastError:
        return []
    names = dict.fromkeys(label_of(graph, node) or str(node) for node in graph)
    return [name for name in names if name.startswith(incomplete) and name.isprintable()]


def option(panel: str, names: str, metavar: str | None, help: str, **more: Any) -> Any:
    return typer.Option(
        *names.split(),
        metavar=metavar,
        help=help,
        rich_help_panel=panel,
        show_default=False,
        **more,
    )


def algorithm_flag(help: str) -> Any:
    return option(_SEARCH, "--algorithm -a", "NAME", help, autocompletion=algorithm_names)


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, an edge list, a matrix, JSON, GraphML, GML, SteinLib and more, gzipped "
        "or not; - for standard input; or a name from 'treecast networks'.",
        show_default=False,
    ),
]
_problem = partial(option, _PROBLEM)
_member = partial(_problem, metavar="NODE", autocompletion=_member_names)
_bound = partial(_problem, metavar="METRIC=N")
_SOURCE = "A source, by id or label, in place of the file's. Repeat it, or use commas."
_PATH_BOUND = "A limit on the sum along each path, beside the file's. Repeatable; 'none' lifts one."
_OBJECTIVE = "Minimise cost (the default), or theta: the largest share of a tree bound."
Words = list[str] | None
Sources = Annotated[Words, _member("--source -s", help=_SOURCE)]
Destinations = Annotated[Words, _member("--dest -d", help="A destination, named alike; or 'all'.")]
Weight = Annotated[
    str | None,
    _problem("--weight -w", "METRIC", "What a link costs: by default cost, weight or hops."),
]
PathBounds = Annotated[Words, _bound("--path-bound", help=_PATH_BOUND)]
TreeBounds = Annotated[Words, _bound("--tree-bound", help="The same for the whole forest's sum.")]
_own = partial(_problem, metavar="NODE,METRIC=N")
_DestinationBounds = Annotated[
    Words, _own("--dest-bound", help="One destination's own path bound.")
]
_SourceOffsets = Annotated[Words, _own("--source-offset", help="Already spent at that source.")]
Objective = Annotated[
    str | None,
    _problem("--objective", "NAME", _OBJECTIVE, autocompletion=lambda: ["cost", "theta"]),
]
TimeLimit = Annotated[
    float | None,
    option(_SEARCH, "--time-limit", "SECONDS", "For an algorithm. Without it, results repeat."),
]
Seed = Annotated[int | None, option(_SEARCH, "--seed", "N", "Seeds random choices; 0 by default.")]
Options = Annotated[
    list[str] | None,
    option(_SEARCH, "--option -o", "NAME=VALUE", "An algorithm's own option, such as epsilon=0.2."),
]
Encoding = Annotated[
    str | None, option(_READING, "--encoding", "NAME", "A legacy code page, such as cp1251.")
]
Decimal = Annotated[
    str | None, option(_READING, "--decimal", "MARK", "A table's decimal mark: '.' or ','.")
]
Format = Annotated[
    str | None,
    option(
        _READING, "--format", "NAME", "If the content leaves it open: table, matrix, adjacency."
    ),
]
Columns = Annotated[
    str | None, option(_READING, "--columns", "A,B", "A link's two ends, by name or by number.")
]
Directed = Annotated[bool, option(_READING, "--directed", None, "A table's links are one-way.")]
Json = Annotated[bool, option(_OUTPUT, "--json", None, "Print one JSON document.")]
Plot = Annotated[
    Path | None,
    option(_OUTPUT, "--plot", "PICTURE", "Draw the forest on its network: .png, .svg or .pdf."),
]


def _problem_flags(
    file: File,
    source: Sources = None,
    dest: Destinations = None,
    weight: Weight = None,
    path_bound: PathBounds = None,
    dest_bound: _DestinationBounds = None,
    source_offset: _SourceOffsets = None,
    tree_bound: TreeBounds = None,
    objective: Objective = None,
    algorithm: None = None,  # only its place in the help: each command has its own
    time_limit: TimeLimit = None,
    seed: Seed = None,
    option: Options = None,
    as_json: Json = False,
    plot: Plot = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    directed: Directed = False,
    format: Format = None,
    columns: Columns = None,
) -> None: ...


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that ``Job`` reads from ``ctx.params``."""
    return with_flags(command, order=(_problem_flags, command))


def with_flags(
    command: Callable[..., None], order: Iterable[Callable[..., None]]
) -> Callable[..., None]:
    """Give a command the parameters of several functions. Those not its own are in its context."""
    own = inspect.signature(command).parameters
    merged = {n: each for part in order for n, each in inspect.signature(part).parameters.items()}
    run: Any = wraps(command)(lambda **flags: command(**{name: flags[name] for name in own}))
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in merged.values()])
    return run
