"""``treecast controller``."""

import os

import typer


def controller(ctx: typer.Context) -> None:
    """Run the controller, on Ryu if it is installed, else on os-ken. Takes ryu-manager's flags."""
    from treecast.controller.programs import python_module

    # A new interpreter: eventlet must patch the standard library before anything else is imported.
    command, environment = python_module("treecast.controller.runtime.launch")
    os.execve(command[0], [*command, *ctx.args], environment)


def register(app: typer.Typer) -> None:
    passing_on = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
    app.command(context_settings=passing_on)(controller)
