"""The Prometheus metrics that are counted as things happen."""

from prometheus_client import CollectorRegistry, Counter, Histogram

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.solve = self._timer("solve", "Time to compute a route, with the wait for a worker.")
        self.install = self._timer("install", "Time from a route to its confirmed rules.")
        self.repair = self._timer("repair", "Time from a failure to the confirmed new route.")
        self.openflow_errors = self._counter("openflow_errors", "Errors sent by switches.", "type")
        self.events = self._counter("events", "Things that have happened.", "kind")
        self.muted_ports = self._counter("muted_ports", "Times that a port flooded.", "kind")
        self.malformed_frames = self._counter("malformed_frames", "Frames ignored.", "kind")

    def _timer(self, name: str, meaning: str) -> Histogram:
        return Histogram(
            f"treecast_{name}_seconds", meaning, buckets=_SECONDS, registry=self.registry
        )

    def _counter(self, name: str, meaning: str, label: str) -> Counter:
        return Counter(f"treecast_{name}", meaning, [label], registry=self.registry)
