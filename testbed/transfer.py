"""Moves data from sources to destinations in a lab, and times each destination."""

import os
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from treecast.filetransfer.session import Session, Stripe
from treecast.testbed.agent import Agent
from treecast.testbed.cables import Port
from treecast.testbed.client import Json
from treecast.testbed.lab import Lab
from treecast.testbed.ovs import Counters

PATIENCE_S = 5.0
_FIRST_PORT = 6000
_SAMPLE_S = 0.1
_CHUNK = 1 << 20
_HEAD_START_S = 0.05
_BUSY_SHARE = 0.9
_BUSY_SAMPLE_S = 0.5  # in shorter samples, one burst counts again on each link that it passes
_GRACE_S = 0.02
_SMALL_FRAME = 256  # bytes; reports and discovery probes are smaller


@dataclass(frozen=True)
class Delivery:
    """Each destination's source, by host name. Without a ``group``, each gets its own copy.

    A session that has several ``stripes`` lists them, with their members by host name too.
    """

    source_of: Mapping[str, str]
    group: str | None = None
    stripes: Sequence[Stripe] = ()

    @classmethod
    def of(cls, lab: Lab, session: Json) -> "Delivery":
        """Return the delivery over a session, as the REST API gives it."""
        name = lab.host_name
        stripes = [
            stripe._replace(source_of={name(d): name(s) for d, s in stripe.source_of.items()})
            for stripe in Session.of(session).stripes
        ]
        return cls(stripes[0].source_of, stripes[0].address, stripes if stripes[1:] else ())

    def channels(self, lab: Lab, rate_mbps: float) -> list[Stripe]:
        if self.stripes:
            return [
                s._replace(rate_mbps=min(s.rate_mbps or rate_mbps, rate_mbps)) for s in self.stripes
            ]
        if self.group:
            return [Stripe(self.group, 1, rate_mbps, self.source_of)]
        return [Stripe(lab.ip(d), 1, rate_mbps, {d: s}) for d, s in self.source_of.items()]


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

    def __init__(self, lab: Lab, sending_mbps: Mapping[str, float]) -> None:
        self.seconds = 0.0
        self._table = Path(f"/proc/{lab.sandbox.pid}/net/dev")
        received, sent = 0, 8  # columns of that table
        self._rates = {
            (end.device, sent): cable.rate_mbps
            for cable in lab.cables
            for end in cable.ends
            if cable.rate_mbps
        } | {(lab.host_port(h).device, received): mbps for h, mbps in sending_mbps.items()}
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
        self._folder = Path(tempfile.mkdtemp(dir=lab.sandbox.folder))
        self.sending_mbps: dict[str, float] = defaultdict(float)  # the most, by host
        self.round_trip_s = 0.0

    def _agent(self, role: str, session: int, host: str, **arguments: object) -> Agent:
        return Agent(self._lab, host, "transfer", role, port=_FIRST_PORT + session, **arguments)

    def prepare(self, rate_mbps: float, patience_s: float) -> None:
        """Start the agents, and wait until they are in touch."""
        with open(self._folder / "data", "wb") as file:
            for start in range(0, self._size, _CHUNK):
                file.write(os.urandom(min(_CHUNK, self._size - start)))
        channels = [delivery.channels(self._lab, rate_mbps) for delivery in self._deliveries]
        for session, delivery in enumerate(self._deliveries):
            for host in delivery.source_of:
                own = [(c.address, c.share) for c in channels[session] if host in c.source_of]
                folder = str(self._folder / f"{session}-{host}")
                agent = self._agent("receive", session, host, folder=folder, stripes=own)
                self.receivers[session, host] = agent
        for receiver in self.receivers.values():
            receiver.answer()
        for session, each in enumerate(channels):
            for source in dict.fromkeys(s for channel in each for s in channel.source_of.values()):
                self._start_sender(session, source, each, rate_mbps, patience_s)
        for sender in self.senders.values():
            sender.answer(60 + 2 * patience_s)

    def _start_sender(
        self, session: int, source: str, channels: list[Stripe], mbps: float, patience_s: float
    ) -> None:
        rates = {c.address: c.rate_mbps or mbps for c in channels if source in c.source_of.values()}
        served = {host for c in channels for host, by in c.source_of.items() if by == source}
        total_mbps = sum(rates.values()) if self._deliveries[session].stripes else mbps
        self.sending_mbps[source] += total_mbps
        self.senders[session, source] = self._agent(
            "send",
            session,
            source,
            file=str(self._folder / "data"),
            rates=rates,
            total_mbps=total_mbps,
            expected=self._lab.ips(*served),
            patience_s=patience_s,
        )

    def _ask_receivers(self) -> dict[tuple[int, str], Json]:
        for receiver in self.receivers.values():
            receiver.tell("report")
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
                    self.round_trip_s = max(self.round_trip_s, end["round_trip_s"])
            received = sum(answer["received"] for answer in self._ask_receivers().values())
            watch(received / self._size / len(self.receivers))
        return repairs

    def flows(self, start: float) -> list[Flow]:
        flows = []
        for (session, host), answer in self._ask_receivers().items():
            source = self._deliveries[session].source_of[host]
            fct, failure = None, None
            if answer["error"] or answer["finished_at"] is None:
                failure = (
                    answer["error"] or f"received {answer['received']:,} of {self._size:,} bytes"
                )
            else:
                fct = round(answer["finished_at"] - start, 4)
            flows.append(Flow(session, source, host, fct, failure))
        return flows

    def close(self) -> None:
        with ExitStack() as agents:
            agents.callback(shutil.rmtree, self._folder, ignore_errors=True)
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

    Each source of each delivery sends at up to ``rate_mbps`` on each stripe, headers included. It
    gives up once no destination has got anything new for ``patience_s``.
    """
    with closing(_Transfer(lab, deliveries, size)) as agents:
        agents.prepare(rate_mbps, patience_s)
        before = lab.counters()
        busy = _BusyClock(lab, agents.sending_mbps)

        def watch(share: float) -> None:
            busy.sample_if_due()
            progress(share)

        start = time.time() + _HEAD_START_S
        repairs = agents.run(start, watch)
        busy.sample()
        carried = _carried(lab, before)
        flows = agents.flows(start)
    longest = max((flow.fct_s or 0 for flow in flows), default=0)
    waited_s = (
        agents.round_trip_s + _GRACE_S + patience_s * sum(bool(flow.failure) for flow in flows)
    )
    return Outcome(
        flows,
        links=sum(total - packets * _SMALL_FRAME >= size / 2 for packets, total in carried),
        link_bytes=sum(total for _, total in carried),
        repairs=repairs,
        link_time_s=round(busy.seconds, 4),
        cpu_bound=longest > busy.seconds / _BUSY_SHARE + waited_s,
    )
