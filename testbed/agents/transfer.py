"""The sender and receiver of ``treecast send``, driven by ``treecast.testbed.transfer``."""

import select
import sys
import time

from treecast.filetransfer.files import Folder, SourceFile
from treecast.filetransfer.receiver import Receiver
from treecast.filetransfer.sender import Sender
from treecast.filetransfer.session import Stripe
from treecast.filetransfer.sockets import Interface
from treecast.testbed.agents import common


def _has_input() -> bool:
    return bool(select.select([sys.stdin], [], [], 0)[0])


def send(
    file: str,
    port: int,
    rates: dict[str, float],
    total_mbps: float,
    expected: list[str],
    patience_s: float,
) -> None:
    """Contact the receivers, and send at the time that the input gives."""
    sender = Sender(
        SourceFile(file), rates, Interface(), expected=expected, port=port, total_mbps=total_mbps
    )
    sender.gather(patience_s, patience_s)
    common.say(ready=True)
    while not _has_input():
        sender.idle(0.02)
    start = float(sys.stdin.readline())
    while time.time() < start:
        sender.idle()
    round_trip_s = sender.round_trip_s
    sender.run(patience_s)
    common.say(repairs=sender.repairs, round_trip_s=round_trip_s)
    sys.stdin.readline()


def receive(folder: str, port: int, stripes: list[tuple[str, float]]) -> None:
    """Receive, and answer each line of input with the progress so far."""
    receiver = Receiver(Folder(folder), [Stripe(*each) for each in stripes], Interface(), port=port)
    common.say(ready=True)
    while True:
        receiver.step()
        if _has_input():
            if not sys.stdin.readline():
                return
            error = receiver.error and str(receiver.error)
            common.say(received=receiver.received, finished_at=receiver.finished_at, error=error)


if __name__ == "__main__":
    common.main(send, receive)
