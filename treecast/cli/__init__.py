"""The ``treecast`` command.

Every module here whose name has no leading underscore adds its commands with ``register(app)``.
All of them load at each start, so they import anything heavy inside their functions.
"""

import gc
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from treecast import __version__
from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError
from treecast.cli._text import say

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

    Exit codes: 0 done, 1 failed, 2 bad input, 3 no forest exists, 4 no forest found. From a
    running controller also: 5 unreachable, 6 access refused, 7 not found, 8 conflict.
    """


def build_app() -> typer.Typer:
    modules = pkgutil.iter_modules(__path__)
    return _app_of(module.name for module in modules if not module.name.startswith("_"))


def _app_of(modules: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in modules:
        import_module(f"{__name__}.{module}").register(app)
    return app


def main() -> None:
    """Run the command line, and turn every expected failure into a message and an exit code."""
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal lacks is no failure
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run()
    except TreecastError as error:
        say(str(error))
        sys.exit(next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)))
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        sys.exit(1)
    except MemoryError:
        sys.exit("treecast: out of memory")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"{place}{error.strerror or error}")
        sys.exit(1)
    finally:
        gc.freeze()  # spares the interpreter a walk through all of Numba as it ends


def _run() -> None:
    try:
        is_transfer = sys.argv[1:2] in (["send"], ["receive"])  # which must start at once
        (_app_of(["transfer"]) if is_transfer else build_app())(prog_name="treecast")
    finally:
        _flush_output()


def _flush_output() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        # Or else the interpreter would try again as it ends, and report that in its own way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None
