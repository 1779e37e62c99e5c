"""What every algorithm is given, and what it returns."""

import math
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import lru_cache
from numbers import Integral
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from treecast.algorithms.arrays import Arcs, Floats, Ints, add_root
from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.algorithms.network import Network, as_number

OBJECTIVES = ("cost", "theta")
ROUNDING = 1 + 1e-9  # a sum that is over its limit by this factor is over it in any order of adding
_ALLOWANCE = 1 + 1e-13  # enough for 0.1 + 0.2 to keep a bound of 0.3, at any scale, and no more
# The usual type comes first, since the test for an abstract one is slow.
_WHOLE, _ITERABLE, _NAME = (int, Integral), (list, Iterable), (str, NoneType, Hashable)
_TEXT, _SETS = (str, bytes), (set, frozenset)


class Feature(Flag):
    """What a problem has beyond one source, an undirected network and a cost to minimise."""

    NONE = 0
    SEVERAL_SOURCES = auto()
    DIRECTED_LINKS = auto()
    A_PATH_BOUND = auto()
    SEVERAL_PATH_BOUNDS = auto()
    TREE_BOUNDS = auto()
    THE_THETA_OBJECTIVE = auto()
    BOUNDS_FOR_EACH_DESTINATION = auto()
    SOURCE_OFFSETS = auto()

    def describe(self) -> str:
        return " and ".join(str(part.name).lower().replace("_", " ") for part in self)


class Bounds(NamedTuple):
    """K inclusive limits on sums of link metrics.

    Where destinations have bounds of their own, ``asked`` and ``limits`` are the loosest, which
    may be infinite.
    """

    names: tuple[str, ...]
    values: Floats  # arcs by K
    asked: Floats  # the limits as the caller gave them
    limits: Floats  # the same with room for rounding: a sum is within its bound if sum <= limit
    by_node: Floats | None = None  # nodes by K, as asked, if the destinations' bounds differ

    def column(self, number: int) -> Floats:
        """Return one metric's value on every arc."""
        return np.ascontiguousarray(self.values[:, number])

    def limits_at(self, nodes: Ints) -> Floats:
        """Return a row of limits for each node. Those that are no destination have the loosest."""
        if self.by_node is None:
            return np.full((len(nodes), len(self.names)), self.limits)
        return self.by_node[nodes] * _ALLOWANCE

    @property
    def scale(self) -> Floats:
        """What turns a sum into a share of its bound. A bound of zero has no shares."""
        return np.divide(1, self.asked, out=np.zeros(len(self.asked)), where=self.asked > 1e-300)

    def shares(self) -> Floats:
        """Return each value over its limit, or infinity where one arc alone breaks the bound."""
        fits = self.values <= self.limits
        return np.multiply(self.values, self.scale, out=np.full(fits.shape, np.inf), where=fits)


