"""The arguments of ``solve`` that a file carries among its graph's attributes."""

import json
from difflib import get_close_matches
from typing import Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.errors import quoted
from treecast.topologies.naming import NodeIndex, folded
from treecast.topologies.numerals import number_if_any

MEMBERS = ("sources", "destinations")
BOUNDS = ("path_bounds", "tree_bounds")
ARGUMENTS = (
    *MEMBERS,
    *BOUNDS,
    "source_offsets",
    "weight",
    "objective",
    "algorithm",
    "time_limit",
    "seed",
)


def normalize_arguments(graph: nx.Graph) -> None:
    """Give the arguments their usual spelling and types, and the members their nodes' names."""
    settings = graph.graph
    _respell(settings)
    index = NodeIndex(graph)
    for field in MEMBERS:
        if field in settings:
            value = _unpacked(settings[field])
            names = value if isinstance(value, list) else [value]
            settings[field] = [index.find(name, field.removesuffix("s")) for name in names]
    for field in (*BOUNDS, "source_offsets"):
        if field in settings:
            settings[field] = _unpacked(settings[field])
            if not isinstance(settings[field], dict):
                raise InvalidInput(
                    f'{field} must be like {{"delay": 20}}, not {quoted(settings[field])}'
                )
            role = "source" if field == "source_offsets" else "destination"
            settings[field] = {k: _amounts(v, index, role) for k, v in settings[field].items()}


def _amounts(value: Any, index: NodeIndex, role: str) -> Any:
    """Return one number, or one for each member."""
    if isinstance(value, dict):
        return {index.find(name, role): number_if_any(each) for name, each in value.items()}
    return number_if_any(value)


def _respell(settings: dict[str, Any]) -> None:
    arguments = {folded(argument): argument for argument in ARGUMENTS}
    for field in list(settings):
        if argument := arguments.get(folded(field)):
            if argument != field and argument in settings:
                raise InvalidInput(f"both {quoted(field)} and {argument!r} are given: keep one")
            if (value := settings.pop(field)) is not None:
                settings[argument] = value
        elif close := get_close_matches(field.lower()[:40], BOUNDS, 1, cutoff=0.85):
            raise InvalidInput(f"unknown setting {quoted(field)}; did you mean {close[0]!r}?")


def _unpacked(value: Any) -> Any:
    """Return a list or object that was saved as JSON text, since GraphML has neither."""
    if isinstance(value, str) and value.startswith(("[", "{")) and value.count("[") < 100:
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            return value
    return value
