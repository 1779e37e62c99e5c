"""Authenticated probes, and what their arrivals say about a link."""

import hmac
import os
import struct
from collections import deque
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from treecast.controller.model.names import Port
from treecast.controller.packets import frames

_LLDP = "01:80:c2:00:00:0e", frames.CONTROLLER_MAC, frames.LLDP
_CLAIM = struct.Struct("!QIId")
_SIGNATURE_SIZE = 16
_LOCALLY_ASSIGNED = b"\x07"
_OUR_TLV = bytes.fromhex("027c5701")  # a locally administered identifier, and a subtype
_END = bytes(2)
_SAMPLES = 15
_LOSS_WINDOW = 200


class Probe(NamedTuple):
    origin: Port
    sequence: int
    sent_at: float


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2) + value


@lru_cache(1 << 16)
def _front(header: tuple[str, str, int], origin: Port) -> bytes:
    """Return a port's probe up to its claim."""
    ours = _tlv(127, _OUR_TLV + bytes(_CLAIM.size + _SIGNATURE_SIZE))
    payload = (
        _tlv(1, _LOCALLY_ASSIGNED + b"%016x" % origin.dpid)
        + _tlv(2, _LOCALLY_ASSIGNED + b"%010d" % origin.number)
        + _tlv(3, (120).to_bytes(2))
    )
    return frames.ethernet(*header, payload + ours)[: -_CLAIM.size - _SIGNATURE_SIZE]


class ProbeSigner:
    """Writes probes, and reads only those that it wrote: the key never leaves the process.

    They are LLDP frames, which cross one cable, unless another ``header`` is given.
    """

    def __init__(self, header: tuple[str, str, int] = _LLDP) -> None:
        self._header, self._keyed = header, hmac.new(os.urandom(32), digestmod="sha256")
        self._claim_at = len(_front(header, Port(0, 0)))

    def write(self, probe: Probe) -> bytes:
        claim = _CLAIM.pack(*probe.origin, probe.sequence, probe.sent_at)
        return _front(self._header, probe.origin) + claim + self._sign(claim) + _END

    def read(self, frame: bytes) -> Probe | None:
        signature_at = self._claim_at + _CLAIM.size
        claim, signature = (
            frame[self._claim_at : signature_at],
            frame[signature_at : signature_at + _SIGNATURE_SIZE],
        )
        if not hmac.compare_digest(signature, self._sign(claim)):
            return None
        dpid, number, sequence, sent_at = _CLAIM.unpack(claim)
        return Probe(Port(dpid, number), sequence, sent_at)

    def _sign(self, claim: bytes) -> bytes:
        signature = self._keyed.copy()
        signature.update(claim)
        return signature.digest()[:_SIGNATURE_SIZE]


class Timings:
    """Recent durations. Load on the controller only ever adds to one, so the estimates lean low."""

    __slots__ = ("_samples",)

    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=_SAMPLES)

    def add(self, seconds: float) -> None:
        self._samples.append(seconds)

    @property
    def typical(self) -> float:
        return sorted(self._samples)[len(self._samples) // 4] if self._samples else 0.0

    @property
    def variation(self) -> float:
        """The median difference between one sample and the next."""
        steps = sorted(abs(later - earlier) for earlier, later in pairwise(self._samples))
        return steps[(len(steps) - 1) // 2] if len(steps) >= 4 else 0.0


class Arrivals:
    """The probes from one port that have come in at another."""

    __slots__ = ("_arrived", "_first", "at", "heard_at", "sequence", "transit")

    def __init__(self, at: Port, sequence: int) -> None:
        self.at = at
        self.sequence = self._first = sequence - 1
        self.heard_at = 0.0
        self.transit = Timings()
        self._arrived = 0  # bit n: the probe that was sent n before the latest one

    def add(self, probe: Probe, time: float) -> None:
        ahead = probe.sequence - self.sequence
        if ahead > 0:
            self._arrived = self._arrived << min(ahead, _LOSS_WINDOW) | 1
            self.sequence, self.heard_at = probe.sequence, time
            self.transit.add(time - probe.sent_at)
        elif self._first < probe.sequence and -ahead < _LOSS_WINDOW:
            self._arrived |= 1 << -ahead
        self._arrived &= (1 << _LOSS_WINDOW) - 1

    @property
    def has_samples(self) -> bool:
        return self.sequence > self._first

    @property
    def loss(self) -> float:
        return 1 - self._arrived.bit_count() / min(self.sequence - self._first, _LOSS_WINDOW)
