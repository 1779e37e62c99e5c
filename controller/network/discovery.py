"""Finds links, measures them, and notices those that fall silent."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import count, groupby

from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import Link, Port
from treecast.controller.model.specs import LinkValues
from treecast.controller.network.hosts import Hosts
from treecast.controller.network.pacing import stagger
from treecast.controller.network.probes import Arrivals, Probe, ProbeSigner, Timings
from treecast.controller.network.topology import Topology
from treecast.controller.openflow.messages import PacketOut, Query
from treecast.controller.pipeline.flooding import PortRole
from treecast.controller.tasks import Tasks, now, sleep_to_tick

log = logging.getLogger(__name__)

_LEAST_INTERVAL_S = 0.5
_EDGE_ROUNDS = 10  # ports without a link are probed in one round out of this many
_FIRST_RETRIES_S = (0.05, 0.2, 0.75, 2.0)  # for a port that has just come up
_MAX_AGE_S = 30.0
_CHECKS, _BURST, _CHECK_WAIT_S = 3, 8, 0.05  # a link is dead once nothing at all comes in these
_MOST_CHECKS, _LATER_WAIT_S = 20, 0.25  # or once other frames have come, and no probe, in these
_WATCH_S, _WATCH_WAIT_S = 0.1, 0.06
_WATCH_SHARE = 2 / 3  # of the probes, at most, go to the links that carry streams
_NOISE = {"delay_ms": 0.3, "jitter_ms": 0.3, "loss": 0.004}  # smaller changes are not published


class Discovery:
    """A link exists while probes cross it in both directions.

    It is never timed out by the clock. One missed probe starts a check, in which a miss counts
    only once both switches have answered a later barrier, so a slow controller loses no links.

    Rounds find and measure all links. Those that carry streams are watched besides, by probes that
    are always the same and say only that they came.
    """

    def __init__(self, topology: Topology, hosts: Hosts, probe_rate: float, tasks: Tasks) -> None:
        self._topology, self._hosts, self._rate, self._tasks = topology, hosts, probe_rate, tasks
        self._signer, self._pacer = ProbeSigner(), topology.pacer
        self._sent: Counter[Port] = Counter()
        self._arrivals: dict[Port, Arrivals] = {}  # by the port that the probes left from
        self._round_trip: dict[int, Timings] = {}
        self._rounds: dict[int, asyncio.Task[None]] = {}
        self._checking: set[Link] = set()
        self._refused: set[Port] = set()
        self._watch_probes: dict[Link, PacketOut] = {}
        self._watched_by: dict[bytes, Link] = {}
        self._watch_rate = 0.0
        self._remembered: dict[Port, tuple[Link, LinkValues]] = {}
        topology.link_down.connect(self._unwatch)
        topology.switch_up.connect(self._start_rounds)
        topology.switch_down.connect(lambda dpid: self._rounds.pop(dpid).cancel())
        topology.port_up.connect(lambda port: tasks.start(self._probe_new_port(port)))
        topology.port_down.connect(lambda port: self._forget([port]))
        topology.link_down.connect(self._forget)

    def watch(self, links: Collection[Link]) -> None:
        """Keep a close watch on whichever links the collection holds, as it changes."""
        self._tasks.supervise("watching the links in use", lambda: self._watch(links))

    def take_over(self, links: Mapping[Link, LinkValues]) -> None:
        """Believe in the links that the last leader had, until the rounds get to them."""
        self._remembered = {end: (cable, links[cable]) for cable in links for end in cable}

    def receive(self, at: Port, frame: bytes) -> None:
        if link := self._watched_by.get(frame):
            if link.dst == at and (watched := self._arrivals.get(link.src)):
                watched.heard_at = now()
            return
        probe, time = self._signer.read(frame), now()
        if probe is None or probe.origin == at or not self._is_plausible(probe, at, time):
            return
        arrivals = self._arrivals.get(probe.origin)
        is_new = arrivals is None or arrivals.at != at
        if arrivals is None or is_new:
            arrivals = self._arrivals[probe.origin] = Arrivals(at, probe.sequence)
        arrivals.add(probe, time)

        cable = Link(probe.origin, at).cable
        if cable not in self._topology.links:
            back = self._arrivals.get(at)
            if back and back.at == probe.origin and time - back.heard_at < _MAX_AGE_S:
                self._topology.add_link(cable)
            elif is_new:
                self._send(at)
        if cable in self._topology.links:
            self._publish(cable)

    def _is_plausible(self, probe: Probe, at: Port, time: float) -> bool:
        """Refuse a genuine probe that a host has kept for later, or passed to another host."""
        topology, ends = self._topology, (probe.origin, at)
        if time - probe.sent_at > _MAX_AGE_S or not all(map(topology.is_up, ends)):
            return False
        if topology.link_at.get(probe.origin) == ends:
            return True
        # Before that, a switch may have been forwarding hosts' frames by rules of its own.
        since = max(topology.switches[end.dpid].connected_at for end in ends)
        came_up = (topology.switches[end.dpid].up_since.get(end.number, since) for end in ends)
        if all(
            self._hosts.heard_at(e) <= max(since, up) for e, up in zip(ends, came_up, strict=True)
        ):
            return True
        if at not in self._refused:
            self._refused.add(at)
            log.warning("no link from %s to %s: hosts were seen there", *ends)
        return False

    def _forget(self, ports: Iterable[Port]) -> None:
        for port in ports:
            self._arrivals.pop(port, None)
            self._refused.discard(port)

    def _probe(self, port: Port) -> PacketOut:
        self._sent[port] += 1
        return PacketOut(self._signer.write(Probe(port, self._sent[port], now())), [port.number])

    def _send(self, port: Port, copies: int = 1) -> None:
        self._topology.switches[port.dpid].channel.post([self._probe(port) for _ in range(copies)])

    async def _probe_new_port(self, port: Port) -> None:
        for wait in _FIRST_RETRIES_S:
            if self._topology.is_up(port) and port not in self._topology.link_at:
                self._send(port)
            await asyncio.sleep(wait)

    def _restore_links(self, dpid: int) -> None:
        topology = self._topology

        def is_as_it_was(port: Port) -> bool:
            had_link = topology.role(port) in (PortRole.TREE, PortRole.STANDBY)
            return had_link and topology.is_up(port) and topology.switches[port.dpid].taken_over

        for number in topology.switches[dpid].ports:
            if entry := self._remembered.pop(Port(dpid, number), None):
                cable, values = entry
                if all(map(is_as_it_was, cable)) and topology.link_at.keys().isdisjoint(cable):
                    for near, far in (cable, cable.reverse):
                        self._arrivals[near] = Arrivals(far, self._sent[near] + 1)
                    topology.add_link(cable, values)

    def _start_rounds(self, dpid: int) -> None:
        self._restore_links(dpid)
        self._round_trip[dpid] = Timings()
        self._rounds[dpid] = self._tasks.supervise("link discovery", lambda: self._run_rounds(dpid))

    async def _run_rounds(self, dpid: int) -> None:
        topology, switch = self._topology, self._topology.switches[dpid]
        if switch.taken_over:
            await sleep_to_tick(_LEAST_INTERVAL_S)
            await self._pacer.wait(stagger(dpid) * len(topology.trunks) / self._rate)
        with suppress(SwitchError):
            for number in count(int(switch.taken_over)):
                everywhere = number < 2 or number % _EDGE_ROUNDS == 0
                ports = [Port(dpid, state.number) for state in switch.ports.values() if state.up]
                ports = [port for port in ports if everywhere or port in topology.trunks]
                links = [topology.link_at[port] for port in ports if port in topology.link_at]
                started = now()
                await switch.channel.commit([self._probe(port) for port in ports])
                self._round_trip[dpid].add(now() - started)

                is_large = len(topology.trunks) > 2 * self._rate * _LEAST_INTERVAL_S
                await (sleep_to_tick if is_large else asyncio.sleep)(_LEAST_INTERVAL_S)
                self._check_unheard(links, started)
                rate = self._rate - self._watch_rate
                rest = max(0.0, len(topology.trunks) / rate - _LEAST_INTERVAL_S)
                await self._pacer.wait(rest * (1 if number else stagger(dpid)))

    async def _watch(self, in_use: Collection[Link]) -> None:
        topology, loop, most = self._topology, asyncio.get_running_loop(), self._rate * _WATCH_SHARE
        at_once = max(1, int(most * _WATCH_S))
        while True:
            waiting = sorted(in_use)
            self._watch_rate = min(len(waiting) / _WATCH_S, most)
            for first in range(0, len(waiting) or 1, at_once):
                links = [k for k in waiting[first : first + at_once] if k.cable in topology.links]
                started = now()
                for dpid, own in groupby(links, lambda link: link.src.dpid):
                    topology.switches[dpid].channel.post(list(map(self._watch_probe, own)))
                if links:
                    delay_ms = max(topology.links[k.cable].get("delay_ms", 0) for k in links)
                    wait = _WATCH_WAIT_S + delay_ms / 1000
                    loop.call_later(wait, self._check_unheard, links, started)
                await asyncio.sleep(
                    max(_WATCH_S, at_once / most) if first == 0 else len(links) / most
                )

    def _watch_probe(self, link: Link) -> PacketOut:
        if link not in self._watch_probes:
            frame = self._signer.write(Probe(link.src, 0, -math.inf))  # too old to make a link
            self._watch_probes[link] = PacketOut(frame, [link.src.number])
            self._watched_by[frame] = link
        return self._watch_probes[link]

    def _unwatch(self, cable: Link) -> None:
        for link in (cable, cable.reverse):
            if probe := self._watch_probes.pop(link, None):
                self._watched_by.pop(probe.frame, None)

    def _check_unheard(self, links: Iterable[Link], since: float) -> None:
        for link in links:
            if not self._heard(link, since) and link.cable not in self._checking:
                self._checking.add(link.cable)
                self._tasks.start(self._check(link, since))

    def _heard(self, link: Link, since: float) -> bool:
        arrivals = self._arrivals.get(link.src)
        return arrivals is not None and arrivals.at == link.dst and arrivals.heard_at >= since

    async def _check(self, link: Link, since: float) -> None:
        """Probes may be stuck in a full queue, so a link is given long while anything arrives."""
        topology, cable = self._topology, link.cable
        counts: list[int | None] = []
        try:
            while cable in topology.links and len(counts) <= _MOST_CHECKS:
                near, far = (topology.switches[end.dpid].channel for end in link)
                counts.append(dict(await far.ask(Query.PORT_ARRIVALS) or ()).get(link.dst.number))
                if self._heard(link, since) or cable not in topology.links:
                    return
                if counts[-1] is not None and counts[-1 - _CHECKS :] == counts[-1:] * (_CHECKS + 1):
                    break
                if len(counts) == 2:
                    topology.link_suspect(cable)
                wait = _CHECK_WAIT_S if len(counts) <= 2 * _CHECKS else _LATER_WAIT_S
                wait += topology.links[cable].get("delay_ms", 0) / 1000
                self._send(link.src, _BURST)
                await near.commit([])
                await asyncio.sleep(wait)
            if cable in topology.links:
                topology.lose_silent_link(cable)
        except SwitchError:
            pass  # the switch takes its links with it
        finally:
            self._checking.discard(cable)

    def _publish(self, cable: Link) -> None:
        """Delay is a probe's time on the way, less half of each switch's round trip."""
        ways = [way for way in map(self._arrivals.get, cable) if way and way.has_samples]
        if not ways:
            return
        overhead = sum(self._round_trip[end.dpid].typical for end in cable) / 2
        transit = sum(way.transit.typical for way in ways) / len(ways)
        estimates = {
            "delay_ms": round(1000 * max(0.0, transit - overhead), 3),
            "jitter_ms": round(1000 * max(way.transit.variation for way in ways), 3),
            "loss": round(max(way.loss for way in ways), 4),
        }
        known = self._topology.links[cable]
        news = {
            name: value
            for name, value in estimates.items()
            if name not in known or abs(value - known[name]) > max(_NOISE[name], known[name] / 10)
        }
        if news:
            self._topology.measure_link(cable, news)
