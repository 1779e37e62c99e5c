"""Pictures of forests on their network."""

import io
import math
import warnings
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from treecast.algorithms.forest import Forest
from treecast.topologies.geography import Point
from treecast.topologies.layout import lay_out

_TREES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito
_UNUSED, _INK = "#c4c8cc", "#30343a"
_MAX_LABELS = 50
_MAX_ARROWS = 150
_LONGEST_LABEL = 28
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.hashsalt": "treecast"}

Points = Mapping[Hashable, Point]


def draw(
    graph: nx.Graph,
    sources: Collection[Hashable],
    panels: Mapping[str, Forest],
    names: Mapping[Hashable, str],
    title: str,
    kind: str,
) -> bytes:
    """Return a picture file of that kind, with a panel for each forest under its caption."""
    points, guessed = lay_out(graph)
    colours = {source: _TREES[n % len(_TREES)] for n, source in enumerate(dict.fromkeys(sources))}
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, cells = _figure(points, len(panels))
        figure.suptitle(title, color=_INK, fontweight="bold")
        _add_legend(figure, guessed)
        for axes, (caption, forest) in zip(cells, panels.items(), strict=True):
            axes.set_title(caption, color=_INK, fontsize=11)
            _draw_network(axes, graph, points)
            _draw_forest(axes, forest, points, colours)
        figure.draw_without_rendering()  # labels are placed by where things end up
        figure.set_layout_engine("none")
        for axes, forest in zip(cells, panels.values(), strict=True):
            members = list(dict.fromkeys([*sources, *forest.source_of]))
            others = graph if len(graph) <= _MAX_LABELS else [child for _, child in forest.edges]
            rest = (
                [node for node in others if node not in members]
                if len(others) <= _MAX_LABELS
                else []
            )
            _add_labels(axes, members[:_MAX_LABELS], rest, points, names)
        picture = io.BytesIO()
        figure.savefig(picture, format=kind)
    return picture.getvalue()


def _figure(points: Points, count: int) -> tuple[Figure, list[Axes]]:
    width, height = np.ptp(np.array(list(points.values())), axis=0)
    shape = min(max(height / width, 0.4), 1.1) if width else 0.6
    columns = math.ceil(math.sqrt(count))
    rows, inches = math.ceil(count / columns), 10 if count == 1 else 6
    size = inches * columns, (inches * shape + 0.4) * rows + 0.8
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    cells = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in cells:
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
    return figure, cells


def _add_legend(figure: Figure, guessed: int) -> None:
    entries = {
        "source": Line2D([], [], color=_TREES[0], marker="s", markersize=9, linestyle=""),
        "destination": Line2D([], [], color=_TREES[0], marker="o", markersize=7, linestyle=""),
        "forest (a colour for each source)": Line2D([], [], color=_TREES[0], linewidth=2.2),
        "unused link": Line2D([], [], color=_UNUSED),
    }
    if guessed:
        entries[f"position guessed for {guessed:,} of the nodes"] = Line2D([], [], linestyle="")
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, fontsize=9
    )


def _draw_network(axes: Axes, graph: nx.Graph, points: Points) -> None:
    links = [(points[u], points[v]) for u, v in graph.edges()]
    fine = _fineness(len(links), 300)
    axes.add_collection(LineCollection(links, colors=_UNUSED, linewidths=0.9 * fine, zorder=1))
    _dots(axes, graph, points, s=16 * fine**2, color="#9aa0a6", linewidths=0, zorder=2)


def _draw_forest(
    axes: Axes, forest: Forest, points: Points, source_colours: Mapping[Hashable, str]
) -> None:
    colours = dict(source_colours)
    for parent, child in forest.edges:
        colours[child] = colours[parent]
    fine = _fineness(len(forest.edges), 60)
    links = [(points[parent], points[child]) for parent, child in forest.edges]
    shades = [colours[child] for _, child in forest.edges]
    axes.add_collection(LineCollection(links, colors=shades, linewidths=2.2 * fine, zorder=3))
    if len(links) <= _MAX_ARROWS:
        _add_arrows(axes, links, shades, fine)
    relays = [child for _, child in forest.edges if child not in forest.source_of]
    for nodes, marker, area in (
        (relays, "o", 26 * fine**2),
        (list(forest.source_of), "o", 80 * max(fine, 0.55) ** 2),
        (list(source_colours), "s", 130 * max(fine, 0.5)),
    ):
        own = [(source_colours if marker == "s" else colours)[node] for node in nodes]
        face, edge = ("white", own) if nodes is relays else (own, "white")
        style = {"facecolors": face, "edgecolors": edge, "linewidths": 1.2 * fine}
        _dots(axes, nodes, points, s=area, marker=marker, zorder=4, **style)


def _add_arrows(
    axes: Axes, links: list[tuple[Point, Point]], shades: list[str], fine: float
) -> None:
    """Mark the direction of each link that is long enough to bear it."""
    shortest = max(axes.dataLim.width, axes.dataLim.height) / 25
    for (start, end), shade in zip(np.array(links), shades, strict=True):
        if math.dist(start, end) > shortest:
            head = {"arrowstyle": "-|>", "color": shade, "mutation_scale": 16 * fine, "lw": 0}
            step = end - start
            tip, tail = tuple(start + 0.6 * step), tuple(start + 0.1 * step)
            axes.annotate("", tip, tail, arrowprops=head, zorder=3).set_in_layout(False)


def _fineness(count: int, roomy: int) -> float:
    """Return the factor by which marks shrink when there are more than fit with room to spare."""
    return max(min(1.0, (roomy / max(count, 1)) ** 0.3), 0.25)


def _dots(axes: Axes, nodes: Iterable[Hashable], points: Points, **style: Any) -> None:
    if spots := [points[node] for node in nodes]:
        x, y = zip(*spots, strict=True)
        axes.scatter(x, y, **style)


def _add_labels(
    axes: Axes,
    members: list[Hashable],
    rest: list[Hashable],
    points: Points,
    names: Mapping[Hashable, str],
) -> None:
    """Name the nodes in turn, each on the first side where it covers no name and no member."""
    centres = axes.transData.transform([points[node] for node in members])
    taken = [Bbox.from_bounds(x - 6, y - 6, 12, 12) for x, y in centres]
    for node in [*members, *rest]:
        name = names[node]
        label = axes.annotate(
            name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 3]}...",
            (points[node][0], points[node][1]),
            xytext=(0, 0),
            textcoords="offset points",
            fontsize=8,
            color="#6f757a" if node in rest else _INK,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            zorder=5,
        )
        for offset, across, up in (
            ((0, 7), "center", "bottom"),
            ((0, -7), "center", "top"),
            ((8, 0), "left", "center"),
            ((-8, 0), "right", "center"),
            ((6, 6), "left", "bottom"),
            ((-6, -6), "right", "top"),
        ):
            label.set(position=offset, horizontalalignment=across, verticalalignment=up)
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.x0 <= box.x0 <= box.x1 <= axes.bbox.x1:
                taken.append(box)
                break
        else:
            label.remove()
