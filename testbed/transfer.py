"""Moves data from sources to destinations in a lab, and times each destination."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from treecast.testbed.agent import Agent
from treecast.testbed.cables import Port
from treecast.testbed.client import Json
from treecast.testbed.lab import Lab
from treecast.testbed.ovs import Counters

PATIENCE_S = 5.0
_FIRST_PORT = 6000
_SAMPLE_S = 0.1
_HEAD_START_S = 0.05
_BUSY_SHARE = 0.9
_BUSY_SAMPLE_S = 0.5  # in shorter samples, one burst counts again on each link that it passes
_GRACE_S = 0.02
_SMALL_FRAME = 256  # bytes; reports and discovery probes are smaller


@dataclass(frozen=True)
class Delivery:
    """Each destination's source, by host name. Without a ``group``, each gets its own copy."""

    source_of: Mapping[str, str]
    group: str | None = None


@dataclass(frozen=True)
class Flow:
    """What became of one destination: it has either a completion time or a failure."""

    session: int
    source: str | None
    destination: str
    fct_s: float | None
    failure: str | None = None


@dataclass(frozen=True)
class Outcome:
    """``links`` counts the cables that carried the data, and ``link_bytes`` all that they carried.

    ``link_time_s`` is how long the traffic kept the busiest link or sender of each moment busy.
    If the slowest flow took much longer, they were waiting for the machine: ``cpu_bound``.
    """

    flows: list[Flow]
    links: int
    link_bytes: int
    repairs: int
    link_time_s: float
    cpu_bound: bool


class _BusyClock:
    """Adds up, sample by sample, the time for which the busiest link or sender was sending."""

    def __init__(self, lab: Lab, senders: Counter[str], rate_mbps: float) -> None:
        self.seconds = 0.0
        self._table = Path(f"/proc/{lab.sandbox.pid}/net/dev")
        received, sent = 0, 8  # columns of that table
        self._rates = {
            (end.device, sent): cable.rate_mbps
            for cable in lab.cables
            for end in cable.ends
            if cable.rate_mbps
        } | {(lab.host_port(h).device, received): n * rate_mbps for h, n in senders.items()}
        self._before, self._sampled_at = self._read(), time.monotonic()

    def _read(self) -> list[float]:
        rows = (line.split(":") for line in self._table.read_text().splitlines()[2:])
        counts = {device.strip(): numbers.split() for device, numbers in rows}
        return [8e-6 * int(counts[d][column]) / mbps for (d, column), mbps in self._rates.items()]

    def sample(self) -> None:
        now = self._read()
        self.seconds += max((a - b for a, b in zip(now, self._before, strict=True)), default=0)
        self._before, self._sampled_at = now, time.monotonic()

    def sample_if_due(self) -> None:
        if time.monotonic() - self._sampled_at >= _BUSY_SAMPLE_S:
            self.sample()


def _carried(lab: Lab, before: Mapping[Port, Counters]) -> list[tuple[int, int]]:
    """Return the packets and bytes that each cable has carried since, both ways together."""
    now = lab.counters()
    carried = []
    for cable in lab.cables:
        ends = [end for end in cable.ends if end in now and end in before]
        packets = sum(now[end].tx_packets - before[end].tx_packets for end in ends)
        carried.append((packets, sum(now[end].tx_bytes - before[end].tx_bytes for end in ends)))
    return carried


