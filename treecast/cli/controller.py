"""``treecast controller``."""

import typer


def controller(ctx: typer.Context) -> None:
    """Run the controller, on Ryu if it is installed, else on os-ken. Takes ryu-manager's flags."""
    from treecast.controller.runtime.launch import launch

    launch(ctx.args)


def register(app: typer.Typer) -> None:
    passing_on = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
    app.command(context_settings=passing_on)(controller)
