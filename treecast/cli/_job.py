"""Reads the problem that the flags of ``solve`` and ``compare`` describe, and plots forests."""

import gc
import os
import re
import signal
import sys
import threading
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli._progress import Bar
from treecast.cli._text import counted, number, printable, say

if TYPE_CHECKING:
    from treecast.algorithms.forest import Forest

_PICTURES = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg", ".webp")


class Job:
    """A network, and the arguments of ``solve`` that its file and the command's flags give."""

    def __init__(self, flags: Mapping[str, Any]) -> None:
        from treecast.topologies.instance import ARGUMENTS
        from treecast.topologies.request import complete_arguments

        self.name = "standard input" if flags["file"] == "-" else printable(flags["file"])
        self.picture = checked_picture(flags["plot"]) if flags["plot"] else None
        self.options = named_values(flags["option"], "--option", "epsilon=0.2")
        for name in self.options.keys() & {*ARGUMENTS, "graph"}:
            raise InvalidInput(f"{name} is no algorithm's option: see --help for its own flag")
        given = {name: flags[name] for name in ("weight", "objective", "time_limit", "seed")} | {
            "sources": flags["source"] or None,
            "destinations": flags["dest"] or None,
            "path_bounds": named_values(flags["path_bound"], "--path-bound", "delay=20") or None,
            "tree_bounds": named_values(flags["tree_bound"], "--tree-bound", "delay=90") or None,
        }
        self.graph, self.read_as = read_network(flags["file"], flags)
        self.arguments = complete_arguments(self.graph, given)
        self._add_own_amounts(flags)
        self.objective: str = self.arguments.get("objective", "cost")
        self.offsets: dict[str, dict[Hashable, float]] = self.arguments.get("source_offsets", {})
        self.path_bounds: dict[str, Any] = self.arguments.get("path_bounds", {})
        self.tree_bounds: dict[str, float] = self.arguments.get("tree_bounds", {})
        self._mention_estimates()

    def _add_own_amounts(self, flags: Mapping[str, Any]) -> None:
        """A destination without a bound of its own keeps the common one."""
        from treecast.topologies.naming import NodeIndex, link_attribute_names, metric_name

        for flag, field, role in (
            ("dest_bound", "path_bounds", "destination"),
            ("source_offset", "source_offsets", "source"),
        ):
            if not flags.get(flag):
                continue
            index, metrics = NodeIndex(self.graph), [*link_attribute_names(self.graph), "hops"]
            name, amounts = f"--{flag.replace('_', '-')}", dict(self.arguments.get(field, {}))
            for node, comma, pair in (word.rpartition(",") for word in flags[flag]):
                if not comma:
                    raise InvalidInput(f"{name} takes NODE,METRIC=N, as in a,delay=5, not {pair!r}")
                [(metric, amount)] = named_values([pair], name, "a,delay=5").items()
                known = amounts.get(metric := metric_name(metric, metrics), {})
                if not isinstance(known, Mapping):
                    known = dict.fromkeys(self.arguments["destinations"], known)
                own = {**known, index.find(node, role): amount}
                amounts[metric] = {node: n for node, n in own.items() if n is not None}
            self.arguments[field] = amounts

    def _mention_estimates(self) -> None:
        if "delay" in (self.arguments.get("weight"), *self.path_bounds, *self.tree_bounds):
            marks = [mark for *_, mark in self.graph.edges(data="delay_estimated")]
            if count := marks.count(True):
                say(
                    f"warning: the delay of {count:,} of {counted(len(marks), 'link')} is an "
                    "estimate, because an end has no coordinates"
                )

    @cached_property
    def names(self) -> dict[Hashable, str]:
        """What to call each node: its label, with its id where the label is not enough."""
        from treecast.topologies.naming import label_of

        labels = {node: label_of(self.graph, node) or str(node) for node in self.graph}
        # The Topology Zoo labels its unnamed junctions "None".
        labels |= {node: str(node) for node, label in labels.items() if label == "None"}
        uses = Counter(labels.values())
        return {
            node: printable(label if uses[label] == 1 else f"{label} ({node!r})")
            for node, label in labels.items()
        }

    def add_label(self, error: Exception) -> None:
        """Make an error that blames a destination by its id give its label too."""
        if blamed := re.search(r"destination (\d+|'[^']*')", str(error)):
            for node, name in self.names.items():
                if repr(node) == blamed[1] and name != str(node):
                    label = name.removesuffix(f" ({node!r})")
                    error.args = (str(error).replace(blamed[0], f"{blamed[0]} ({label})", 1),)

    def heading(self) -> str:
        link = "one-way link" if self.graph.is_directed() else "link"
        sizes = {
            "node": len(self.graph),
            link: self.graph.number_of_edges(),
            "source": len(set(self.arguments["sources"])),
            "destination": len(set(self.arguments["destinations"])),
        }
        how = printable(f"read as {self.read_as}") if self.read_as else ""
        counts = ", ".join(counted(size, what) for what, size in sizes.items())
        return f"{self.name}: {counts}" + f"\n{how}" * bool(how)

    def draw(self, forests: Sequence["Forest"]) -> None:
        """Write the picture, if one was asked for, with a panel for each forest."""
        if self.picture is None or not forests:
            return
        from treecast.topologies.drawing import draw

        panels = {self._caption(forest): forest for forest in forests}
        kind = self.picture.suffix[1:].lower()
        content = draw(self.graph, self.arguments["sources"], panels, self.names, self.name, kind)
        write_picture(self.picture, content)

    def _caption(self, forest: "Forest") -> str:
        theta = "" if forest.theta is None else f", theta {forest.theta:.4g}"
        links = counted(len(forest.edges), "link")
        return f"{forest.algorithm}: {links}, cost {number(forest.cost)}{theta}"


