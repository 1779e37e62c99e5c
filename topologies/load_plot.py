"""A picture of the links' loads, with demands routed one by one and packed together."""

import io
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

if TYPE_CHECKING:
    from treecast.algorithms.packing.result import Packing


def plot_loads(packing: "Packing", title: str, kind: str) -> bytes:
    """Return the content of a file of this kind, such as ``"png"``."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, each, colour in (("one by one", packing.baseline, "C1"), ("packed", packing, "C0")):
        loads = sorted(each.utilization.values(), reverse=True)
        label += f": {each.congestion:.4g}"
        axes.stairs(loads, fill=True, alpha=0.55, color=colour, label=label)
    bound = packing.lower_bound
    axes.axhline(bound, color="black", linestyle="--", label=f"lower bound: {bound:.4g}")
    axes.set(xlabel="link directions, busiest first", ylabel="load / capacity")
    axes.set_title(title, parse_math=False)
    axes.set_xlim(left=0)
    axes.legend()
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()
