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
from treecast.controller.model.route import Plan
from treecast.controller.routing.framing import receive, send
from treecast.controller.routing.job import Difference, Job, JointJob, JointPlan, Snapshot
from treecast.controller.routing.joint import plan_jointly
from treecast.controller.routing.planner import plan
from treecast.controller.routing.switch_graph import SwitchGraph


class Routing:
    """Holds the network between jobs."""

    def __init__(self) -> None:
        self._graph: SwitchGraph | None = None

    def answer(
        self, news: Snapshot | Difference | None, job: Job | JointJob | None
    ) -> Plan | JointPlan | None:
        if isinstance(news, Difference):
            assert self._graph is not None
            news = self._graph.snapshot.after(news)
        if news:
            self._graph = SwitchGraph(news, self._graph)
        assert self._graph is not None
        if job is None:
            return None
        return plan(self._graph, job) if isinstance(job, Job) else plan_jointly(self._graph, job)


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
    warm_up(wait=False)
    gc.freeze()  # or a collection, in the middle of a repair, would walk all of Numba
    send(channel, b"ready")
    router = Routing()
    while request := receive(channel):
        answer: object
        try:
            answer = router.answer(*pickle.loads(request))
        except TreecastError as error:
            answer = error
        except Exception:
            answer = RuntimeError(f"routing failed:\n{traceback.format_exc()}")
        send(channel, pickle.dumps(answer))


if __name__ == "__main__":
    with suppress(ConnectionError):  # the controller was killed
        main()
