"""The program of a routing process. Requests and answers are pickles on its standard input."""

import gc
import os
import pickle
import select
import socket
import threading
import traceback
from contextlib import suppress

from treecast.algorithms.errors import TreecastError
from treecast.algorithms.warmup import warm_up
from treecast.controller.routing.framing import receive, send
from treecast.controller.routing.planner import plan
from treecast.controller.routing.switch_graph import SwitchGraph


def _end_with_the_controller() -> None:
    """Even in the middle of a long search, and however the controller ends."""
    watch = select.poll()
    watch.register(0, select.POLLRDHUP)
    watch.poll()
    os._exit(0)


def main() -> None:
    threading.Thread(target=_end_with_the_controller, daemon=True).start()
    channel = socket.socket(fileno=0)
    channel.setblocking(True)
    warm_up()
    gc.freeze()  # or a collection, in the middle of a repair, would walk all of Numba
    send(channel, b"ready")
    graph = None
    while request := receive(channel):
        snapshot, job = pickle.loads(request)
        answer: object
        try:
            graph = SwitchGraph(snapshot, graph) if snapshot else graph
            assert graph is not None
            answer = plan(graph, job)
        except TreecastError as error:
            answer = error
        except Exception:
            answer = RuntimeError(f"routing failed:\n{traceback.format_exc()}")
        send(channel, pickle.dumps(answer))


if __name__ == "__main__":
    with suppress(ConnectionError):  # the controller was killed
        main()
