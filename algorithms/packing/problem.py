"""What is to be packed."""

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from treecast.algorithms.arrays import Floats
from treecast.algorithms.errors import InvalidInput, TreecastError, suggestion
from treecast.algorithms.network import Network, as_number
from treecast.algorithms.problem import Problem, make_problem

CAPACITY = "capacity_mbps"
_RANGE = 1e100  # sizes and capacities within this factor of 1 can be multiplied and divided


@dataclass(frozen=True)
class Demand:
    """Data that every destination needs, and that each of the sources holds in full.

    ``size`` is a rate or an amount, in a unit that suits the capacities. ``path_bounds`` are those
    of ``solve``, and hold in every stripe.
    """

    sources: Iterable[Hashable]
    destinations: Iterable[Hashable]
    size: float = 1
    path_bounds: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for role in ("sources", "destinations"):  # so that it can be packed more than once
            if isinstance(members := getattr(self, role), Iterator):
                object.__setattr__(self, role, list(members))


@dataclass(frozen=True, eq=False)
class PackingProblem:
    """Checked demands on one network, in which every arc has some capacity."""

    network: Network
    demands: Sequence[Problem]  # each on that network, without a deadline
    sizes: Floats  # by demand
    capacity: Floats  # by arc
    background: Floats  # by arc: the load that is there already, and stays
    stripes: Sequence[int]  # by demand: the most forests that it may have
    seed: int = 0
    deadline: float | None = None  # on the clock of time.monotonic
    effort_s: float = 5.0  # the work to do if there is no deadline


def make_packing_problem(
    graph: Any,
    demands: Iterable[Demand],
    *,
    capacity: Hashable = CAPACITY,
    stripes: int = 1,
    weight: Hashable | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> PackingProblem:
    """Check the arguments of ``pack`` and translate them. The time limit starts to run here."""
    if isinstance(stripes, bool) or not isinstance(stripes, Integral) or int(stripes) < 1:
        raise InvalidInput(f"stripes must be a whole number, 1 or more, not {stripes!r}")
    network = graph if isinstance(graph, Network) else Network(graph)
    if not network.nodes:
        raise InvalidInput("the network has no nodes")
    common = make_problem(
        network, network.nodes[:1], [], weight=weight, time_limit=time_limit, seed=seed
    )
    capacities = _capacities(network, capacity)
    if not capacities.all():
        network, capacities = network.restricted(capacities > 0), capacities[capacities > 0]

    problems, sizes = [], []
    for number, demand in enumerate(as_demands(demands)):
        with blaming(number):
            if not 1 / _RANGE <= (size := as_number(demand.size)) <= _RANGE:
                raise InvalidInput(f"size must be a positive number, not {demand.size!r}")
            sizes.append(size)
            members, bounds = (demand.sources, demand.destinations), demand.path_bounds
            problems.append(
                make_problem(network, *members, weight=weight, path_bounds=bounds, seed=seed)
            )
    idle = np.zeros(len(capacities))
    return PackingProblem(
        network,
        problems,
        np.array(sizes),
        capacities,
        idle,
        [int(stripes)] * len(problems),
        common.seed,
        common.deadline,
    )


def as_demands(demands: Any) -> list[Demand]:
    example = "Demand(sources, destinations)"
    if isinstance(demands, str | bytes | Mapping) or not isinstance(demands, Iterable):
        raise InvalidInput(f"demands must be a list, such as [{example}]")
    demands = list(demands)
    for number, demand in enumerate(demands):
        if not isinstance(demand, Demand):
            raise InvalidInput(
                f"demands[{number}] must be a {example}, not {type(demand).__name__}"
            )
    return demands


@contextmanager
def blaming(demand: int) -> Iterator[None]:
    """Name the demand in any error raised inside, and note its number as ``demand``."""
    try:
        yield
    except TreecastError as error:
        error.args = (f"demands[{demand}]: {error}",)
        error.demand = demand  # type: ignore[attr-defined]
        raise


def _capacities(network: Network, name: Hashable) -> Floats:
    if not isinstance(name, Hashable) or callable(name) or math.isfinite(as_number(name)):
        raise InvalidInput(f"capacity must be the name of a link attribute, not {name!r}")
    if name not in network.metric_names:
        if name not in (CAPACITY, None):
            hint = suggestion(name, network.metric_names)
            warnings.warn(f"no link has {name!r}, so each has a capacity of 1{hint}", stacklevel=4)
        return np.ones(len(network.arcs.head))
    values = network.metric(name)
    for value in values[(values > _RANGE) | ((values > 0) & (values < 1 / _RANGE))][:1]:
        raise InvalidInput(f"a link's {name!r} is {value:g}, which is too far from 1 to work with")
    return values
