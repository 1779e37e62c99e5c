"""Figures of means with their 95% confidence intervals, in one style."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from experiments.instance import BOUND
from experiments.table import Table

_COLOURS = ("#0072b2", "#e69f00", "#d55e00", "#cc79a7", "#56b4e9", "#8c6d31")  # after Okabe and Ito
_MARKERS = "os^vPX"
_REFERENCE: dict[str, Any] = {"color": "black", "linestyle": "--", "marker": "", "zorder": 3}
_FIXED: dict[str, dict[str, Any]] = {
    "auto": {"color": "#009e73", "marker": "D"},
    "paper": {"color": "grey", "linestyle": ":", "marker": "x"},
    **dict.fromkeys((BOUND, "exact", "feasible"), _REFERENCE),
}
_NAMES = {
    "cost": "cost",
    "cpu_ms": "CPU time (ms)",
    "found": "share of instances solved",
    "longest_hops": "longest path (hops)",
    "degree": "mean degree",
    "density": "destinations (% of nodes)",
    "epsilon": "ε",
    "shortest_fct_s": "shortest FCT (s)",
    "mean_fct_s": "mean FCT (s)",
    "longest_fct_s": "longest FCT (s)",
    "links": "links used",
}
_LOGARITHMIC = ("cpu_ms", "epsilon", "degree")


@dataclass(frozen=True)
class Panel:
    """Column ``y`` against column ``x``, with a line for each algorithm that has values."""

    table: Table
    x: str
    y: str
    title: str = ""


def plot(path: Path, title: str, panels: Sequence[Panel], columns: int = 3) -> None:
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure((max(3.5 * columns, 7), 2.7 * rows + 0.9), layout="constrained")
    figure.suptitle(title, fontsize=11, fontweight="bold")
    styles, lines = _styles(panels), {}
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        for algorithm, style in styles.items():
            if panel.table.where(algorithm=algorithm).values(panel.y):
                lines[algorithm] = _line(axes, panel, algorithm, style)
        _dress(axes, panel)
    if flag := [mark for axes in figure.axes for mark in axes.lines if mark.get_gid() == "flag"]:
        lines["a run was CPU-bound"] = flag[0]
    figure.legend(
        lines.values(),
        lines,
        loc="outside lower center",
        ncols=len(lines) if len(lines) <= 5 else max(2 * columns, 4),
        frameon=False,
        fontsize=9,
    )
    figure.savefig(path, dpi=100)


def _styles(panels: Sequence[Panel]) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(name for panel in panels for name in panel.table.levels("algorithm"))
    free = cycle({"color": c, "marker": m} for c, m in zip(_COLOURS, _MARKERS, strict=True))
    return {name: _FIXED.get(name) or next(free) for name in names}


def _line(axes: Axes, panel: Panel, algorithm: str, style: dict[str, Any]) -> Any:
    xs = np.array(sorted(panel.table.levels(panel.x)))
    cells = [panel.table.where(**{panel.x: x, "algorithm": algorithm}) for x in xs]
    mean, low, high = np.array([cell.mean(panel.y, algorithm) for cell in cells]).T
    # A time's interval may reach below zero, which a logarithmic axis cannot show.
    low = np.maximum(low, mean / 10 if panel.y in _LOGARITHMIC else 0)
    axes.fill_between(xs, low, high, color=style["color"], alpha=0.15, linewidth=0)
    flagged = [any(cell.values("cpu_bound")) for cell in cells]
    if panel.y.endswith("fct_s") and any(flagged):
        axes.plot(xs[flagged], mean[flagged], "o", ms=11, mfc="none", mec="red", gid="flag")
    return axes.plot(xs, mean, markersize=4, linewidth=1.3, **style)[0]


def _dress(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title, fontsize=10)
    axes.set_xlabel(_NAMES.get(panel.x, panel.x.replace("_", " ")), fontsize=9)
    axes.set_ylabel(_NAMES.get(panel.y, panel.y.replace("_", " ")), fontsize=9)
    xs = panel.table.levels(panel.x)
    if panel.x in _LOGARITHMIC:
        axes.set_xscale("log")
        axes.set_xticks(xs, [f"{x:g}" for x in xs])
        axes.xaxis.set_minor_locator(NullLocator())
    elif all(isinstance(x, int) for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 4, 5, 10]))
    if panel.y in _LOGARITHMIC and axes.lines:
        axes.set_yscale("log")
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    else:  # from zero, so that a small difference looks small
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
