"""Receives one file from any number of stripes and sources."""

import fcntl
import math
import os
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from treecast.filetransfer import packets, sockets
from treecast.filetransfer.files import Folder, IncomingFile, Refused
from treecast.filetransfer.inbox import Inbox
from treecast.filetransfer.packets import DATA, HEADER, OFFER, POLL, Offer, Report, State
from treecast.filetransfer.session import Stripe

_NAP_S = 0.008  # packets are read in batches, which costs far less than one by one
_BATCH = 256
_REPORT_S = 0.2  # at least so often, while packets come
_GOODBYE_S, _GOODBYE_TRIES = 0.1, 20
_MOST_PATHS = 1000
_SIOCGSTAMPNS = 0x8907


@dataclass(slots=True)
class _Path:
    """What has come from one source on one stripe."""

    serial: int = 0
    packets: int = 0
    reported_at: float = -math.inf


class Receiver:
    """Takes the first file that is offered. If ``sources`` has addresses, only from those."""

    def __init__(
        self,
        folder: Folder,
        stripes: Sequence[Stripe],
        via: sockets.Interface,
        *,
        sources: Collection[str] = (),
        port: int = sockets.PORT,
        replace: bool = False,
    ) -> None:
        self._folder, self._sources, self._replace = folder, frozenset(sources), replace
        self._shares = [stripe.share for stripe in stripes]
        self._listeners = [sockets.open_listener(stripe.address, port, via) for stripe in stripes]
        self._reporter = sockets.open_reporter(stripes[0].address, via)
        self._readable = select.poll()
        for sock in self._listeners:
            self._readable.register(sock, select.POLLIN)
            _arrival(sock)  # has the kernel note arrivals from now on
        room = self._listeners[0].getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 4096
        self._crowd, self._nap_s = min(room // 3, _BATCH), _NAP_S
        self._id = int.from_bytes(os.urandom(8))
        self._paths: dict[tuple[int, Any], _Path] = {}  # by stripe and source
        self._file: IncomingFile | None = None
        self._inbox, self._transfer = Inbox(0, [1], 0), 0
        self._advanced_at = time.monotonic()
        self._checker: threading.Thread | None = None
        self.offer: Offer | None = None
        self.state = State.RECEIVING
        self.error: Refused | None = None
        self.finished_at: float | None = None  # when its last block arrived, by the wall clock

    @property
    def received(self) -> int:
        return min(self._inbox.held * self.offer.block_size, self.offer.size) if self.offer else 0

    def run(self, wait_s: float, timeout_s: float, progress: Callable[[], None]) -> str:
        """Return the path of the file, or raise ``Refused``."""
        try:
            while not self.state.is_final:
                self.step()
                progress()
                quiet_s = time.monotonic() - self._advanced_at
                if self.state is State.RECEIVING and quiet_s > (
                    timeout_s if self.offer else wait_s
                ):
                    self._fail(Refused(State.GAVE_UP, self._timed_out(quiet_s)))
        except BaseException:
            self.state = self.state if self.state.is_final else State.GAVE_UP
            self._say_goodbye(tries=1)
            raise
        self._say_goodbye(_GOODBYE_TRIES)
        if self.error:
            raise self.error
        assert self._file
        return self._file.path

    def step(self) -> None:
        """Wait briefly for packets, take them, and answer."""
        time.sleep(self._nap_s)
        ready = {descriptor for descriptor, _ in self._readable.poll(50)}
        now, most = time.monotonic(), 0
        for stripe, sock in enumerate(self._listeners):
            if sock.fileno() in ready:
                most = max(most, self._read(stripe, sock, now))
        self._nap_s = self._nap_s / 2 if most >= self._crowd else min(self._nap_s + 1e-4, _NAP_S)

    def close(self) -> None:
        if self._checker:
            self._checker.join()
        for each in (*self._listeners, self._reporter, self._file):
            if each:
                each.close()

    def _read(self, stripe: int, sock: socket.socket, now: float) -> int:
        count = 0
        due: dict[Any, None] = {}
        for packet, source in sockets.waiting(sock, _BATCH):
            count += 1
            if len(packet) < HEADER.size or (self._sources and source[0] not in self._sources):
                continue
            kind, transfer, serial, block = HEADER.unpack_from(packet)
            if self.offer is None and (offer := packets.read_offer(packet)):
                self._accept(offer, now)
            if not self.offer or transfer != self._transfer or kind not in (DATA, POLL, OFFER):
                continue
            if (path := self._paths.get((stripe, source))) is None:
                if len(self._paths) == _MOST_PATHS:
                    del self._paths[next(iter(self._paths))]
                path = self._paths[stripe, source] = _Path()
            if is_new := serial > path.serial:
                path.serial, path.packets = serial, path.packets + 1
            if kind != OFFER and self.state is State.RECEIVING:
                self._take(self.offer, stripe, block, packet[HEADER.size :], now)
            if is_new and (kind != DATA or now - path.reported_at > _REPORT_S):
                due[source] = None
        for source in due:
            self._report(stripe, source, now)
        return count

    def _accept(self, offer: Offer, now: float) -> None:
        self.offer, self._transfer, self._advanced_at = offer, offer.transfer, now
        try:
            self._file = IncomingFile(self._folder, offer, self._replace)
        except Refused as error:
            self._fail(error)
            return
        self._inbox = Inbox(offer.blocks, self._shares, now)
        if self._inbox.is_whole:
            self._check(time.time())

    def _take(self, offer: Offer, stripe: int, block: int, data: bytes, now: float) -> None:
        length = min(offer.block_size, offer.size - block * offer.block_size)
        if len(data) == length > 0 and self._inbox.take(stripe, block, now):
            assert self._file
            try:
                self._file.write(block, data)
            except Refused as error:
                self._fail(error)
                return
            self._advanced_at = now
            if self._inbox.is_whole:
                self._check(_arrival(self._listeners[stripe]))

    def _check(self, finished_at: float) -> None:
        """Hashing and syncing a large file takes long, and its sources wait for word meanwhile."""

        def publish() -> None:
            assert self._file
            try:
                self._file.publish()
                self.state = State.DONE
            except Refused as error:
                self._fail(error)

        self.state, self.finished_at = State.CHECKING, finished_at
        self._checker = threading.Thread(target=publish)
        self._checker.start()

    def _fail(self, error: Refused) -> None:
        self.error, self.state = error, error.state

    def _report(self, stripe: int, source: Any, now: float) -> None:
        if path := self._paths.get((stripe, source)):
            path.reported_at, state = now, self.state
            wanted = self._inbox.wanted(stripe, now) if state is State.RECEIVING else ()
            report = Report(self._id, state, path.serial, path.packets, self._inbox.held, wanted)
            with suppress(OSError):  # an offer will draw another
                self._reporter.sendto(report.pack(self._transfer), socket.MSG_DONTWAIT, source)

    def _say_goodbye(self, tries: int) -> None:
        """Tell every source how it ended, until each has confirmed that."""
        waiting = set(self._paths)
        for _ in range(tries):
            for stripe, source in waiting:
                self._report(stripe, source, time.monotonic())
            while waiting and select.select([self._reporter], [], [], _GOODBYE_S)[0]:
                heard = {sender[0] for _, sender in sockets.waiting(self._reporter, _BATCH)}
                if waiting == (waiting := {path for path in waiting if path[1][0] not in heard}):
                    break

    def _timed_out(self, quiet_s: float) -> str:
        if self.offer is None:
            return f"timed out: no source has offered a file in {quiet_s:.0f} s"
        got = f"{self.received:,} of {self.offer.size:,} bytes"
        return f"timed out: nothing new for {quiet_s:.0f} s, with {got} received; nothing is kept"


def _arrival(sock: socket.socket) -> float:
    """Return when the packet that was read last reached this machine."""
    try:
        seconds, nanoseconds = struct.unpack("ll", fcntl.ioctl(sock, _SIOCGSTAMPNS, bytes(16)))
    except (OSError, struct.error):
        return time.time()
    return float(seconds + nanoseconds / 1e9)
