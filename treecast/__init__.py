"""Treecast: the cheapest multicast tree or forest under QoS bounds.

The names in ``__all__`` are the public Python interface. They load on first use, so importing
this package brings in neither Numba, Ryu nor Mininet.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from treecast._comparison import Outcome
    from treecast._packing import pack
    from treecast._routing import compare, redundant_trees, solve
    from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError
    from treecast.algorithms.forest import Forest
    from treecast.algorithms.network import Network
    from treecast.algorithms.packing.problem import Demand
    from treecast.algorithms.packing.result import Packing
    from treecast.algorithms.redundancy.result import RedundantTrees
    from treecast.topologies.reading import read

__version__ = "0.1.0"
__all__ = [
    "Demand",
    "Forest",
    "Infeasible",
    "InvalidInput",
    "Network",
    "NoRouteFound",
    "Outcome",
    "Packing",
    "RedundantTrees",
    "TreecastError",
    "compare",
    "pack",
    "read",
    "redundant_trees",
    "solve",
]

_HOMES = {
    "Demand": "algorithms.packing.problem",
    "Forest": "algorithms.forest",
    "Infeasible": "algorithms.errors",
    "InvalidInput": "algorithms.errors",
    "Network": "algorithms.network",
    "NoRouteFound": "algorithms.errors",
    "Outcome": "_comparison",
    "Packing": "algorithms.packing.result",
    "RedundantTrees": "algorithms.redundancy.result",
    "TreecastError": "algorithms.errors",
    "compare": "_routing",
    "pack": "_packing",
    "read": "topologies.reading",
    "redundant_trees": "_routing",
    "solve": "_routing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'treecast' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"treecast.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
