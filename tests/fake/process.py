"""A network and its server in a process of their own, so that they do not slow the caller."""

import gc
import multiprocessing
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from typing import Any, Self

import networkx as nx

from tests.fake.network import Network
from tests.fake.server import Result, Server


class ServerProcess:
    """Like `Server`, as a context manager. What goes through `call` must pickle."""

    def __init__(self, graph: nx.Graph, ports: Iterable[int]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, self._far_end = context.Pipe()
        self.process = context.Process(
            target=_serve, args=(graph, list(ports), self._far_end), daemon=True
        )

    def __enter__(self) -> Self:
        self.process.start()
        self._far_end.close()
        self._pipe.recv()
        return self

    def __exit__(self, *exception: object) -> None:
        self._pipe.close()
        self.process.join(10)
        self.process.kill()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run `function(network, *arguments)` in the other process. Return plain data from it."""
        self._pipe.send((function, arguments))
        result, failure = self._pipe.recv()
        if failure:
            raise failure
        return result


def _serve(graph: nx.Graph, ports: list[int], pipe: Connection) -> None:
    gc.set_threshold(50_000, 20, 10**6)  # a full collection would pass for a slow controller
    with Server(Network(graph), ports) as server:
        pipe.send("ready")
        while True:
            try:
                function, arguments = pipe.recv()
            except EOFError:
                return
            try:
                pipe.send((server.call(function, *arguments), None))
            except Exception as failure:
                pipe.send((None, failure))
