"""A network with the arguments of ``solve``: those of its file, overruled by the caller's."""

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import GuessWarning, quoted
from treecast.topologies.instance import ARGUMENTS, BOUNDS, MEMBERS
from treecast.topologies.metrics import likely_costs
from treecast.topologies.naming import NodeIndex, label_of, link_attribute_names, metric_name

_FLAGS = {"sources": "--source", "destinations": "--dest"}


def is_file(network: object) -> bool:
    """Say whether this is something for ``read``, and not yet a graph."""
    return isinstance(network, str | os.PathLike) or hasattr(network, "read")


def complete_arguments(graph: nx.Graph, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments in ``graph.graph``, each replaced by the given one unless that is None.

    Bounds are replaced one by one, so that adding a bound never drops another; a limit of None
    lifts one. Members and metrics are found as people spell them.
    """
    arguments = {name: graph.graph[name] for name in ARGUMENTS if name in graph.graph}
    arguments |= {name: value for name, value in given.items() if value is not None}
    index, metrics = NodeIndex(graph), [*link_attribute_names(graph), "hops"]
    for field in MEMBERS:
        if field not in arguments:
            raise InvalidInput(
                f"the network names no {field}: give them with {_FLAGS[field]}{_examples(graph)}"
            )
        if given.get(field) is not None:
            arguments[field] = find_members(index, graph, given[field], field.removesuffix("s"))
    for field in BOUNDS:
        if isinstance(arguments.get(field), Mapping):
            stated = _respelt(graph.graph.get(field) or {}, metrics, field)
            asked = _respelt(given.get(field) or {}, metrics, field)
            lifted = [name for name, limit in asked.items() if limit is None and name in stated]
            arguments[field] = {k: v for k, v in (stated | asked).items() if k not in lifted}
    if isinstance(arguments.get("weight"), str):
        arguments["weight"] = metric_name(arguments["weight"], metrics)
    elif {"cost", "weight"}.isdisjoint(metrics) and arguments.get("objective") != "theta":
        for name in likely_costs(graph)[:1]:
            advice = f"give --weight {name} to minimise that, or --weight hops"
            warnings.warn(
                f"hops are minimised, though links have {name!r}: {advice}", GuessWarning, 1
            )
    return arguments


def by_label(graph: nx.Graph, names: Any, role: str) -> Any:
    """Return the names with each exact label turned into its node. The rest stay as they are."""
    if not isinstance(names, list | tuple | set | frozenset):
        return names
    unknown = {name for name in names if isinstance(name, str) and name not in graph}
    if not unknown:
        return names
    labels, index = unknown & {label_of(graph, node) for node in graph}, NodeIndex(graph)
    nodes = [index.find(n, role) if isinstance(n, str) and n in labels else n for n in names]
    return set(nodes) if isinstance(names, set | frozenset) else nodes


def find_members(index: NodeIndex, graph: nx.Graph, names: Any, role: str) -> Any:
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    nodes: list[Hashable] = []
    for name in names:
        if isinstance(name, Mapping):
            raise InvalidInput(f"{role} {quoted(name)} is not the name of a node")
        if not isinstance(name, str) or index.matches(name):
            nodes.append(index.find(name, role))
        elif name.lower() == "all":
            nodes += graph
        else:
            parts = [part.strip() for part in name.split(",") if part.strip()] or [name]
            nodes += [index.find(part, role) for part in parts]
    return set(nodes) if isinstance(names, set | frozenset) else nodes


def _respelt(bounds: Mapping[str, Any], metrics: list[str], field: str) -> dict[str, Any]:
    respelt = {metric_name(name, metrics): limit for name, limit in bounds.items()}
    if len(respelt) < len(bounds):
        raise InvalidInput(f"{field} names one metric twice: {quoted(list(bounds))}")
    return respelt


def _examples(graph: nx.Graph) -> str:
    some = [quoted(label_of(graph, node) or node) for node in list(graph)[:4]]
    return f" (its nodes are {', '.join(some)}{', ...' if len(graph) > len(some) else ''})"
