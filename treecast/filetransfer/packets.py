"""The datagrams of a transfer. Numbers are big-endian, and the first byte is the kind."""

import hashlib
import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

DATA, POLL, OFFER, REPORT, GOODBYE = range(0xC1, 0xC6)  # a poll is data that asks for a report

HEADER = struct.Struct("!BIII")  # kind, transfer, serial number, block
_OFFER = struct.Struct("!BIIQH32s")  # kind, transfer, serial number, size, block size, SHA-256
_REPORT = struct.Struct("!BIQBIII")  # kind, transfer, and the fields of a Report
_RANGE = struct.Struct("!II")
MOST_RANGES = 150
MOST_BYTES = 1 << 40

Range = tuple[int, int]  # of blocks, without its end


class State(IntEnum):
    RECEIVING = 0
    CHECKING = 1
    DONE = 2
    EXISTS = 3
    BAD_NAME = 4
    CANNOT_WRITE = 5
    BAD_HASH = 6
    GAVE_UP = 7

    @property
    def is_final(self) -> bool:
        return self >= State.DONE


class Offer(NamedTuple):
    name: bytes
    size: int
    block_size: int
    sha256: bytes

    @property
    def transfer(self) -> int:
        """A number that is the same at every source that has this file."""
        return int.from_bytes(hashlib.sha256(repr(tuple(self)).encode()).digest()[:4])

    @property
    def blocks(self) -> int:
        return -(-self.size // self.block_size)

    def pack(self, serial: int) -> bytes:
        return _OFFER.pack(OFFER, self.transfer, serial, *self[1:]) + self.name


class Report(NamedTuple):
    """What a receiver tells the source of one stripe."""

    receiver: int  # drawn at random
    state: State
    serial: int  # the highest that it has seen
    packets: int  # how many it has got of those
    held: int  # blocks, by any stripe
    wanted: Iterable[Range] = ()

    def pack(self, transfer: int) -> bytes:
        ranges = b"".join(_RANGE.pack(*each) for each in self.wanted)
        return _REPORT.pack(REPORT, transfer, *self[:-1]) + ranges


def read_offer(packet: bytes) -> Offer | None:
    if len(packet) < _OFFER.size or packet[0] != OFFER:
        return None
    _, transfer, _, size, block_size, sha256 = _OFFER.unpack_from(packet)
    offer = Offer(packet[_OFFER.size :], size, block_size, sha256)
    sane = size <= MOST_BYTES and 512 <= block_size <= 2000
    return offer if sane and offer.transfer == transfer else None


def read_report(packet: bytes, transfer: int) -> Report | None:
    try:
        kind, its_transfer, receiver, state, serial, packets, held = _REPORT.unpack_from(packet)
        wanted = sorted(_RANGE.iter_unpack(packet[_REPORT.size :]))
        report = Report(receiver, State(state), serial, packets, held, wanted)
    except (struct.error, ValueError):
        return None
    return report if (kind, its_transfer) == (REPORT, transfer) else None


def goodbye(transfer: int) -> bytes:
    """Return the answer to a receiver's last report."""
    return HEADER.pack(GOODBYE, transfer, 0, 0)
