"""``pack`` as users call it: on a graph, or on anything that ``read`` takes."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from treecast.algorithms.network import Network
from treecast.algorithms.packing.problem import Demand, as_demands, blaming, make_packing_problem
from treecast.algorithms.packing.result import Packing
from treecast.algorithms.packing.solving import Progress, pack_problem


def pack(
    graph: Any,
    demands: Iterable[Demand],
    capacity: Hashable = "capacity_mbps",
    stripes: int = 1,
    time_limit: float | None = None,
    seed: int = 0,
    *,
    weight: Hashable | None = None,
    progress: Progress | None = None,
) -> Packing:
    """Route demands together so that the busiest link is as idle as possible, and then cheaply.

    Parameters
    ----------
    graph
        Any NetworkX graph, which is never changed, a ``Network``, or anything that ``read`` takes.
    demands
        ``Demand`` objects. Their members are nodes, or the nodes' labels.
    capacity
        A link attribute. Each direction of an undirected link has all of it, and a link with 0 is
        not used. If no link has the attribute, each has a capacity of 1.
    stripes
        The most forests that one demand may be divided among.
    time_limit
        Seconds. Without it the work is fixed, and the same arguments give the same packing.
    seed
        Seeds every random choice.
    weight
        The link attribute that is a forest's cost, as for ``solve``.
    progress
        Called often with the share of the work done, the congestion and the lower bound so far.

    Raises
    ------
    InvalidInput
        An argument is at fault.
    Infeasible
        Some demand has no forest, even alone. A congestion above 1 is no error.
    NoRouteFound
        No forest was found within some demand's path bounds; one may exist.
    """
    demands = as_demands(demands)
    if not isinstance(graph, Network):
        import networkx as nx  # a prepared Network needs none of these

        from treecast.topologies import reading, request

        graph = reading.read(graph) if request.is_file(graph) else graph
        for number, demand in enumerate(demands if isinstance(graph, nx.Graph) else ()):
            with blaming(number):
                demands[number] = replace(
                    demand,
                    sources=request.by_label(graph, demand.sources, "source"),
                    destinations=request.by_label(graph, demand.destinations, "destination"),
                )
    problem = make_packing_problem(
        graph,
        demands,
        capacity=capacity,
        stripes=stripes,
        weight=weight,
        time_limit=time_limit,
        seed=seed,
    )
    return pack_problem(problem, progress)
