"""From the flags of ``fct`` and ``demo`` to a checked experiment."""

import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.testbed.fct import UNICAST, Experiment, Method
from treecast.testbed.members import MemberChooser
from treecast.topologies.numerals import plain_number

_PAPER_METHODS = ("smt", "p-mcf", "e-mcf", UNICAST)
_SESSION_FIELDS = ("stripes", "objective")
_USUAL_MEMBERS = 3, 7
_USUAL_REQUESTS = 50
_MOST_COUNT = 1000
_MOST_TRIALS = 100_000
_SIZE = re.compile(r"(\d{1,12}(?:\.\d{1,6})?) ?(?:([kKMG])(i?))?B?")
_SIZES = range(10_000, 1_000_000_001)
_AGENT_BYTES = 12_000_000  # of memory, for a sender or receiver
_METRICS = {
    "delay": "delay_ms",
    "jitter": "jitter_ms",
    **{name: name for name in ("delay_ms", "jitter_ms", "loss", "hops")},
}


def size_in_bytes(text: str) -> int:
    if not (match := _SIZE.fullmatch(text.strip())):
        raise InvalidInput(f"--size takes bytes, as in 500kB, 10MB or 1MiB, not {text!r}")
    power = " KMG".index((match[2] or " ").upper())
    size = round(float(match[1]) * (1024 if match[3] else 1000) ** power)
    if size not in _SIZES:
        raise InvalidInput(f"--size must be from 10kB to 1GB, and {text!r} is {size:,} bytes")
    return size


def checked_rate(mbps: float, flag: str) -> float:
    if not 0.1 <= mbps <= 100_000:
        raise InvalidInput(f"{flag} must be from 0.1 to 100000 Mbit/s, not {mbps:g}")
    return mbps


def counts(text: str, flag: str) -> list[int]:
    """Read ``4``, ``2-6`` or ``1,2,4``."""
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST_COUNT:
            raise InvalidInput(
                f"{flag} takes numbers from 1 to {_MOST_COUNT}, as in 4, 2-6 or 1,2,4, not {text!r}"
            )
        numbers += range(first, last + 1)
    return list(dict.fromkeys(numbers))


def assignments(words: Iterable[str], what: str, example: str) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not (name and value):
            raise InvalidInput(f"{what} takes NAME=VALUE, as in {example}, not {word!r}")
        pairs[name.replace("-", "_")] = value
    return pairs


def _number_or_text(text: str) -> Any:
    return text if (number := plain_number(text)) is None else number


def method(label: str) -> Method:
    """Read ``smt``, or with options ``e-mcf:threshold=2`` or ``auto:stripes=3``."""
    name, *words = label.split(":")
    options = assignments(words, "an algorithm's option", "e-mcf:threshold=2")
    if name == UNICAST and options:
        raise InvalidInput("unicast takes no options")
    values = {key: _number_or_text(text) for key, text in options.items()}
    fields = {key: values.pop(key) for key in _SESSION_FIELDS if key in values}
    if fields.get("stripes", 1) != 1:
        fields.setdefault("objective", "congestion")
    return Method(label, name, values, fields)


def _methods(flags: Mapping[str, Any], bounded: bool) -> list[Method]:
    """``--stripes`` and ``--objective`` go to the default solver, which is added if need be."""
    words = flags.get("algorithm") or ()
    labels = list(dict.fromkeys(label.strip() for word in words for label in word.split(",")))
    if bounded and UNICAST in labels:
        raise InvalidInput("unicast cannot keep a bound; auto and exact keep any")
    labels = labels or list(("auto",) if bounded else _PAPER_METHODS)
    if more := "".join(f":{k}={flags[k]}" for k in _SESSION_FIELDS if flags.get(k) is not None):
        labels += [] if {"auto", "fast"} & set(labels) else ["auto"]
        labels = [label + more * (label in ("auto", "fast")) for label in labels]
    return [method(label) for label in labels]


