"""The receiving side, without sockets or clocks: which blocks to ask of which stripe.

The file is divided among the stripes by their shares. A stripe whose part is whole takes over half
of the largest part that is left. So a slow stripe or a dead source costs only its bandwidth, and
the sources need not know of each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, islice, pairwise

from treecast.filetransfer.packets import MOST_RANGES, Range

_WORTH_SPLITTING = 32  # blocks
_STALLED_S = 0.5


@dataclass(slots=True)
class _Part:
    start: int
    end: int
    fed_at: float
    next: int = 0  # the block after the last that its stripe brought


class Inbox:
    def __init__(self, blocks: int, shares: Sequence[float], now: float) -> None:
        self._has = bytearray(blocks)
        self.held = 0
        ends = [round(blocks * share / sum(shares)) for share in accumulate(shares[:-1])]
        self._parts = [_Part(start, end, now) for start, end in pairwise([0, *ends, blocks])]

    @property
    def is_whole(self) -> bool:
        return self.held == len(self._has)

    def take(self, stripe: int, block: int, now: float) -> bool:
        """Note that a block has come, and say whether it is new."""
        part = self._parts[stripe]
        part.next, part.fed_at = block + 1, now
        if self._has[block]:
            return False
        self._has[block] = 1
        self.held += 1
        return True

    def wanted(self, stripe: int, now: float) -> list[Range]:
        """Return gaps in the stripe's part, from where its source has got to."""
        part = self._parts[stripe]
        if not self.is_whole and self._has.find(0, part.start, part.end) < 0:
            self._take_over(part, now)
        middle = self._position(part)
        gaps = chain(self._gaps(middle, part.end), self._gaps(part.start, middle))
        return list(islice(gaps, MOST_RANGES))

    def _position(self, part: _Part) -> int:
        return part.next if part.start <= part.next <= part.end else part.start

    def _gaps(self, start: int, end: int) -> Iterator[Range]:
        while (first := self._has.find(0, start, end)) >= 0:
            start = after if (after := self._has.find(1, first, end)) >= 0 else end
            yield first, start

    def _take_over(self, idle: _Part, now: float) -> None:
        def unsent(part: _Part) -> int:
            first = self._has.find(0, self._position(part), part.end)
            return part.end - first if first >= 0 else 0

        if unsent(largest := max(self._parts, key=unsent)) >= _WORTH_SPLITTING:
            middle = largest.end - unsent(largest) // 2
            idle.start, idle.end, idle.fed_at, largest.end = middle, largest.end, now, middle
            return
        for part in self._parts:
            if now - part.fed_at > _STALLED_S and self._has.find(0, part.start, part.end) >= 0:
                idle.start, idle.end, idle.fed_at, part.end = part.start, part.end, now, part.start
                return
