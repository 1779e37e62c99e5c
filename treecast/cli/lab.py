"""``treecast lab``: a controller, a network and a Mininet prompt."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli import _flags as flags
from treecast.cli import _lab_flags as lab_flags
from treecast.cli._text import counted, printable, say

if TYPE_CHECKING:
    from treecast.testbed.client import Client
    from treecast.testbed.lab import Lab

_OUTSIDE = "A controller that runs elsewhere"
_TIMEOUT_S = 600  # a controller's first start compiles the kernels
_EXAMPLES = """Examples:

treecast lab --stream

treecast lab topozoo/Abilene

treecast lab fat-tree:4 --auto-sessions --ipv6

treecast lab --controller 127.0.0.1:6653 --api 127.0.0.1:8080"""
_FIRST_STEPS = (
    "stream   start a multicast stream, and see its forest appear",
    "cut      pull a cable under the stream: watch it reroute, and read what was lost",
    "mend     plug the cable back in",
)


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(lab)


def _settings(words: list[str]) -> dict[str, str]:
    from treecast.cli._experiment_flags import assignments
    from treecast.controller.model.settings import load_settings

    given = assignments(words, "--set", "auto_sessions=true")
    section = {name.lower().removeprefix("treecast_"): value for name, value in given.items()}
    for name in section.keys() & {"api", "tls_cert", "tls_key"}:
        raise InvalidInput(f"--set {name}: the lab serves the API itself, by HTTP on --port")
    try:
        checked = load_settings({}, section)
    except TreecastError as error:
        raise InvalidInput(f"--set: {error}") from None
    for name in section.keys() & {"state", "topology"}:  # the controller runs in another folder
        section[name] = str(getattr(checked, name).absolute())
    return {f"TREECAST_{name.upper()}": value for name, value in section.items()}


def _address(text: str) -> tuple[str, int]:
    from treecast.controller.model.settings import split_address

    try:
        return split_address(text.removeprefix("tcp:"))
    except ValueError:
        raise InvalidInput(f"--controller takes HOST:PORT, not {text!r}") from None


def _introduce(network: "Lab", api: "Client") -> None:
    from treecast.testbed.waiting import wait_for

    if not api.healthy():
        say(f"waiting for the controller at {api.url}")
        wait_for(api.healthy, f"the controller at {api.url}", _TIMEOUT_S, interval=0.2)
    network.introduce(api)


def _print_welcome(network: "Lab", name: str, api: "Client | None", steps: Sequence[str]) -> None:
    switches = f"{len(network.switches)} switch{'es' * (len(network.switches) != 1)}"
    rest = counted(len(network.cables), "link"), counted(len(network.hosts), "host")
    print(f"{printable(name)}: {switches}, {', '.join(rest)}")
    if api:
        print(f"Dashboard: {api.url}/")
    if api and steps:
        print("\nOpen it in your browser, then type:", *steps, sep="\n  ")
        print("'help' lists the other commands, and 'exit' or Ctrl-D removes the lab.", flush=True)
    else:
        print("The lab is ready.", flush=True)


def _run(network: "Lab", api: "Client | None", stream: bool, prompt: bool) -> None:
    from treecast.cli._prompt import Prompt, describe_stream
    from treecast.testbed.playground import Playground

    playground = Playground(network, api)
    try:
        if stream:
            print(describe_stream(network, playground.start([], [])), flush=True)
        if prompt:
            Prompt(network, api, playground)
        while not prompt:
            for controller in network.controllers:
                controller.require_running()
            time.sleep(1)
    finally:
        with suppress(TreecastError):
            playground.stop()  # a controller that runs elsewhere would keep the session


def lab(
    topology: lab_flags.Topology = "testbed",
    stream: Annotated[bool, typer.Option("--stream", help="Start a stream at once.")] = False,
    auto_sessions: Annotated[
        bool, typer.Option("--auto-sessions", help="Carry any multicast, with no request.")
    ] = False,
    ipv6: Annotated[bool, typer.Option("--ipv6", help="Give hN the address fd00::N too.")] = False,
    bfd: Annotated[bool, typer.Option("--bfd", help="Have switches watch links by BFD.")] = False,
    rate: Annotated[
        float, typer.Option(metavar="MBPS", help="For links that have no capacity of their own.")
    ] = 100,
    delay: lab_flags.Delay = True,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The dashboard's port; any other if it is taken."
        ),
    ] = 8080,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A setting of the controller. Repeatable."
        ),
    ] = None,
    prompt: Annotated[
        bool, typer.Option("--prompt/--no-prompt", help="Without one, run until a signal comes.")
    ] = True,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Its OpenFlow address. Repeat it for a cluster.",
            rich_help_panel=_OUTSIDE,
        ),
    ] = None,
    api: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Its REST API, if it is Treecast. The token is read from TREECAST_TOKEN.",
            rich_help_panel=_OUTSIDE,
        ),
    ] = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    format: flags.Format = None,
    columns: flags.Columns = None,
) -> None:
    """Start a controller and a network of real switches, and give a Mininet prompt. Needs root."""
    from treecast import read
    from treecast.cli._experiment_flags import checked_rate
    from treecast.testbed.client import Client
    from treecast.testbed.lab import Lab
    from treecast.testbed.machine import require_lab

    if api and not controller:
        raise InvalidInput("--api goes with --controller; for the lab's own, see --port")
    if controller and (settings or auto_sessions or (stream and not api)):
        raise InvalidInput(
            "with --controller, --set and --auto-sessions have no use, and --stream needs --api"
        )
    if topology == "-" and prompt:
        raise InvalidInput("the prompt reads standard input: name a file, or give --no-prompt")
    outside = [_address(each) for each in controller or ()]
    client = Client(api, token=os.environ.get("TREECAST_TOKEN")) if api else None
    network = Lab(
        read(topology, encoding=encoding, decimal=decimal, format=format, columns=columns),
        rate_mbps=checked_rate(rate, "--rate"),
        delay=delay,
        controller=not outside,
        settings=_settings([*(settings or []), *["auto_sessions=true"] * auto_sessions]),
        ipv6=ipv6,
        bfd=bfd,
        port=port,
    )
    require_lab()
    lab_flags.exit_on_signals()
    say(lab_flags.STARTING)
    with network:
        if outside:
            network.connect(*(network.outside_target(*each) for each in outside))
        else:
            client = network.api
        if client:
            _introduce(network, client)
        _print_welcome(
            network, topology, client, _FIRST_STEPS[1 if stream else 0 :] if prompt else ()
        )
        _run(network, client, stream, prompt)
