"""Sends a file on several stripes at once, until its receivers have it."""

import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from treecast.filetransfer import sockets
from treecast.filetransfer.files import SourceFile
from treecast.filetransfer.outbox import SILENT_S, Outbox
from treecast.filetransfer.packets import HEADER, Report, State, goodbye, read_report

_MTU = 1500
_IP_AND_UDP = {False: 28, True: 48}  # by whether it is IPv6
_ETHERNET = 18  # with one VLAN tag
_TICK_S = 0.002
_CATCH_UP_S = 0.02  # the most of its lost time that a stripe makes up for in a burst
_BURST = 64  # packets between two looks at the reports
_MOST_RECEIVERS = 50_000
_FAILURES = {
    State.EXISTS: "has a file of that name already",
    State.BAD_NAME: "refused the file's name",
    State.CANNOT_WRITE: "cannot write the file",
    State.BAD_HASH: "got a file that fails its hash",
    State.GAVE_UP: "gave up",
}


@dataclass(slots=True)
class _Channel:
    address: str
    sock: socket.socket
    outbox: Outbox
    due: float = 0.0  # when its next packet may leave
    has_sent: bool = False


@dataclass(slots=True)
class _Receiver:
    address: str
    report: Report
    heard_at: float


class Sender:
    """``rates`` has each address to send to, with its most Mbit/s. ``total_mbps`` caps their sum.

    It waits for the receivers at the ``expected`` addresses, for ``least`` receivers in all, and
    for any other that it hears from.
    """

    def __init__(
        self,
        file: SourceFile,
        rates: Mapping[str, float],
        via: sockets.Interface,
        *,
        expected: Collection[str] = (),
        least: int = 1,
        port: int = sockets.PORT,
        total_mbps: float = math.inf,
        hashed: Callable[[int], None] = lambda done: None,
    ) -> None:
        self._expected, self._least, self._port = set(expected), least, port
        self._total_mbps, self._due = total_mbps, 0.0
        overhead = _IP_AND_UDP[":" in next(iter(rates))]
        self.offer = file.offer(_MTU - overhead - HEADER.size, hashed)
        self._transfer = self.offer.transfer
        self._receivers: dict[int, _Receiver] = {}
        self._advanced = False
        self._channels: deque[_Channel] = deque()
        self._readable, self._by_descriptor = select.poll(), {}
        for address, mbps in rates.items():
            outbox = Outbox(self.offer, file.read, mbps, overhead + _ETHERNET)
            self._channels.append(
                channel := _Channel(address, sockets.open_sender(address, via), outbox)
            )
            self._readable.register(channel.sock, select.POLLIN)
            self._by_descriptor[channel.sock.fileno()] = channel

    def close(self) -> None:
        for channel in self._channels:
            channel.sock.close()

    @property
    def repairs(self) -> int:
        return sum(channel.outbox.repairs for channel in self._channels)

    @property
    def round_trip_s(self) -> float:
        return max(channel.outbox.round_trip_s for channel in self._channels)

    @property
    def finished(self) -> int:
        return sum(each.report.state is State.DONE for each in self._receivers.values())

    def gather(self, timeout_s: float, grace_s: float) -> None:
        """Offer the file until all have answered, or some did so long ago, or none does in time."""
        end = time.monotonic() + timeout_s
        while not self._all_heard() and (now := time.monotonic()) < end:
            end = min(end, now + grace_s) if self._receivers else end
            self.idle()

    def idle(self, seconds: float = _TICK_S) -> float:
        """Take reports for up to so long, and make the offers that are due. Return the time."""
        ready = self._readable.poll(seconds * 1000)
        now = time.monotonic()
        for descriptor, _ in ready:
            self._read_reports(self._by_descriptor[descriptor], now)
        for channel in self._channels:
            channel.outbox.review(now)
            if offer := channel.outbox.next_offer(now):
                self._send(channel, offer, now)
        return now

    def run(self, timeout_s: float, progress: Callable[[int], None] = lambda held: None) -> None:
        """Send until every receiver has ended, or none has got anything new for so long."""
        stalled_s, now, looked_at, busy = 0.0, time.monotonic(), 0.0, False
        while self._receivers and stalled_s < timeout_s:
            before, now = now, self.idle(0 if busy else _TICK_S)
            # Time off the processor is no receiver's fault.
            stalled_s = 0.0 if self._advanced else stalled_s + min(now - before, 0.1)
            self._advanced = False
            busy = self._send_burst(now)
            if now - looked_at > 0.05:
                looked_at, pending = now, self._pending(now)
                if not pending and self._all_heard():
                    return
                held = min((each.report.held for each in pending), default=self.offer.blocks)
                progress(min(held * self.offer.block_size, self.offer.size))

    def failures(self) -> dict[str, str]:
        """Return what became of each receiver that lacks the file."""
        found = dict.fromkeys(sorted(self._expected), "never answered")
        for each in sorted(self._receivers.values(), key=lambda each: each.heard_at):
            held = min(each.report.held * self.offer.block_size, self.offer.size)
            stopped = f"stopped at {held:,} of {self.offer.size:,} bytes"
            found[each.address] = _FAILURES.get(each.report.state, stopped)
            if each.report.state is State.DONE:
                del found[each.address]
        if (missing := self._least - len(self._receivers)) > len(self._unheard()):
            found[f"{missing} of the destinations"] = "never answered"
        return found

    def _unheard(self) -> set[str]:
        return self._expected - {each.address for each in self._receivers.values()}

    def _all_heard(self) -> bool:
        return len(self._receivers) >= self._least and not self._unheard()

    def _pending(self, now: float) -> list[_Receiver]:
        """A receiver that is silent counts no more once another has ended at its address."""
        everyone = self._receivers.values()
        ended = {each.address for each in everyone if each.report.state.is_final}
        return [
            each
            for each in everyone
            if not each.report.state.is_final
            and not (each.address in ended and now - each.heard_at > SILENT_S)
        ]

    def _read_reports(self, channel: _Channel, now: float) -> None:
        for packet, sender in sockets.waiting(channel.sock, 1000):
            if (report := read_report(packet, self._transfer)) is None:
                continue
            known = self._receivers.get(report.receiver)
            if report.state.is_final:
                with suppress(OSError):
                    channel.sock.sendto(goodbye(self._transfer), sender)
            if known.report.state.is_final if known else len(self._receivers) > _MOST_RECEIVERS:
                channel.outbox.peers.pop(report.receiver, None)
                continue
            channel.outbox.take_report(report, now)
            self._advanced |= not known or report.held > known.report.held or bool(report.state)
            self._receivers[report.receiver] = _Receiver(sender[0].partition("%")[0], report, now)

    def _send_burst(self, now: float) -> bool:
        """Let the stripes take turns, and say whether more could be sent at once."""
        sent = passed = 0
        while passed < len(self._channels) and self._due <= now:
            channel = self._channels[0]
            self._channels.rotate(-1)
            if channel.due <= now and (packet := channel.outbox.next_data(now)):
                self._send(channel, packet, now)
                sent, passed = sent + 1, 0
                if sent == _BURST:
                    return True
            else:
                passed += 1
        return False

    def _send(self, channel: _Channel, packet: bytes, now: float) -> None:
        megabits, earliest = channel.outbox.bits(packet) / 1e6, now - _CATCH_UP_S
        channel.due = max(channel.due, earliest) + megabits / channel.outbox.rate.mbps
        self._due = max(self._due, earliest) + megabits / self._total_mbps
        try:
            channel.sock.sendto(packet, (channel.address, self._port))
            channel.has_sent = True
        except OSError as error:  # later on, it is repaired like any other loss
            if not channel.has_sent:
                raise sockets.trouble(f"send to {channel.address}", error) from None