class Solution(NamedTuple):
    """An algorithm's answer, before validation."""

    arcs: Ints  # the forest's arcs, each pointing away from its source, in any order
    lower_bound: float | None = None  # proven, on the objective


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked request, in node and arc numbers."""

    network: Network
    sources: Ints  # distinct, in the caller's order
    destinations: Ints  # distinct, in the caller's order, without those that are sources
    members: Ints  # every destination asked for, with those that are sources
    weight: Hashable
    cost: Floats  # of each arc
    path_bounds: Bounds
    tree_bounds: Bounds
    objective: str
    seed: int
    deadline: float | None  # on the clock of time.monotonic
    offsets: Floats | None = None  # sources by K: what is spent of each path bound, if anything

    @property
    def arcs(self) -> Arcs:
        return self.network.arcs

    @property
    def node_count(self) -> int:
        return len(self.network.nodes)

    @property
    def features(self) -> Feature:
        present = {
            Feature.SEVERAL_SOURCES: len(self.sources) > 1,
            Feature.DIRECTED_LINKS: self.network.directed,
            Feature.A_PATH_BOUND: len(self.path_bounds.names) > 0,
            Feature.SEVERAL_PATH_BOUNDS: len(self.path_bounds.names) > 1,
            Feature.TREE_BOUNDS: len(self.tree_bounds.names) > 0,
            Feature.THE_THETA_OBJECTIVE: self.objective == "theta",
            Feature.BOUNDS_FOR_EACH_DESTINATION: self.path_bounds.by_node is not None,
            Feature.SOURCE_OFFSETS: self.offsets is not None,
        }
        return Feature(sum(feature.value for feature, there in present.items() if there))

    @property
    def bounded(self) -> str:
        """The metrics that have a bound, for messages."""
        return ", ".join(map(str, dict.fromkeys(self.path_bounds.names + self.tree_bounds.names)))

    def time_left(self) -> float:
        """Seconds until the time limit, or infinity if there is none."""
        return math.inf if self.deadline is None else self.deadline - time.monotonic()

    def without_offsets(self) -> "Problem":
        """Return the same problem with one more node as its only source.

        That node's free arcs to the sources carry their offsets, so a source may also be fed by
        another. They are numbered after the arcs that are there, which keep their numbers.
        """
        if self.offsets is None:
            return self
        on_paths, on_tree, count = self.path_bounds, self.tree_bounds, len(self.sources)
        if on_paths.by_node is not None:
            on_paths = on_paths._replace(by_node=np.vstack([on_paths.by_node, on_paths.asked]))
        free = np.zeros((count, len(on_tree.names)))
        arcs = add_root(self.arcs, self.sources)
        return replace(
            self,
            network=Network.from_arcs([*self.network.nodes, None], arcs, directed=True),
            sources=np.array([self.node_count], np.int32),
            destinations=self.members,
            cost=np.append(self.cost, np.zeros(count)),
            path_bounds=on_paths._replace(values=np.vstack([on_paths.values, self.offsets])),
            tree_bounds=on_tree._replace(values=np.vstack([on_tree.values, free])),
            offsets=None,
        )


def make_problem(
    graph: Any,
    sources: Iterable[Hashable],
    destinations: Iterable[Hashable],
    *,
    weight: Hashable | None = None,
    path_bounds: Mapping[str, float | Mapping[Any, float]] | None = None,
    tree_bounds: Mapping[str, float] | None = None,
    objective: str = "cost",
    time_limit: float | None = None,
    seed: int = 0,
    source_offsets: Mapping[str, Mapping[Any, float]] | None = None,
) -> Problem:
    """Check the arguments of ``solve`` and translate them. The time limit starts to run here."""
    started = time.monotonic()
    if time_limit is not None and not 0 < as_number(time_limit) < math.inf:
        raise InvalidInput(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    if isinstance(seed, bool) or not isinstance(seed, _WHOLE) or not 0 <= int(seed) < 2**63:
        raise InvalidInput(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InvalidInput(f"objective must be 'cost' or 'theta', not {objective!r}")
    if not isinstance(weight, _NAME) or callable(weight):
        raise InvalidInput(f"weight must be the name of a link attribute, not {weight!r}")

    network = graph if isinstance(graph, Network) else Network(graph)
    roots = _nodes(network, sources, "source")
    members = _nodes(network, destinations, "destination")
    if not roots:
        raise InvalidInput("sources is empty: name at least one source")
    on_paths = _bounds(network, path_bounds, "path_bounds", members)
    on_tree = _bounds(network, tree_bounds, "tree_bounds")
    if objective == "theta" and not on_tree.names:
        raise InvalidInput("the objective 'theta' needs tree_bounds: it is their largest share")
    weight = network.default_weight if weight is None else weight
    asked = np.fromiter(members, np.int32, len(members))
    for root in roots:
        members.pop(root, None)
    return Problem(
        network=network,
        sources=np.fromiter(roots, np.int32),
        destinations=asked if len(members) == len(asked) else np.fromiter(members, np.int32),
        members=asked,
        weight=weight,
        cost=network.metric(weight),
        path_bounds=on_paths,
        tree_bounds=on_tree,
        objective=objective,
        seed=int(seed),
        deadline=None if time_limit is None else started + float(time_limit),
        offsets=_offsets(network, source_offsets, on_paths.names, roots),
    )


def _nodes(network: Network, names: Any, role: str) -> dict[int, None]:
    if isinstance(names, _TEXT) or not isinstance(names, _ITERABLE):
        raise InvalidInput(f"{role}s must be a list of nodes, such as [{names!r}]")
    numbers: list[int] = []
    listed = list(names)
    try:
        numbers += map(network.index.__getitem__, listed)
    except (KeyError, TypeError):
        name = listed[len(numbers)]
        hint = suggestion(name, network.nodes[:5000])
        raise InvalidInput(f"{role} {name!r} is not a node of the network{hint}") from None
    if isinstance(names, _SETS):  # their order depends on the hash seed
        numbers.sort()
    return dict.fromkeys(numbers)


@lru_cache(64)
def _no_bounds(arc_count: int) -> Bounds:
    return Bounds((), np.empty((arc_count, 0)), np.empty(0), np.empty(0))


def _bounds(
    network: Network, bounds: Any, field: str, members: Mapping[int, None] | None = None
) -> Bounds:
    """Translate one kind of bounds. Given ``members``, each of them may have a bound of its own."""
    if bounds is None or (type(bounds) is dict and not bounds):
        return _no_bounds(len(network.arcs.head))
    if not isinstance(bounds, Mapping):
        raise InvalidInput(f"{field} must map metrics to limits, such as {{'delay': 20}}")
    values, asked = np.empty((len(network.arcs.head), len(bounds))), np.empty(len(bounds))
    own: dict[int, Floats] = {}  # by column: each member's bound, where they differ
    for column, (name, limit) in enumerate(bounds.items()):
        if members is not None and isinstance(limit, Mapping):
            each = _by_member(
                network, limit, f"{field}[{name!r}]", "destination", members, math.inf
            )
            asked[column] = each.max(initial=0.0)
            if len(each) and (each.min() < each.max() or each.max() == math.inf):
                own[column] = each
        else:
            asked[column] = _amount(limit, f"{field}[{name!r}]")
        values[:, column] = _metric(network, name, field)
    by_node = np.tile(asked, (len(network.nodes), 1)) if own else None
    for column, each in own.items():
        assert by_node is not None and members is not None
        by_node[list(members), column] = each
    return Bounds(tuple(bounds), values, asked, asked * _ALLOWANCE, by_node)


def _offsets(
    network: Network, offsets: Any, bounded: tuple[str, ...], sources: Mapping[int, None]
) -> Floats | None:
    """Return the offsets of the metrics that have a path bound. The others change nothing."""
    if offsets is None:
        return None
    if not isinstance(offsets, Mapping) or not all(
        isinstance(v, Mapping) for v in offsets.values()
    ):
        raise InvalidInput(
            "source_offsets must map metrics to what each source has spent, "
            "such as {'delay': {'cache': 4}}"
        )
    spent = np.zeros((len(sources), len(bounded)))
    for name, given in offsets.items():
        _metric(network, name, "source_offsets")
        each = _by_member(network, given, f"source_offsets[{name!r}]", "source", sources, 0.0)
        if name in bounded:
            spent[:, bounded.index(name)] = each
    return spent if spent.any() else None


def _by_member(
    network: Network,
    given: Mapping[Any, Any],
    field: str,
    role: str,
    members: Mapping[int, None],
    default: float,
) -> Floats:
    """Return the amount that is given for each member, in their order."""
    amounts = dict.fromkeys(members, default)
    for name, amount in given.items():
        if (node := network.index.get(name, -1)) not in members:
            hint = suggestion(name, [network.nodes[member] for member in members][:5000])
            raise InvalidInput(f"{field} names {name!r}, which is not a {role}{hint}")
        amounts[node] = _amount(amount, f"{field}[{name!r}]")
    return np.array(list(amounts.values()), np.float64)


def _amount(value: Any, field: str) -> float:
    if not 0 <= (amount := as_number(value)) < math.inf:
        raise InvalidInput(f"{field} must be a finite number, zero or more, not {value!r}")
    return amount


def _metric(network: Network, name: str, field: str) -> Floats:
    try:
        return network.metric(name)
    except InvalidInput as error:
        raise InvalidInput(f"{field}: {error}") from None
