"""The sending side of one stripe, without sockets or clocks.

It sends the blocks that its receivers ask for, in passes from the start of the file to its end.
Every packet has a serial number, and paths keep order. So a report that has seen the last serial
number of a pass lists only blocks that are not on their way, and those make the next pass.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from treecast.filetransfer.packets import DATA, HEADER, POLL, Offer, Range, Report
from treecast.filetransfer.rate import LossMeter, Rate

SILENT_S = 1.0  # after which a receiver no longer holds the others up
_IDLE_OFFER_S, _BUSY_OFFER_S = 0.05, 0.25
_WINDOW_S = 0.08  # it keeps within this, plus a round trip, of its slowest receiver
_LEAST_WINDOW = 16
_RUN = 16  # blocks sent between two looks at the reports


@dataclass(slots=True)
class _Peer:
    serial: int = 0
    wanted: list[Range] = field(default_factory=list)
    heard_at: float = 0.0
    round_trip_s: float = math.inf  # the least seen
    loss: LossMeter = field(default_factory=LossMeter)


class Outbox:
    def __init__(
        self, offer: Offer, read: Callable[[int], bytes], most_mbps: float, overhead: int
    ) -> None:
        """``overhead`` is the bytes that the network adds to a packet."""
        self._offer, self._read, self._overhead = offer, read, overhead
        self._transfer, self._blocks = offer.transfer, offer.blocks
        self.rate = Rate(most_mbps)
        self.peers: dict[int, _Peer] = {}  # the receivers that are heard, and not yet done
        self.round_trip_s = 0.0
        self.repairs = 0
        self._sent = bytearray(offer.blocks)
        self._serial = self._limit = self._polled = 0
        self._window = _LEAST_WINDOW
        self._polls: deque[tuple[int, float]] = deque(maxlen=64)
        self._cursor = self._run_end = 0
        self._last_data = self._pass_start = 0  # serial numbers
        self._sent_at = self._offered_at = -math.inf

    def take_report(self, report: Report, now: float) -> None:
        if report.state.is_final:
            self.peers.pop(report.receiver, None)
        elif report.serial <= self._serial:
            peer = self.peers.get(report.receiver) or self.peers.setdefault(
                report.receiver, _Peer()
            )
            if report.serial < peer.serial:
                return
            peer.serial, peer.wanted, peer.heard_at = report.serial, list(report.wanted), now
            if at := bisect_right(self._polls, (report.serial, math.inf)):
                peer.round_trip_s = min(peer.round_trip_s, now - self._polls[at - 1][1])
            share = peer.loss.take(
                report.serial, report.packets, self.rate.cut_at, self._window // 2
            )
            if share is not None:
                self.rate.cut(share, self._serial)

    def review(self, now: float) -> None:
        """Drop the receivers that are silent, and move the window on."""
        silent_since = now - SILENT_S - 2 * self.round_trip_s
        peers = self.peers = {n: p for n, p in self.peers.items() if p.heard_at > silent_since}
        trips = (peer.round_trip_s for peer in peers.values())
        self.round_trip_s = max(filter(math.isfinite, trips), default=0.0)
        packets_per_s = self.rate.mbps * 1e6 / 8 / self._offer.block_size
        self._window = max(_LEAST_WINDOW, round((_WINDOW_S + self.round_trip_s) * packets_per_s))
        self._limit = min((peer.serial + self._window for peer in peers.values()), default=0)

    def next_offer(self, now: float) -> bytes | None:
        """Return an offer if one is due. It draws reports, and tells latecomers of the file."""
        if now - self._sent_at < _IDLE_OFFER_S and now - self._offered_at < _BUSY_OFFER_S:
            return None
        self._offered_at = now
        self._count(now, poll=True)
        return self._offer.pack(self._serial)

    def next_data(self, now: float) -> bytes | None:
        """Return a block, or ``None`` if none is wanted or the window is full."""
        if self._serial >= self._limit or (self._cursor >= self._run_end and not self._find_run()):
            return None
        block = self._cursor
        self._cursor += 1
        self.repairs += self._sent[block]
        self._sent[block] = 1
        poll = self._serial - self._polled >= self._window // 3
        self._last_data = self._count(now, poll)
        packet = HEADER.pack(POLL if poll else DATA, self._transfer, self._serial, block)
        packet += self._read(block)
        self.rate.count(self.bits(packet), now, self._window)
        return packet

    def bits(self, packet: bytes) -> int:
        return 8 * (len(packet) + self._overhead)

    def _count(self, now: float, poll: bool) -> int:
        self._serial, self._sent_at = self._serial + 1, now
        if poll:
            self._polled = self._serial
            self._polls.append((self._serial, now))
        return self._serial

    def _find_run(self) -> bool:
        ahead = []
        for peer in self.peers.values():
            if peer.serial >= self._pass_start:
                at = bisect_right(peer.wanted, self._cursor, key=lambda wanted: wanted[1])
                ahead += peer.wanted[at : at + 1]
        start, end = min(ahead, default=(0, 0))
        start = max(start, self._cursor)
        if start < (end := min(end, start + _RUN, self._blocks)):
            self._cursor, self._run_end = start, end
            return True
        self._cursor = self._run_end = 0
        if self._pass_start < self._last_data:
            self._pass_start, self._offered_at = self._last_data, -math.inf
            self.rate.pause()
        return False
