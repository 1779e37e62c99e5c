"""``treecast controller``."""

import os
from typing import Annotated

import typer

_HELP = "--auto-sessions carries any multicast, with no request. Other flags are ryu-manager's:\n"


def controller(
    ctx: typer.Context, auto_sessions: Annotated[bool, typer.Option("--auto-sessions")] = False
) -> None:
    """Run the controller, on Ryu if it is installed, else on os-ken. Takes ryu-manager's flags."""
    from treecast.controller.programs import python_module

    if {"-h", "--help"} & set(ctx.args):
        print(_HELP, flush=True)
    # A new interpreter: eventlet must patch the standard library before anything else is imported.
    command, environment = python_module("treecast.controller.runtime.launch")
    if auto_sessions:
        environment["TREECAST_AUTO_SESSIONS"] = "true"
    os.execve(command[0], [*command, *ctx.args], environment)


def register(app: typer.Typer) -> None:
    passing_on = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
    app.command(context_settings=passing_on)(controller)
