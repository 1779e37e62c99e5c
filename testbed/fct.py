"""Experiments on real packets: flow completion time, and how many sessions are admitted."""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from itertools import product
from statistics import fmean
from typing import Any

from treecast.testbed.client import ApiError, Json, Unreachable
from treecast.testbed.lab import Lab
from treecast.testbed.members import MemberChooser, Members
from treecast.testbed.transfer import PATIENCE_S, Delivery, Flow, transfer
from treecast.testbed.waiting import wait_for

UNICAST = "unicast"
_REFUSED = 409
_QUEUED_BITS = 4e6  # what a slow link may have to send before a destination's next packet

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Method:
    """An algorithm with its options, or ``unicast``. The ``label`` names it in the results.

    ``fields`` are further fields of each session, such as ``stripes``. Sessions whose objective is
    congestion are rebalanced before they send.
    """

    label: str
    algorithm: str
    options: Mapping[str, Any] = field(default_factory=dict)
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Trial:
    method: Method
    repeat: int
    seed: int
    sessions: list[Members]

    @property
    def unicast(self) -> bool:
        return self.method.algorithm == UNICAST

    def describe(self) -> Json:
        return {
            "algorithm": self.method.label,
            "source_count": len(self.sessions[0].sources),
            "destination_count": len(self.sessions[0].destinations),
            "sessions": len(self.sessions),
            "repeat": self.repeat,
        }


@dataclass(frozen=True)
class Experiment:
    """Every method meets the same members, which are drawn anew for each repeat.

    ``bounds`` holds the ``path_bounds`` and ``tree_bounds`` of every session. With ``admit_mbps``
    nothing is sent: each session asks for that bandwidth, and the answers are counted.
    """

    graph: Any
    chooser: MemberChooser
    methods: Sequence[Method]
    source_counts: Sequence[int]
    destination_counts: Sequence[int]
    session_counts: Sequence[int] = (1,)
    size_bytes: int = 10_000_000
    rate_mbps: float = 50
    admit_mbps: float | None = None
    repeats: int = 1
    seed: int = 0
    delay: bool = True
    bounds: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def trials(self) -> Iterator[Trial]:
        sizes = product(self.source_counts, self.destination_counts, self.session_counts)
        for (sources, destinations, count), repeat in product(sizes, range(self.repeats)):
            rng = random.Random(self.seed + repeat)
            sessions = [self.chooser.draw(sources, destinations, rng) for _ in range(count)]
            for method in self.methods:
                yield Trial(method, repeat, self.seed + repeat, sessions)

    def lab(self) -> Lab:
        """Return a lab whose links run at the rate, or at their own capacity where that is less."""
        capped = self.graph.copy()
        for *_, link in capped.edges(data=True):
            if isinstance(capacity := link.get("capacity_mbps"), int | float):
                link["capacity_mbps"] = min(capacity, self.rate_mbps)
        return Lab(capped, rate_mbps=self.rate_mbps, delay=self.delay)


