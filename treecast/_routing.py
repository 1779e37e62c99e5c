"""``solve`` and ``compare`` as users call them: on a graph, or on anything that ``read`` takes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from treecast._comparison import Outcome, run_all
from treecast.algorithms import solving
from treecast.algorithms.errors import InvalidInput
from treecast.algorithms.forest import Forest
from treecast.algorithms.network import Network
from treecast.algorithms.redundancy.result import RedundantTrees, solve_redundant


class _Default:
    def __repr__(self) -> str:
        return "<default>"


_DEFAULT: Any = _Default()  # stands for what the file says, or else for the usual default


def solve(
    graph: Any,
    sources: Iterable[Hashable] = _DEFAULT,
    destinations: Iterable[Hashable] = _DEFAULT,
    algorithm: str = _DEFAULT,
    weight: Hashable | None = _DEFAULT,
    path_bounds: Mapping[str, float | Mapping[Any, float]] | None = _DEFAULT,
    tree_bounds: Mapping[str, float] | None = _DEFAULT,
    objective: str = _DEFAULT,
    time_limit: float | None = _DEFAULT,
    seed: int = _DEFAULT,
    *,
    source_offsets: Mapping[str, Mapping[Any, float]] | None = _DEFAULT,
    **options: Any,
) -> Forest:
    """Return a cheap forest that feeds each destination from exactly one of the sources.

    A file supplies the arguments that are left out, and its bounds hold beside those given here.
    So does ``graph.graph``, but only if the sources or the destinations are left out.

    Parameters
    ----------
    graph
        Any NetworkX graph, which is never changed, a ``Network``, or anything that ``read`` takes.
    sources, destinations
        Nodes, or their labels. Sources may go unused; a destination that is a source needs no link.
    algorithm
        ``"auto"`` (the default), ``"fast"``, ``"exact"``, or the name of a published algorithm.
    weight
        The link attribute to minimise: by default ``"cost"``, else ``"weight"``, else 1 a link.
    path_bounds
        Inclusive limits on a metric's sum along each path from a source to a destination.
        A limit is one number, or one for each destination; one that is left out then has none.
    tree_bounds
        Inclusive limits on a metric's sum over all links of the forest.
    objective
        ``"cost"`` (the default), or ``"theta"`` to minimise the largest share of a tree bound.
    time_limit
        Seconds. Without it the work is fixed, and the same arguments give the same forest.
    seed
        Seeds every random choice; 0 by default.
    source_offsets
        For a metric, what each source has already spent of the path bounds; 0 if it is left out.
    **options
        The algorithm's own, such as ``epsilon``.

    Raises
    ------
    InvalidInput
        An argument is at fault, or the algorithm does not handle this kind of problem.
    Infeasible
        No forest exists.
    NoRouteFound
        The search gave up; a forest may exist.
    """
    named = {name: value for name, value in locals().items() if name not in ("graph", "options")}
    graph, arguments = _prepare(graph, **named)
    return solving.solve(graph, **arguments, **options)


def redundant_trees(
    graph: Any,
    source: Hashable,
    destinations: Iterable[Hashable],
    *,
    weight: Hashable | None = None,
    path_bounds: Mapping[str, Any] | None = None,
    tree_bounds: Mapping[str, float] | None = None,
    seed: int = 0,
) -> RedundantTrees:
    """Return two cheap trees in which each destination's paths share no link and no inner node.

    On an undirected network without bounds, they share only what every path must cross. Else they
    share as little as the search could find. Each tree keeps the bounds. The arguments and the
    errors are those of ``solve``.
    """
    graph, arguments = _prepare(
        graph,
        sources=[source],
        destinations=destinations,
        path_bounds=path_bounds,
        tree_bounds=tree_bounds,
        seed=seed,
        **({} if weight is None else {"weight": weight}),
    )
    return solve_redundant(solving.split_arguments(graph, arguments)[0])


def compare(
    graph: Any,
    sources: Iterable[Hashable] = _DEFAULT,
    destinations: Iterable[Hashable] = _DEFAULT,
    algorithms: Iterable[str] | None = None,
    **arguments: Any,
) -> list[Outcome]:
    """Run the named algorithms, or every one that applies, and return the outcomes, best first.

    The other arguments are those of ``solve``. A ``time_limit`` is for each algorithm; without
    one, ``exact`` alone is stopped, after ten seconds. An option goes to the algorithms that
    take it.

    Raises
    ------
    InvalidInput
        An argument is at fault, or a named algorithm does not handle this kind of problem.
    Infeasible
        Some destination cannot be served even alone, so that no algorithm need run.
    """
    if "algorithm" in arguments:
        raise InvalidInput("compare takes a list named algorithms, not algorithm")
    graph, arguments = _prepare(graph, sources=sources, destinations=destinations, **arguments)
    return run_all(graph, algorithms, arguments)


def _prepare(graph: Any, /, **arguments: Any) -> tuple[Any, dict[str, Any]]:
    given = {name: value for name, value in arguments.items() if value is not _DEFAULT}
    has_members = "sources" in given and "destinations" in given
    if isinstance(graph, Network):
        if not has_members:
            raise InvalidInput("a Network holds no members: give the sources and destinations")
        return graph, given

    import networkx as nx  # a prepared Network needs none of these

    from treecast.topologies import reading, request

    if request.is_file(graph):
        graph, has_members = reading.read(graph), False
    if not isinstance(graph, nx.Graph):
        return _prepare(Network(graph), **given)
    if not has_members:
        given = request.complete_arguments(graph, given)
    for role, field in (("source", "source_offsets"), ("destination", "path_bounds")):
        if has_members:
            given[f"{role}s"] = request.by_label(graph, given[f"{role}s"], role)
        if isinstance(given.get(field), Mapping):
            given[field] = {
                metric: _by_node(graph, amounts, role) for metric, amounts in given[field].items()
            }
    return graph, given


def _by_node(graph: Any, amounts: Any, role: str) -> Any:
    """Turn the labels among the keys of one metric's bounds or offsets into nodes."""
    from treecast.topologies.request import by_label

    if not isinstance(amounts, Mapping):
        return amounts
    by_node = dict(zip(by_label(graph, list(amounts), role), amounts.values(), strict=True))
    if len(by_node) < len(amounts):
        raise InvalidInput(
            f"one {role} is named twice, by its id and by its label: {dict(amounts)}"
        )
    return by_node
