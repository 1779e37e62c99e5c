"""The ``treecast`` command.

Every module here whose name has no leading underscore adds its commands with ``register(app)``.
All of them load at each start, so they import anything heavy inside their functions.
"""

import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from treecast import __version__
from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError

_EXIT_CODES = {InvalidInput: 2, Infeasible: 3, NoRouteFound: 4, TreecastError: 1}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"treecast {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Route multicast under QoS bounds, and run it on an OpenFlow network.

    Exit codes: 0 done, 1 failed, 2 bad input, 3 no forest exists, 4 no forest found.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            import_module(f"{__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="treecast")
    except TreecastError as error:
        print(f"treecast: {error}", file=sys.stderr)
        sys.exit(next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)))