class Runner:
    """Runs an experiment's trials in a lab. Each leaves the controller without sessions."""

    def __init__(self, lab: Lab, experiment: Experiment) -> None:
        self._lab, self._experiment = lab, experiment
        lab.introduce()

    def run(self, trial: Trial, progress: Progress = lambda share: None) -> Json:
        measure = self._admissions if self._experiment.admit_mbps else self._completion_times
        try:
            with ExitStack() as sessions:
                result = measure(trial, sessions, progress)
        except Unreachable:
            self._lab.controller.require_running()  # its log says more
            raise
        return {**trial.describe(), **result, "members": [asdict(m) for m in trial.sessions]}

    def _request(self, trial: Trial, members: Members) -> Json:
        request: Json = {role: self._lab.ips(*names) for role, names in asdict(members).items()}
        if trial.unicast:
            return request | {"algorithm": "spt"}  # finds each destination's nearest source
        method = {"algorithm": trial.method.algorithm, "options": dict(trial.method.options)}
        return {
            **request,
            **method,
            **trial.method.fields,
            **self._experiment.bounds,
            "seed": trial.seed,
        }

    def _create(self, request: Json, sessions: ExitStack) -> Json:
        session = self._lab.api.create_session(**request)
        sessions.callback(self._lab.api.delete_session, session["id"])
        return session

    def _route(self, trial: Trial, sessions: ExitStack) -> list[Json | str]:
        """Return each session as the API has it, or why it was refused."""
        api, answers = self._lab.api, []
        if trial.method.algorithm in ("auto", "fast"):  # which would avoid the last trial's load
            wait_for(lambda: not api.loads(), "the links to be idle")
        for members in trial.sessions:
            request = self._request(trial, members)
            try:
                answer: Json | str = (
                    api.plan(**request) if trial.unicast else self._create(request, sessions)
                )
            except ApiError as error:
                answer = _refusal(error)
            answers.append(answer)
        if len(answers) > 1 and trial.method.fields.get("objective") == "congestion":
            api.rebalance()
            return [each if isinstance(each, str) else api.session(each["id"]) for each in answers]
        return answers

    def _delivery(self, trial: Trial, answer: Json | str) -> Delivery:
        if isinstance(answer, str):
            return Delivery({})
        if not trial.unicast:
            return Delivery.of(self._lab, answer)
        name, source_of = self._lab.host_name, answer["forest"]["source_of"]
        return Delivery({name(host): name(source) for host, source in source_of.items()})

    def _completion_times(self, trial: Trial, sessions: ExitStack, progress: Progress) -> Json:
        """Have all of a trial's sessions send at once."""
        answers = self._route(trial, sessions)
        deliveries = [self._delivery(trial, answer) for answer in answers]
        cost = sum(_cost(answer) for answer in answers if not isinstance(answer, str))
        unserved = [
            Flow(
                number, None, host, None, answer if isinstance(answer, str) else "not in the forest"
            )
            for number, answer in enumerate(answers)
            for host in trial.sessions[number].destinations
            if host not in deliveries[number].source_of
        ]
        size, rate = self._experiment.size_bytes, self._experiment.rate_mbps
        slowest = min((cable.rate_mbps or rate for cable in self._lab.cables), default=rate)
        patience_s = max(PATIENCE_S, _QUEUED_BITS / (slowest * 1e6))
        outcome = transfer(
            self._lab, deliveries, size, rate, patience_s=patience_s, progress=progress
        )
        flows = [*outcome.flows, *unserved]
        return {
            "cost": None if unserved or trial.unicast else cost,
            **completion(flows),
            **asdict(outcome),
            "flows": [asdict(flow) for flow in flows],
        }

    def _reserve(self, trial: Trial, members: Members, sessions: ExitStack) -> float:
        """Return the cost of a session with its bandwidth. Unicast needs a path for each copy."""
        copies = [Members(members.sources, [host]) for host in members.destinations]
        cost = 0.0
        with ExitStack() as parts:
            for part in copies if trial.unicast else [members]:
                request = self._request(trial, part)
                request["bandwidth_mbps"] = self._experiment.admit_mbps
                cost += _cost(self._create(request, parts))
            sessions.push(parts.pop_all())
        return cost

    def _admissions(self, trial: Trial, sessions: ExitStack, progress: Progress) -> Json:
        """Ask for a trial's sessions one by one, and keep those that are admitted."""
        costs, refusals = [], []
        for number, members in enumerate(trial.sessions):
            try:
                costs.append(self._reserve(trial, members, sessions))
            except ApiError as error:
                refusals.append({"session": number, "reason": _refusal(error)})
            progress((number + 1) / len(trial.sessions))
        return {
            "admitted": len(costs),
            "admitted_before_refusal": refusals[0]["session"] if refusals else len(costs),
            "cost": sum(costs),
            "refusals": refusals,
        }


def _cost(session: Json) -> float:
    return float(sum(each["share"] * each["forest"]["cost"] for each in session["stripes"]))


def _refusal(error: ApiError) -> str:
    """Return why the network cannot carry a session. Any other error ends the experiment."""
    if error.status != _REFUSED:
        raise error
    return str(error)


def completion(flows: Sequence[Flow]) -> Json:
    """Summarise flows. If any failed, there is no mean and no longest time."""
    times = [flow.fct_s for flow in flows if flow.fct_s is not None]
    failed = len(flows) - len(times)
    return {
        "failed": failed,
        "shortest_fct_s": min(times, default=None),
        "mean_fct_s": None if failed else round(fmean(times), 4),
        "longest_fct_s": None if failed else max(times),
    }
