"""The Prometheus metrics that are read off the controller's state at each scrape."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from treecast.controller.core import Core
from treecast.controller.metrics import Metrics
from treecast.controller.model.names import dpid_text
from treecast.controller.model.session import State


def render(metrics: Metrics, core: Core | None) -> bytes:
    state = _State(core)
    metrics.registry.register(state)
    try:
        return generate_latest(metrics.registry)
    finally:
        metrics.registry.unregister(state)


class _State:
    def __init__(self, core: Core | None) -> None:
        self._core = core

    def collect(self) -> Iterator[Metric]:
        core = self._core
        yield GaugeMetricFamily("treecast_leader", "1 if it is in charge.", core is not None)
        if core:
            yield from _of_sessions(core)
            yield from _of_network(core)


def _of_sessions(core: Core) -> Iterator[Metric]:
    states = GaugeMetricFamily("treecast_sessions", "Sessions by state.", labels=["state"])
    count = Counter(session.state for session in core.table)
    for state in get_args(State):
        states.add_metric([state], count[state])
    labels = ["session", "group", "name"]
    packets = CounterMetricFamily("treecast_session_packets", "Sent by sources.", labels=labels)
    size = CounterMetricFamily("treecast_session_bytes", "Sent by sources.", labels=labels)
    for session in core.table:
        values = [session.id, session.spec.address.ip, session.spec.name or ""]
        packets.add_metric(values, session.packets)
        size.add_metric(values, session.bytes)
    yield from (states, packets, size)


def _of_network(core: Core) -> Iterator[Metric]:
    topology, labels = core.topology, ["link", "src", "dst"]
    yield GaugeMetricFamily("treecast_switches", "Connected switches.", len(topology.switches))
    yield GaugeMetricFamily("treecast_links", "Live links.", len(topology.links))
    down = GaugeMetricFamily("treecast_down", "Seen before, and down now.", labels=["kind"])
    switches, links = core.inventory.down()
    down.add_metric(["switch"], len(switches))
    down.add_metric(["link"], len(links))
    capacity = GaugeMetricFamily("treecast_link_capacity_mbps", "Each way.", labels=["link"])
    for link, mbps in core.capacities().items():
        if link.src < link.dst:
            capacity.add_metric([str(link)], mbps)
    load = GaugeMetricFamily("treecast_link_load_mbps", "Sent from src to dst.", labels=labels)
    reserved = GaugeMetricFamily("treecast_link_reserved_mbps", "By sessions.", labels=labels)
    for link in topology.link_at.values():
        values = [str(link.cable), dpid_text(link.src.dpid), dpid_text(link.dst.dpid)]
        load.add_metric(values, topology.load_mbps(link.src))
        if kbps := core.reservations.reserved_kbps[link]:
            reserved.add_metric(values, kbps / 1000)
    yield from (down, capacity, load, reserved)
