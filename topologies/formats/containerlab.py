"""A containerlab topology. Links to the machine that runs the lab are left out."""

from typing import Any

import yaml

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import error_at

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def parse(text: str) -> GraphBuilder:
    if "{{" in text:
        raise InvalidInput("this is a template: have containerlab fill it in first")
    try:
        topology = yaml.load(text, yaml.BaseLoader)["topology"]  # in which every value is text
        nodes, links = dict(topology["nodes"]), list(topology.get("links") or ())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise error_at(
            mark.line + 1 if mark else 1, f"not valid YAML: {getattr(error, 'problem', '')}"
        ) from None
    except (TypeError, LookupError, ValueError, AttributeError, RecursionError):
        raise InvalidInput("a containerlab file has 'topology', with 'nodes' and 'links'") from None
    builder = GraphBuilder()
    for name, node in nodes.items():
        builder.add_node(name, _texts(node, ("kind", "group")), "nodes")
    for number, link in enumerate(links):
        place = f"links[{number}]"
        if isinstance(link, dict) and "endpoint" in link:
            continue
        ends = link.get("endpoints") if isinstance(link, dict) else None
        if not isinstance(ends, list) or len(ends) != 2:
            raise error_at(place, "a link needs two 'endpoints'")
        source, target = (_node(end, place) for end in ends)
        if all(name in nodes or name not in _OUTSIDE for name in (source, target)):
            builder.add_link(
                source, target, _texts(link.get("vars")) | _texts(link.get("labels")), place
            )
    return builder


def _node(end: Any, place: str) -> str:
    name = end.get("node") if isinstance(end, dict) else end
    if not isinstance(name, str):
        raise error_at(place, "an endpoint is 'node:interface', or has a 'node'")
    return name.partition(":")[0]


def _texts(fields: Any, names: tuple[str, ...] | None = None) -> dict[str, Any]:
    pairs = fields.items() if isinstance(fields, dict) else ()
    return {k: v for k, v in pairs if isinstance(v, str) and (names is None or k in names)}