def read_network(file: str, flags: Mapping[str, Any]) -> tuple[Any, str | None]:
    """Return the graph, and how it was read, by those of the reading flags that a command has."""
    from treecast.topologies.reading import read_described

    names = "encoding", "decimal", "directed", "format", "columns"
    with Bar(1) as bar:
        given = {name: flags[name] for name in names if name in flags}
        return read_described(file, **given, progress=lambda share: bar.show(share, "reading"))


def named_values(words: Sequence[str] | None, flag: str, example: str) -> dict[str, Any]:
    from treecast.topologies.numerals import number_if_any

    pairs: dict[str, Any] = {}
    for word in words or ():
        name, _, text = (part.strip() for part in word.rpartition("="))
        name = name.removesuffix("<").rstrip()  # delay<=20
        name = name.replace("-", "_") if flag == "--option" else name
        if not name or not text:
            raise InvalidInput(f"{flag} takes a name and a value, as in {example}, not {word!r}")
        if name in pairs:
            raise InvalidInput(f"{flag} gives {name!r} twice")
        pairs[name] = None if text.lower() == "none" else number_if_any(text)
    return pairs


def checked_picture(path: Path) -> Path:
    """Refuse before the search, which may be long, a picture that could not be saved after it."""
    if path.suffix.lower() not in _PICTURES:
        raise InvalidInput(f"--plot {path}: the name must end in one of {', '.join(_PICTURES)}")
    if not os.path.isdir(path.parent):
        raise InvalidInput(f"--plot {path}: there is no folder {path.parent}")
    if os.path.isdir(path) or not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InvalidInput(f"--plot {path}: this cannot be written")
    return path


def write_picture(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise TreecastError(f"{path} cannot be written: {error.strerror}") from None


@contextmanager
def short_lived() -> Iterator[None]:
    """Set the process up for one computation, which holds nothing that needs tidying."""
    with ExitStack() as undo:
        # Most of a small run is imports, and they make no garbage.
        undo.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(500_000)
        # Where SciPy is installed Numba imports its BLAS, which takes 0.3 s. No kernel uses it.
        if "scipy.linalg" not in sys.modules:
            sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
            undo.callback(sys.modules.pop, "scipy.linalg")
        # Python's own handler would have to wait for compiled code to return.
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            undo.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_DFL)
            )
        yield
