"""Numbered, full-size multicast packets, to see what a network loses, repeats and delays.

with Stream(lab, "239.1.1.1", senders=["h1"], receivers=["h7", "h9"], watchers=["h3"]) as stream:
    stream.wait_until_flowing()
    lab.cable("s1", "s2").down()
    stream.wait_until_flowing()
    reports = stream.finish()
assert reports["h7"].sources["h1"].duplicated == 0 and reports["h3"].packets == 0
"""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Self

from treecast.testbed.agent import Agent
from treecast.testbed.agents.common import PAYLOAD
from treecast.testbed.lab import Lab
from treecast.testbed.waiting import wait_for

PORT = 5001
_QUIET_S = 0.25


@dataclass(frozen=True)
class Reception:
    """What a host got from one source. Packets are numbered from 0.

    ``lost`` counts those missing between the ``first`` and ``last`` to arrive and, after
    ``Stream.finish``, the ``tail`` that was sent later. ``longest_loss`` is the longest run missing
    in between. ``gap_ms`` is the longest wait between two new packets, which a sender kept off the
    CPU lengthens too. Delays are one-way, and ``delay_ms`` is their median.
    """

    received: int
    lost: int
    duplicated: int
    reordered: int
    first: int
    last: int
    longest_loss: int
    gap_ms: float
    min_delay_ms: float
    delay_ms: float
    max_delay_ms: float
    tail: int = 0


@dataclass(frozen=True)
class Report:
    """``packets`` counts all to the group, numbered or not; ``sources`` is by host name.

    ``tagged`` counts those with a VLAN tag, which only a receiver that has not joined can see.
    ``gap_ms`` is the longest wait between two packets, whichever sources they came from.
    """

    packets: int
    tagged: int
    sources: dict[str, Reception]
    gap_ms: float = 0


class Sender:
    """Sends ``pps`` packets a second of ``size`` payload bytes: ``count``, or until stopped."""

    def __init__(
        self,
        lab: Lab,
        host: str,
        group: str,
        *,
        pps: float = 1000,
        count: int | None = None,
        size: int = PAYLOAD,
        port: int = PORT,
    ) -> None:
        self._sent: int | None = None
        self._agent = Agent(
            lab, host, "stream", "send", group=group, port=port, pps=pps, count=count, size=size
        )
        self._agent.answer()

    def wait(self, timeout: float = 120) -> int:
        """Wait until it has sent its ``count``, and return how many packets it sent."""
        if self._sent is None:
            self._sent = self._agent.answer(timeout)["sent"]
            self._agent.close()
        return self._sent

    def stop(self) -> int:
        if self._sent is None:
            self._agent.tell("stop")
        return self.wait()


class Receiver:
    """Counts a group's packets on a host.

    With ``join`` it is an ordinary program: the host's kernel sends IGMP, for only the hosts in
    ``include`` or all but those in ``exclude``, and leaves on ``close``. Without, it sends nothing
    and counts whatever reaches the host's interface for the group, on any port.
    """

    def __init__(
        self,
        lab: Lab,
        host: str,
        group: str,
        *,
        join: bool = True,
        include: Iterable[str] = (),
        exclude: Iterable[str] = (),
        port: int = PORT,
    ) -> None:
        self.host = host
        self._name = lab.host_name
        filters = {"include": lab.ips(*include), "exclude": lab.ips(*exclude)}
        tap = None if join else lab.interface(host)
        self._agent = Agent(
            lab, host, "stream", "receive", group=group, port=port, tap=tap, **filters
        )
        self._agent.answer()

    def report(self, *, reset: bool = False) -> Report:
        """Return the count so far and, with ``reset``, start it anew."""
        self._agent.tell("reset" if reset else "report")
        answer = self._agent.answer()
        sources = {self._name(ip): Reception(**r) for ip, r in answer["sources"].items()}
        return Report(answer["packets"], answer["tagged"], sources, answer["gap"] / 1e6)

    def received(self, source: str | None = None) -> int:
        """Return how many different numbered packets have come, from one source or all."""
        sources = self.report().sources
        return sum(got.received for name, got in sources.items() if source in (None, name))

    def wait_for(self, more: int = 50, source: str | None = None, timeout: float = 30) -> None:
        """Wait for so many further packets."""
        goal = self.received(source) + more
        wait_for(lambda: self.received(source) >= goal, f"packets to reach {self.host}", timeout)

    def close(self) -> None:
        self._agent.close()


def _with_tails(report: Report, sent: Mapping[str, int]) -> Report:
    sources = dict(report.sources)
    for name in sources.keys() & sent.keys():
        tail = sent[name] - 1 - sources[name].last
        sources[name] = replace(sources[name], lost=sources[name].lost + tail, tail=tail)
    return replace(report, sources=sources)


class Stream:
    """Senders, receivers that join, and watchers that do not, for the length of a ``with`` block.

    The senders start last, so on a network that is ready every receiver's ``first`` is 0.
    """

    def __init__(
        self,
        lab: Lab,
        group: str,
        *,
        senders: Iterable[str],
        receivers: Iterable[str] = (),
        watchers: Iterable[str] = (),
        pps: float = 1000,
        count: int | None = None,
    ) -> None:
        self._members, self._count = list(receivers), count
        self.receivers: dict[str, Receiver] = {}
        self.senders: dict[str, Sender] = {}
        with ExitStack() as cleanup:
            for host in (*self._members, *watchers):
                self.receivers[host] = Receiver(lab, host, group, join=host in self._members)
                cleanup.callback(self.receivers[host].close)
            for host in senders:
                self.senders[host] = Sender(lab, host, group, pps=pps, count=count)
                cleanup.callback(self.senders[host].stop)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def wait_until_flowing(self, *hosts: str, more: int = 50, timeout: float = 30) -> None:
        """Wait until these hosts, or all that joined, have got so many further packets."""
        goals = {host: self.receivers[host].received() + more for host in hosts or self._members}
        for host, goal in goals.items():
            receiver = self.receivers[host]
            receiver.wait_for(goal - receiver.received(), timeout=timeout)

    def reports(self, *, reset: bool = False) -> dict[str, Report]:
        return {host: receiver.report(reset=reset) for host, receiver in self.receivers.items()}

    def finish(self) -> dict[str, Report]:
        """Let the senders end their ``count`` or stop them, and report once nothing more comes."""
        end = Sender.stop if self._count is None else Sender.wait
        sent = {host: end(sender) for host, sender in self.senders.items()}
        earlier, reports = None, self.reports()
        while reports != earlier:
            time.sleep(_QUIET_S)  # that no late or repeated packet comes can only be waited out
            earlier, reports = reports, self.reports()
        return {host: _with_tails(report, sent) for host, report in reports.items()}