def bounds(graph: Any, flags: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the file's bounds and the flags', under the controller's names for the metrics."""
    found = {}
    for kind in ("path", "tree"):
        given = assignments(flags.get(f"{kind}_bound") or (), f"--{kind}-bound", "delay=20")
        limits: dict[str, float] = {}
        for name, text in (graph.graph.get(f"{kind}_bounds", {}) | given).items():
            limit = plain_number(str(text))
            if str(text).lower() == "none":
                limits.pop(_METRICS.get(name, name), None)
            elif name not in _METRICS:
                raise InvalidInput(
                    f"the controller bounds {', '.join(dict.fromkeys(_METRICS.values()))}, not "
                    f"{name!r} (--{kind}-bound {name}=none lifts it){suggestion(name, _METRICS)}"
                )
            elif limit is None or not 0 <= limit < math.inf:
                raise InvalidInput(f"the bound on {name} must be a number, 0 or more, not {text!r}")
            else:
                limits[_METRICS[name]] = limit
        if limits:
            found[f"{kind}_bounds"] = limits
    return found


def _named(graph: Any, flags: Mapping[str, Any], names: str, role: str) -> Sequence[Any]:
    if flags.get(names) and flags.get(role):
        raise InvalidInput(
            f"--{names} names the {role} and --{role} draws them: give one of the two"
        )
    return flags.get(names) or (() if flags.get(role) else graph.graph.get(role, ()))


def _check_methods(experiment: Experiment) -> None:
    """Refuse at once, by the controller's own rules, what it would refuse halfway through."""
    from treecast.controller.model.specs import SessionSpec

    sources = ["10.0.0.1", "10.0.0.2"][: max(experiment.source_counts)]
    for each in experiment.methods:
        if each.algorithm != UNICAST:
            asked: dict[str, Any] = {"algorithm": each.algorithm, "options": each.options}
            asked |= {**each.fields, **experiment.bounds}
            SessionSpec.model_validate({"sources": sources}).changed(asked).check_algorithm()


def _check_size(experiment: Experiment) -> None:
    sizes = experiment.source_counts, experiment.destination_counts, experiment.session_counts
    trials = math.prod(map(len, (*sizes, experiment.methods))) * experiment.repeats
    if trials > _MOST_TRIALS:
        raise InvalidInput(f"this is {trials:,} runs, and the limit is {_MOST_TRIALS:,}")
    sources, destinations, sessions = map(max, sizes)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    disk = shutil.disk_usage(tempfile.gettempdir()).free
    for what, needed, there in (
        ("memory", (sources + destinations) * sessions * _AGENT_BYTES, memory),
        ("temporary files", (1 + destinations * sessions) * experiment.size_bytes, disk),
    ):
        if not experiment.admit_mbps and needed > there * 0.8:
            raise InvalidInput(
                f"the members need {needed / 1e9:.1f} GB of {what}, and this machine has room for "
                f"{there / 1e9:.1f} GB: lower --size or --sessions"
            )


def experiment_from(graph: Any, flags: Mapping[str, Any]) -> Experiment:
    """A flag that is missing has its usual value."""
    sources = _named(graph, flags, "source", "sources")
    chooser = MemberChooser(graph, sources, _named(graph, flags, "dest", "destinations"))
    limits, admit = bounds(graph, flags), flags.get("admit")
    usual = (*chooser.usual_counts(*_USUAL_MEMBERS), 1 if admit is None else _USUAL_REQUESTS)
    source_counts, destination_counts, session_counts = (
        [count] if flags.get(name) is None else counts(flags[name], f"--{name}")
        for name, count in zip(("sources", "destinations", "sessions"), usual, strict=True)
    )
    experiment = Experiment(
        graph,
        chooser,
        _methods(flags, bool(limits)),
        source_counts,
        destination_counts,
        session_counts,
        size_bytes=size_in_bytes(flags["size"]),
        rate_mbps=checked_rate(flags["rate"], "--rate"),
        admit_mbps=None if admit is None else checked_rate(admit, "--admit"),
        repeats=flags.get("repeats", 1),
        seed=flags["seed"],
        delay=flags.get("delay", True),
        bounds=limits,
    )
    _check_size(experiment)
    _check_methods(experiment)
    return experiment
