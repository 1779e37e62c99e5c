"""Looks up nodes, metrics and fields by name, whatever the spelling."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.topologies.errors import quoted

_LABELS = ("label", "name", "Label", "Name")
_TUPLE_PUNCTUATION = re.compile(r"""[\s()\[\]'"]""")


def hashable(value: Any) -> Any:
    """Return a JSON value with its lists turned into tuples."""
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def folded(name: object) -> str:
    """Return a field's name without its case and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def pop_field(fields: dict[str, Any], name: str, default: Any = None) -> Any:
    """Remove and return a field, whatever its letter case."""
    if name not in fields:
        name = next((field for field in fields if field.strip().lower() == name), name)
    return fields.pop(name, default)


def label_of(graph: nx.Graph, node: Hashable) -> str | None:
    """Return the node's label or name, if it has one."""
    attributes = graph.nodes[node]
    label = next((attributes[field] for field in _LABELS if field in attributes), None)
    return None if label in (None, "") else str(label)


def link_attribute_names(graph: nx.Graph) -> list[str]:
    return list({name: None for *_, link in graph.edges(data=True) for name in link})


def metric_name(name: Any, known: Iterable[str]) -> Any:
    """Return the link attribute that differs from the name only in its spelling, else the name."""
    alike = [other for other in known if folded(other) == folded(name)]
    return alike[0] if len(alike) == 1 else name


class NodeIndex:
    """Finds a graph's nodes by name, then by label, then by either in another letter case."""

    def __init__(self, graph: nx.Graph) -> None:
        self._graph = graph

    def find(self, name: Any, role: str = "node") -> Hashable:
        """Return the one node that the name means, or raise ``InvalidInput``."""
        nodes = self.matches(name)
        if len(nodes) > 1:
            some = ", ".join(map(quoted, nodes[:8])) + (", ..." if len(nodes) > 8 else "")
            raise InvalidInput(
                f"{role} {quoted(name)} is ambiguous: {len(nodes)} nodes have that label; "
                f"name one by its id ({some})"
            )
        if not nodes:
            known = [*self._indexes[1], *self._indexes[0]]
            hint = suggestion(str(name)[:100], known[:5000])
            raise InvalidInput(f"{role} {quoted(name)} is not a node of the network{hint}")
        return nodes[0]

    def matches(self, name: Any) -> list[Hashable]:
        if isinstance(name, bool):
            return []
        if (node := hashable(name)) in self._graph:
            return [node]
        text = str(node)
        spellings = (
            text,
            text,
            text,
            _normalized(text),
            _normalized(_TUPLE_PUNCTUATION.sub("", text)),
        )
        found = (index.get(key) for index, key in zip(self._indexes, spellings, strict=True))
        return next(filter(None, found), [])

    @cached_property
    def _indexes(self) -> list[dict[str, list[Hashable]]]:
        return [
            self._index(lambda node: [node]),
            self._index(lambda node: [label_of(self._graph, node)]),
            self._index(lambda node: [self._graph.nodes[node].get("id")]),
            self._index(self._normalized_names),
            self._index(_tuple_names),
        ]

    def _index(self, names: Callable[[Hashable], Iterable[object]]) -> dict[str, list[Hashable]]:
        index = defaultdict(list)
        for node in self._graph:
            for name in {str(name) for name in names(node) if name is not None}:
                index[name].append(node)
        return index

    def _normalized_names(self, node: Hashable) -> Iterator[str]:
        yield _normalized(str(node))
        if label := label_of(self._graph, node):
            yield _normalized(label)


def _normalized(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _tuple_names(node: Hashable) -> list[str]:
    return [_normalized(_TUPLE_PUNCTUATION.sub("", str(node)))] if isinstance(node, tuple) else []
