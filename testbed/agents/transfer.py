"""A paced UDP sender of random data, and its receiver, driven by ``treecast.testbed.transfer``."""

import hashlib
import os
import select
import socket
import sys
import time
from contextlib import suppress

from treecast.testbed.agents import common
from treecast.testbed.agents.arq import BLOCK, Inbox, Outbox

_FRAME_BITS = 8 * (common.PAYLOAD + common.FRAME_OVERHEAD)
_TICK_S = 0.001
_PROBE_S = 0.05
_REPORT_S = 0.008
_CATCH_UP_S = 0.02  # the most of its lost time that a sender makes up for in a burst
_WINDOW_S = 0.06  # a window lasts this long plus the round trip
_LEAST_WINDOW = 16


class _Sender:
    """One outbox for each address sent to, taking turns at one rate, like flows on one cable."""

    def __init__(self, data: bytes, port: int, targets: dict[str, list[str]], mbps: float) -> None:
        self._socket = common.udp_socket(port=port)
        self._port, self._bits_per_s = port, mbps * 1e6
        self._outboxes = {to: Outbox(data, peers, _LEAST_WINDOW) for to, peers in targets.items()}
        self._last_sent = dict.fromkeys(targets, 0.0)
        self._awake_s = 0.0  # timeouts run on this clock: time off the CPU is no receiver's fault

    @property
    def repairs(self) -> int:
        return sum(outbox.repairs for outbox in self._outboxes.values())

    def _send(self, target: str, packet: bytes) -> None:
        self._last_sent[target] = time.monotonic()
        with suppress(OSError):  # repaired like any other loss
            self._socket.sendto(packet, (target, self._port))

    def _read_reports(self) -> None:
        for report, _, (receiver, _) in common.waiting_packets(self._socket):
            for outbox in self._outboxes.values():
                outbox.take_report(receiver, report, self._awake_s)

    def _probe_quiet_targets(self) -> None:
        for target, outbox in self._outboxes.items():
            if outbox.peers and time.monotonic() - self._last_sent[target] > _PROBE_S:
                self._send(target, outbox.probe())

    def _unheard(self, serials: dict[str, int]) -> list[tuple[Outbox, str]]:
        boxes = self._outboxes.items()
        return [(b, r) for to, b in boxes for r, p in b.peers.items() if p.serial <= serials[to]]

    def handshake(self, patience_s: float) -> float:
        """Probe until all have answered, give up on the rest, and return how long that took."""
        serials = {target: outbox.serial for target, outbox in self._outboxes.items()}
        self._last_sent = dict.fromkeys(serials, 0.0)
        start = time.monotonic()
        while self._unheard(serials) and time.monotonic() - start < patience_s:
            self._probe_quiet_targets()
            time.sleep(_TICK_S)
            self._read_reports()
        for outbox, receiver in self._unheard(serials):
            del outbox.peers[receiver]
        return time.monotonic() - start

    def transfer(self, round_trip_s: float, patience_s: float) -> None:
        window = round((_WINDOW_S + round_trip_s) * self._bits_per_s / _FRAME_BITS)
        due = now = time.monotonic()
        for outbox in self._outboxes.values():
            outbox.window = max(_LEAST_WINDOW, window)
        while any(outbox.peers for outbox in self._outboxes.values()):
            self._read_reports()
            before, now = now, time.monotonic()
            self._awake_s += min(now - before, _CATCH_UP_S)
            due = max(due, now - _CATCH_UP_S)
            while due <= now and (bits := self._send_one()):
                due += bits / self._bits_per_s
            if due <= now:
                self._probe_quiet_targets()
            for outbox in self._outboxes.values():
                outbox.abandon(self._awake_s - patience_s)
            time.sleep(_TICK_S)

    def _send_one(self) -> int:
        """Send for the target that has waited longest, and return the bits on the wire."""
        for target in sorted(self._outboxes, key=self._last_sent.__getitem__):
            if packet := self._outboxes[target].next_packet():
                self._send(target, packet)
                return 8 * (len(packet) + common.FRAME_OVERHEAD)
        return 0


def send(
    size: int, port: int, targets: dict[str, list[str]], rate_mbps: float, patience_s: float
) -> None:
    """Contact the receivers behind each target address; send at the time that the input gives."""
    data = os.urandom(size)
    sender = _Sender(data, port, targets, rate_mbps)
    sender.handshake(patience_s)  # resolves addresses, and has the unicast routes installed
    round_trip_s = sender.handshake(patience_s)
    common.say(checksum=hashlib.sha256(data).hexdigest(), round_trip_s=round_trip_s)
    time.sleep(max(0, float(sys.stdin.readline()) - time.time()))
    sender.transfer(round_trip_s, patience_s)
    common.say(repairs=sender.repairs)
    sys.stdin.readline()


def receive(size: int, port: int, source: str, group: str | None) -> None:
    """Receive from one source; answer each line of input with the progress so far."""
    sock = common.udp_socket(port=port)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, common.CONTROL_TOS)
    common.stamp_arrivals(sock)
    if group:
        common.join(sock, group)
    inbox, finished_at = Inbox(size), None
    common.say(ready=True)
    while True:
        asked = select.select([sys.stdin], [], [], _REPORT_S)[0]
        arrivals = [each for each in common.waiting_packets(sock) if each[2] == (source, port)]
        for packet, ancillary, _ in arrivals:
            inbox.take(packet)
            if finished_at is None and inbox.complete:
                finished_at = common.arrival_ns(ancillary) / 1e9
        if arrivals:
            with suppress(OSError):  # a probe will draw another
                sock.sendto(inbox.report(), (source, port))
        if asked:
            if not (command := sys.stdin.readline().strip()):
                return
            checksum = hashlib.sha256(inbox.data).hexdigest() if command == "verify" else None
            held = min(size, inbox.held * BLOCK)
            common.say(received=held, finished_at=finished_at, checksum=checksum)


if __name__ == "__main__":
    common.main(send, receive)
