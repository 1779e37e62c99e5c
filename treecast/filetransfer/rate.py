"""How fast one stripe is sent: it slows down under loss, unless slowing down does not help."""

import math

_FIRST_MBPS, _LEAST_MBPS = 100.0, 0.05
_SAMPLE = 50  # packets, at least, from which loss is judged
_MOST_BACKGROUND = 0.35
_VAIN_CUTS = 3


class LossMeter:
    """Tells one receiver's congestion from the loss that its path has at any rate."""

    def __init__(self) -> None:
        self._mark: tuple[int, int] | None = None
        self._background = 0.0
        self._lossy: list[float] = []  # the share delivered, in samples in a row

    def take(self, serial: int, packets: int, since: int, sample: int) -> float | None:
        """Return the share delivered, if a sample ends and shows congestion.

        Packets before the serial number ``since`` were sent at an earlier rate.
        """
        if self._mark is None or self._mark[0] < since:
            self._mark = serial, packets
        if (sent := serial - self._mark[0]) < max(sample, _SAMPLE):
            return None
        lost = min(max(sent - (packets - self._mark[1]), 0), sent)
        self._mark, usual = (serial, packets), self._background * sent
        if lost <= usual + 2 * math.sqrt(usual) + 1:
            self._lossy.clear()
            if self._background:
                self._background += 0.05 * (lost / sent - self._background)
            return None
        self._lossy = [*self._lossy[1 - _VAIN_CUTS :], 1 - lost / sent]
        if len(self._lossy) == _VAIN_CUTS and self._lossy[-1] < 1.25 * self._lossy[0]:
            self._background = min(1 - sum(self._lossy) / _VAIN_CUTS, _MOST_BACKGROUND)
        return self._lossy[-1]


class Rate:
    def __init__(self, most_mbps: float) -> None:
        self.mbps, self._most = min(most_mbps, _FIRST_MBPS), most_mbps
        self.cut_at = 0  # a serial number
        self._clean = 20  # periods without a cut: the more, the faster it grows
        self._began, self._bits, self._packets = 0.0, 0, 0

    def cut(self, delivered: float, serial: int) -> None:
        self._set(self.mbps * min(max(delivered, 0.5), 0.85))
        self.cut_at, self._clean = serial, 0
        self.pause()

    def pause(self) -> None:
        """Start the period anew: time with nothing to send says nothing about the path."""
        self._packets = 0

    def count(self, bits: int, now: float, period: int) -> None:
        """Note a packet. After a period of so many, speed up, unless the rate was not used."""
        if not self._packets:
            self._began, self._bits = now, 0
        self._bits, self._packets = self._bits + bits, self._packets + 1
        if self._packets > max(2 * period, _SAMPLE) and now > self._began:
            used = self._bits / (now - self._began) / 1e6
            self._clean, self._packets = self._clean + 1, 0
            faster = self.mbps * min(1 + 0.05 * self._clean, 2)
            self._set(min(faster, max(4 * used, self.mbps / 2)))

    def _set(self, mbps: float) -> None:
        self.mbps = min(max(mbps, _LEAST_MBPS), self._most)
