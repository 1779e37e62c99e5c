"""Sets the process up for its work: logging, limits, and a clean end on a signal."""

import gc
import logging
import os
import resource
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import eventlet
from eventlet import tpool

from treecast.algorithms.registry import algorithms

log = logging.getLogger(__name__)

_FORMAT = "%(asctime)s %(levelname)-7s %(message)s"
_OPEN_FILES = 65_536


def prepare() -> None:
    for handler in logging.getLogger().handlers:
        if handler.formatter is None:  # else --log-config-file has chosen one
            handler.setFormatter(logging.Formatter(_FORMAT))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # each switch takes one
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
    tpool.set_num_threads(2)  # the store, and the election
    tpool.QUIET = True
    sys.setswitchinterval(0.0005)  # the storage thread needs the interpreter between its calls
    algorithms()  # or the first request would stall every switch while they are imported
    gc.freeze()
    gc.set_threshold(20_000, 0, 1000)  # short pauses: a large network takes a second to collect


def spawn_vital(name: str, run: Callable[[], object]) -> None:
    """Start a green thread that the process cannot do without. If it ends, so does the process."""

    def watch() -> None:
        try:
            run()
        except Exception:
            log.exception("%s failed", name)
        log.critical("%s has ended, so the controller exits; the switches keep their rules", name)
        logging.shutdown()
        os._exit(1)  # the routing processes follow, and a cluster's lease runs out

    eventlet.spawn_n(watch)


def on_termination(stop: Callable[[str], None]) -> None:
    """Call ``stop`` in a green thread of its own, not in whichever one a signal interrupts."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def wait() -> None:
        with reader, writer:
            while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
                pass
            signal.set_wakeup_fd(-1)
        stop(signal.Signals(number).name)

    signal.set_wakeup_fd(writer.fileno())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    eventlet.spawn_n(wait)
