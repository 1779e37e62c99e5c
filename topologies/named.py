"""Networks that need no file: generators, as in ``random:50,seed=7``, and TopoHub's backbones."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import networkx as nx

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.topologies import generators
from treecast.topologies.builder import GraphBuilder
from treecast.topologies.errors import quoted
from treecast.topologies.formats import node_link
from treecast.topologies.formats.options import Options
from treecast.topologies.geography import positions_as_coordinates
from treecast.topologies.limits import MAX_LINKS, MAX_NODES, check_size
from treecast.topologies.numerals import required_number

GENERATORS: dict[str, Callable[..., nx.Graph]] = {
    "testbed": generators.testbed,
    "fat-tree": generators.fat_tree,
    "random": generators.random_network,
    "regular": generators.regular,
    "scale-free": generators.scale_free,
    "waxman": generators.waxman,
    "doar-leslie": generators.doar_leslie,
}
_MAX_SCATTERED = 2000  # nodes, for the generators that weigh every pair


def generate(spec: str) -> nx.Graph | None:
    """Return the network that a spec describes, or ``None`` if it names no generator."""
    name, *words = re.split(r"[:,]", spec)
    name = name.lower().replace("_", "-")
    if name not in GENERATORS:
        return None
    arguments = _arguments(name, [word.strip() for word in words if word.strip()])
    scattered = name in ("waxman", "doar-leslie")
    nodes = arguments.get("n", 0)
    check_size(nodes, _MAX_SCATTERED if scattered else MAX_NODES, "nodes")
    check_size(nodes * arguments.get("degree", 0) / 2, MAX_LINKS, "links")
    check_size(arguments.get("k", 0) ** 3 / 2, MAX_LINKS, "links")
    return GENERATORS[name](**arguments)


def _arguments(name: str, words: list[str]) -> dict[str, Any]:
    parameters = inspect.signature(GENERATORS[name]).parameters
    takes = f"{name} takes {', '.join(parameters) or 'no parameters'}"
    if len(words) > len(parameters):
        raise InvalidInput(f"too many parameters: {takes}")
    arguments: dict[str, Any] = {}
    for word, next_in_line in zip(words, parameters, strict=False):
        field, _, text = word.rpartition("=")
        field = field.strip() or next_in_line
        if field not in parameters or field in arguments:
            raise InvalidInput(f"unknown or repeated parameter {quoted(field)}: {takes}")
        value = arguments[field] = required_number(text.strip(), field)
        if parameters[field].annotation is int and not (isinstance(value, int) and value >= 0):
            raise InvalidInput(f"{field} must be a whole number, zero or more, not {text}")
    if "n" in parameters and "n" not in arguments:
        raise InvalidInput(f"give the number of nodes, as in {name}:50")
    return arguments


def backbone(name: str) -> GraphBuilder | None:
    """Return TopoHub's network of that name, with or without its group, or else ``None``."""
    name = name.removeprefix("topohub:").removeprefix("topohub/")
    keys = _backbones()
    found = [key for key in keys if name in (key, _short(key))] or [
        key for key in keys if name.lower() in (key.lower(), _short(key).lower())
    ]
    if len(found) > 1:
        raise InvalidInput(f"several backbones have this name: choose {' or '.join(found)}")
    if not found:
        return None
    builder = node_link.parse(keys[found[0]].read_text(encoding="utf-8"), Options())
    builder.attributes = {"name": found[0]}
    # Some SNDlib networks are drawings, and their distances mean nothing.
    in_km = found[0].startswith("gabriel/") or positions_as_coordinates(builder.nodes.values())
    for link in builder.links:
        length = link.attributes.get("dist")
        link.attributes.clear()
        if in_km:
            link.attributes["length_km"] = length
    for node in builder.nodes.values():
        if "name" in node:
            node["label"] = node["name"]
    builder.convert_integer_names()
    return builder


def names() -> list[str]:
    """Return each generator with its parameters, and then each backbone."""
    specs = []
    for name, generator in GENERATORS.items():
        parameters = inspect.signature(generator).parameters.values()
        words = [
            p.name.upper() if p.default is p.empty else f"{p.name}={p.default}" for p in parameters
        ]
        specs.append(f"{name}:{','.join(words)}".removesuffix(":"))
    return [*specs, *_backbones()]


def unknown(name: str) -> InvalidInput:
    """Return the error for a name that is neither a file nor a network."""
    if "." in Path(name).name and ":" not in name:
        return InvalidInput("no such file")
    known = [*GENERATORS, *_backbones(), *map(_short, _backbones())]
    hint = suggestion(name.removeprefix("topohub:").partition(":")[0], known)
    return InvalidInput(f"no such file, generator ({', '.join(GENERATORS)}) or backbone{hint}")


@cache
def _backbones() -> dict[str, Path]:
    package = find_spec("topohub")
    if package is None or package.origin is None:
        return {}
    folder = Path(package.origin).parent / "data"
    paths = sorted(folder.rglob("*.json"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def _short(key: str) -> str:
    """Return a backbone's name without its group, unless that is a mere number."""
    name = key.rpartition("/")[2]
    return key if name.isdigit() else name
