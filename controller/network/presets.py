"""Link values from a topology file: a saved ``GET /api/v1/topology``, or any network file."""

import json
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from treecast.controller.model.errors import StartupError
from treecast.controller.model.names import Link, Port
from treecast.controller.model.specs import MEASURED, LinkChange, LinkValues, explain
from treecast.controller.programs import python_module

_ALIASES = {"delay": "delay_ms", "jitter": "jitter_ms", "weight": "cost"}
_SWITCH_NAME = re.compile(r"s[0-9]{1,19}|[0-9a-fA-F]{16}")
_HOST_NAME = re.compile(r"h[0-9]+")


def read_presets(path: Path) -> dict[Any, LinkValues]:
    """Return values by cable where the file gives ports, else by the pair of switches."""
    document = _saved_topology(path) or _converted(path)
    dpids = _dpids(document.get("nodes", []))
    presets: dict[Any, LinkValues] = {}
    for number, link in enumerate(document["links"], start=1):
        ends = [link.get("src", link.get("source")), link.get("dst", link.get("target"))]
        ends = [dpids.get(json.dumps(end), end) for end in ends]
        if any(_HOST_NAME.fullmatch(str(end)) for end in ends):
            continue
        try:
            values = _read_values(link)
            if presets.setdefault(_read_place(link, *map(_read_dpid, ends)), values) != values:
                raise ValueError("parallel links with different values need src_port and dst_port")
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise StartupError(f"topology file {path}, link {number}: {cause}") from None
    return presets


def _saved_topology(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
        links = json.loads(path.read_bytes())["links"]
        if links and all(isinstance(link, dict) and "src" in link for link in links):
            return {"links": links}
    return None


def _converted(path: Path) -> dict[str, Any]:
    """The readers run in a process of their own: the controller does not import them."""
    command, environment = python_module("treecast.topologies.as_json")
    done = subprocess.run([*command, path], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise StartupError(f"topology file {done.stderr.strip()}")
    return dict(json.loads(done.stdout))


def _dpids(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """A node is the switch that it names. If none does, the Nth is switch N, as in a lab."""
    names = [node.get("dpid", node["id"]) for node in nodes]
    named = any(isinstance(name, str) and _SWITCH_NAME.fullmatch(name) for name in names)
    numbered = all(type(name) is int and name > 0 for name in names)
    if not (named or numbered or any("dpid" in node for node in nodes)):
        names = list(range(1, len(nodes) + 1))
    return {json.dumps(node["id"]): name for node, name in zip(nodes, names, strict=True)}


def _read_values(link: dict[str, Any]) -> LinkValues:
    given = {new: link[old] for old, new in _ALIASES.items() if old in link}
    given |= {name: link[name] for name in LinkChange.model_fields if name in link}
    if isinstance(link.get("set"), list):  # saved from the API: what it measured stays measured
        given = {k: v for k, v in given.items() if k not in MEASURED or k in link["set"]}
    return LinkChange.model_validate(given).model_dump(exclude_none=True)


def _read_place(link: dict[str, Any], src: int, dst: int) -> Any:
    src_port, dst_port = link.get("src_port"), link.get("dst_port")
    if src_port is None and dst_port is None:
        return min(src, dst), max(src, dst)
    if type(src_port) is not int or type(dst_port) is not int:
        raise ValueError("src_port and dst_port must both be port numbers")
    return Link(Port(src, src_port), Port(dst, dst_port)).cable


def _read_dpid(value: Any) -> int:
    """Take a number, hexadecimal digits, or a Mininet name such as ``s12``."""
    with suppress(ValueError):
        if isinstance(value, str):
            return int(value[1:]) if value.startswith("s") else int(value, 16)
    if type(value) is int:
        return value
    raise ValueError(f"{value!r:.60} is not a datapath id")
