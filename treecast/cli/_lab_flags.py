"""What ``lab``, ``fct`` and ``demo`` share: flags, and how they end."""

import signal
import sys
from typing import Annotated

import typer

STARTING = "starting the lab (a first start takes a minute)"

Topology = Annotated[
    str,
    typer.Argument(
        metavar="[TOPOLOGY]",
        help="A file of any kind that 'treecast solve' reads, a generator such as fat-tree:4, or a "
        "backbone such as topozoo/Abilene.",
    ),
]
Size = Annotated[
    str, typer.Option(metavar="BYTES", help="What each destination gets: 500kB, 10MB, 1MiB.")
]
Rate = Annotated[
    float, typer.Option(metavar="MBPS", help="The bandwidth of each link between switches.")
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, max=2**31, help="Seeds the random members.")]
Delay = Annotated[
    bool, typer.Option("--delay/--no-delay", help="Emulate the delays that the topology gives.")
]


def exit_on_signals() -> None:
    """Have SIGTERM and SIGHUP unwind the program as Ctrl-C does, unless they are ignored."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda received, frame: sys.exit(128 + received))
