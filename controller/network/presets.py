"""Link values from a topology file: node-link JSON whose nodes are datapath ids."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from treecast.controller.errors import StartupError
from treecast.controller.names import Link, Port
from treecast.controller.network.topology import LinkValues
from treecast.controller.specs import LinkChange, explain

_ALIASES = {"delay": "delay_ms", "jitter": "jitter_ms", "weight": "cost"}


def read_presets(path: Path) -> dict[Any, LinkValues]:
    """Return values by cable where the file gives ports, else by the pair of switches."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise StartupError(f"topology file {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise StartupError(f"topology file {path} is not JSON: {error}") from None
    links = document.get("links", document.get("edges")) if isinstance(document, dict) else None
    if not isinstance(links, list):
        raise StartupError(f"topology file {path} has no list named 'links' or 'edges'")

    nodes = document.get("nodes")
    dpids = {
        str(node.get("id")): node["dpid"]
        for node in (nodes if isinstance(nodes, list) else ())
        if isinstance(node, dict) and "dpid" in node
    }
    presets: dict[Any, LinkValues] = {}
    for number, link in enumerate(links, start=1):
        try:
            where, values = _read_link(link, dpids)
            if presets.setdefault(where, values) != values:
                raise ValueError("parallel links with different values need src_port and dst_port")
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise StartupError(f"topology file {path}, link {number}: {cause}") from None
    return presets


def _read_link(link: Any, dpids: dict[str, Any]) -> tuple[Any, LinkValues]:
    if not isinstance(link, dict):
        raise ValueError("it is not an object")
    ends = [link.get("src", link.get("source")), link.get("dst", link.get("target"))]
    src, dst = (_read_dpid(dpids.get(str(end), end)) for end in ends)
    given = {new: link[old] for old, new in _ALIASES.items() if old in link}
    given |= {name: link[name] for name in LinkChange.model_fields if name in link}
    values = LinkChange.model_validate(given).model_dump(exclude_none=True)
    ports = link.get("src_port"), link.get("dst_port")
    if ports == (None, None):
        return (min(src, dst), max(src, dst)), values
    if not isinstance(ports[0], int) or not isinstance(ports[1], int):
        raise ValueError("src_port and dst_port must both be port numbers")
    return Link(Port(src, ports[0]), Port(dst, ports[1])).cable, values


def _read_dpid(value: Any) -> int:
    """Take a number, hexadecimal digits, or a Mininet name such as ``s12``."""
    try:
        if isinstance(value, str):
            return int(value[1:]) if value.startswith("s") else int(value, 16)
        if type(value) is int:
            return value
    except ValueError:
        pass
    raise ValueError(f"{value!r} is not a datapath id")
