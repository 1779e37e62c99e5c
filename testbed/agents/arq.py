"""A reliable one-to-many transfer over datagrams, without sockets or clocks.

The data is cut into numbered blocks. Every packet, be it a first copy, a repair or an empty probe,
also has a serial number. A receiver reports the highest serial number that it has seen and the
blocks that it lacks. Paths keep order, so a lacking block whose latest copy had no higher serial
number was lost, and is sent again. The sender stays within a window of serial numbers of its
slowest receiver, so transfers that share a link share its rate instead of overflowing its queue.
"""

import struct
from dataclasses import dataclass
from itertools import islice

from treecast.testbed.agents.common import PAYLOAD

_HEADER = struct.Struct("!II")  # serial number; the block, or in a probe how many were sent
_REPORT = struct.Struct("!II")  # highest serial number, blocks held; then blocks lacking
_MOST_LACKING = 300
BLOCK = PAYLOAD - _HEADER.size


def block_count(size: int) -> int:
    return -(-size // BLOCK)


@dataclass
class Peer:
    serial: int = 0
    held: int = 0
    advanced_at: float = 0


class Outbox:
    """The sending side. ``peers`` are the receivers that it still waits for."""

    def __init__(self, data: bytes, receivers: list[str], window: int) -> None:
        self.peers = {receiver: Peer() for receiver in receivers}
        self.window = window
        self.serial = self.repairs = 0
        self._data = data
        self._blocks = block_count(len(data))
        self._latest_copy: list[int] = []
        self._lost: dict[int, None] = {}  # an ordered set

    def next_packet(self) -> bytes | None:
        """Return a repair or a new block, or ``None`` if there is none or the window is full."""
        slowest = min((peer.serial for peer in self.peers.values()), default=None)
        if slowest is None or self.serial - slowest >= self.window:
            return None
        if self._lost:
            block = next(iter(self._lost))
            del self._lost[block]
            self.repairs += 1
        elif (block := len(self._latest_copy)) < self._blocks:
            self._latest_copy.append(0)
        else:
            return None
        self.serial += 1
        self._latest_copy[block] = self.serial
        return _HEADER.pack(self.serial, block) + self._data[block * BLOCK : (block + 1) * BLOCK]

    def probe(self) -> bytes:
        """Return a packet that draws a report, and shows a receiver any loss at the end."""
        self.serial += 1
        return _HEADER.pack(self.serial, len(self._latest_copy))

    def take_report(self, receiver: str, report: bytes, now: float) -> None:
        if (peer := self.peers.get(receiver)) is None:
            return
        serial, held = _REPORT.unpack_from(report)
        peer.serial = max(peer.serial, serial)
        if held > peer.held:
            peer.held, peer.advanced_at = held, now
        if held == self._blocks:
            del self.peers[receiver]
        for (block,) in struct.iter_unpack("!I", report[_REPORT.size :]):
            if self._latest_copy[block] <= serial:
                self._lost[block] = None

    def abandon(self, idle_since: float) -> None:
        """Stop waiting for the receivers that have got nothing new since then."""
        self.peers = {name: p for name, p in self.peers.items() if p.advanced_at >= idle_since}


class Inbox:
    """The receiving side."""

    def __init__(self, size: int) -> None:
        self.data = bytearray(size)
        self.held = 0
        self._blocks = block_count(size)
        self._serial = self._known = 0
        self._lacking: dict[int, None] = {}

    @property
    def complete(self) -> bool:
        return self.held == self._blocks

    def take(self, packet: bytes) -> None:
        serial, block = _HEADER.unpack_from(packet)
        self._serial = max(self._serial, serial)
        content = packet[_HEADER.size :]
        if block > self._known:
            self._lacking.update(dict.fromkeys(range(self._known, block)))
            self._known = block
        if not content:
            return
        if block == self._known:
            self._known += 1
        elif block in self._lacking:
            del self._lacking[block]
        else:
            return
        self.data[block * BLOCK : block * BLOCK + len(content)] = content
        self.held += 1

    def report(self) -> bytes:
        lacking = list(islice(self._lacking, _MOST_LACKING))
        return _REPORT.pack(self._serial, self.held) + struct.pack(f"!{len(lacking)}I", *lacking)
