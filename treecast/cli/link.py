"""``treecast link``: one link of a running controller's network."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.cli import _flags as flags
from treecast.cli import _remote as remote
from treecast.cli._job import named_values
from treecast.cli._names import short
from treecast.cli._results import print_json
from treecast.cli._text import counted, number, print_table

if TYPE_CHECKING:
    from treecast.testbed.client import Client, Json

_VALUES = ["cost", "delay_ms", "jitter_ms", "loss", "capacity_mbps"]
_FIELDS = {name: field for field in _VALUES for name in (field, field.partition("_")[0])}
_EXAMPLES = {
    "show": ["link show s1-s2"],
    "set": ["link set s1-s2 cost=5 capacity_mbps=100", "link set s1:2-s2:3 delay_ms=none"],
    "drain": ["link drain s1-s2"],
    "undrain": ["link undrain s1-s2"],
}


def _links(client: "Client") -> Iterator[tuple[str, str]]:
    for link in client.topology()["links"]:  # without the ports, since bash parts words at a colon
        yield short(f"{link['src']}-{link['dst']}"), "drained" if link["drained"] else "up"


_Link = Annotated[
    str,
    typer.Argument(
        metavar="LINK",
        help="Its ends, as in s1-s2, or s1:2-s2:3 among parallel links; or its id.",
        show_default=False,
        autocompletion=remote.completer(_links),
    ),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Inspect, set or drain a link of a running controller.",
        epilog=remote.epilog(*(examples[0] for examples in _EXAMPLES.values())),
        no_args_is_help=True,
    )
    for name, command, help in (
        ("show", _command({}), "Show a link's values and load."),
        ("set", _set_values, "Set a link's values, in both directions."),
        ("drain", _command({"drained": True}), "Move every session off a link, and keep it free."),
        ("undrain", _command({"drained": False}), "Let sessions use a link again."),
    ):
        group.command(name, help=help, epilog=remote.epilog(*_EXAMPLES[name]))(command)
    app.add_typer(group, name="link")


def _command(changes: dict[str, Any]) -> Any:
    @remote.command
    def command(
        ctx: typer.Context,
        link: _Link,
        as_json: flags.Json = False,
    ) -> None:
        with remote.controller(ctx) as client:
            _change_and_show(client, link, changes, as_json)

    return command


@remote.command
def _set_values(
    ctx: typer.Context,
    link: _Link,
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=VALUE...",
            help=f"{', '.join(_VALUES)}. 'none' returns one to the measured or default value.",
            show_default=False,
            autocompletion=lambda: [f"{name}=" for name in _VALUES],
        ),
    ],
    as_json: flags.Json = False,
) -> None:
    with remote.controller(ctx) as client:
        pairs = named_values(values, "link set", "cost=5")
        for name in pairs.keys() - _FIELDS.keys():
            hint = suggestion(name, _VALUES)
            raise InvalidInput(f"a link has no value {name!r} (it has {', '.join(_VALUES)}){hint}")
        _change_and_show(client, link, {_FIELDS[k]: v for k, v in pairs.items()}, as_json)


def _change_and_show(client: "Client", name: str, changes: "Json", as_json: bool) -> None:
    link = remote.find_link(client.topology(), name, "live link")
    if changes:
        link = client.change_link(link["id"], **changes)
    if as_json:
        print_json(link)
        return
    state = "drained" if link["drained"] else "up"
    print(f"link {short(link['id'])}: {state}, used by {counted(link['sessions'], 'session')}\n")
    header = ["", *(short(f"{link[a]} > {link[b]}") for a, b in (("src", "dst"), ("dst", "src")))]
    print_table([*header, ""], _rows(link), text=(0, 3))


def _rows(link: "Json") -> Iterator[list[str]]:
    for name in ("load_mbps", "reserved_mbps", "spare_mbps"):
        yield [name, number(link[name]["forward"]), number(link[name]["backward"]), ""]
    for name in _VALUES:
        value = "-" if link[name] is None else number(link[name])
        yield [name, value, value, "set" if name in link["set"] else ""]