class _Transfer:
    """The agents of one measurement, by session number and host."""

    def __init__(self, lab: Lab, deliveries: Sequence[Delivery], size: int) -> None:
        self._lab, self._deliveries, self._size = lab, deliveries, size
        self.senders: dict[tuple[int, str], Agent] = {}
        self.receivers: dict[tuple[int, str], Agent] = {}
        self._handshakes: dict[tuple[int, str], Json] = {}

    def _agent(self, role: str, session: int, host: str, **arguments: object) -> Agent:
        port = _FIRST_PORT + session
        return Agent(self._lab, host, "transfer", role, size=self._size, port=port, **arguments)

    def prepare(self, rate_mbps: float, patience_s: float) -> float:
        """Start the agents, and return the longest round trip between them."""
        ip = self._lab.ip
        targets: defaultdict[tuple[int, str], dict[str, list[str]]] = defaultdict(dict)
        for session, delivery in enumerate(self._deliveries):
            for host, source in delivery.source_of.items():
                self.receivers[session, host] = self._agent(
                    "receive", session, host, source=ip(source), group=delivery.group
                )
                targets[session, source].setdefault(delivery.group or ip(host), []).append(ip(host))
        for receiver in self.receivers.values():
            receiver.answer()
        for key, to in targets.items():
            self.senders[key] = self._agent(
                "send", *key, targets=to, rate_mbps=rate_mbps, patience_s=patience_s
            )
        self._handshakes = {key: s.answer(60 + 2 * patience_s) for key, s in self.senders.items()}
        return max((answer["round_trip_s"] for answer in self._handshakes.values()), default=0)

    def _ask_receivers(self, command: str) -> dict[tuple[int, str], Json]:
        for receiver in self.receivers.values():
            receiver.tell(command)
        return {key: receiver.answer() for key, receiver in self.receivers.items()}

    def run(self, start: float, watch: Callable[[float], None]) -> int:
        """Send from that time on, telling ``watch`` the share delivered; return the repairs."""
        sending, repairs = list(self.senders.values()), 0
        for sender in sending:
            sender.tell(repr(start))
        while sending:
            time.sleep(_SAMPLE_S)
            for sender in list(sending):
                if end := sender.poll():
                    sending.remove(sender)
                    repairs += end["repairs"]
            received = sum(answer["received"] for answer in self._ask_receivers("count").values())
            watch(received / self._size / len(self.receivers))
        return repairs

    def flows(self, start: float) -> list[Flow]:
        flows = []
        for (session, host), answer in self._ask_receivers("verify").items():
            source = self._deliveries[session].source_of[host]
            fct, failure = None, None
            if answer["finished_at"] is None:
                failure = f"received {answer['received']:,} of {self._size:,} bytes"
            elif answer["checksum"] != self._handshakes[session, source]["checksum"]:
                failure = "wrong checksum"
            else:
                fct = round(answer["finished_at"] - start, 4)
            flows.append(Flow(session, source, host, fct, failure))
        return flows

    def close(self) -> None:
        with ExitStack() as agents:
            for agent in (*self.senders.values(), *self.receivers.values()):
                agents.callback(agent.close)


def transfer(
    lab: Lab,
    deliveries: Sequence[Delivery],
    size: int,
    rate_mbps: float,
    *,
    patience_s: float = PATIENCE_S,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Move ``size`` bytes to every destination of every delivery, all starting at once.

    Each source of each delivery sends at up to ``rate_mbps``, headers included. It gives up on a
    destination that gets nothing new for ``patience_s``.
    """
    with closing(_Transfer(lab, deliveries, size)) as agents:
        round_trip_s = agents.prepare(rate_mbps, patience_s)
        before = lab.counters()
        busy = _BusyClock(lab, Counter(host for _, host in agents.senders), rate_mbps)

        def watch(share: float) -> None:
            busy.sample_if_due()
            progress(share)

        start = time.time() + _HEAD_START_S
        repairs = agents.run(start, watch)
        busy.sample()
        carried = _carried(lab, before)
        flows = agents.flows(start)
    longest = max((flow.fct_s or 0 for flow in flows), default=0)
    waited_s = round_trip_s + _GRACE_S + patience_s * sum(bool(flow.failure) for flow in flows)
    return Outcome(
        flows,
        links=sum(total - packets * _SMALL_FRAME >= size / 2 for packets, total in carried),
        link_bytes=sum(total for _, total in carried),
        repairs=repairs,
        link_time_s=round(busy.seconds, 4),
        cpu_bound=longest > busy.seconds / _BUSY_SHARE + waited_s,
    )
