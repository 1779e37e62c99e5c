"""Forests and failures as JSON."""

import json
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from treecast.algorithms.errors import Infeasible, NoRouteFound, TreecastError
from treecast.cli._job import Job

if TYPE_CHECKING:
    from treecast._comparison import Outcome
    from treecast.algorithms.forest import Forest

_OPTIMAL = 1 + 1e-9  # times the lower bound


def is_optimal(value: float, lower_bound: float | None) -> bool:
    return lower_bound is not None and value <= lower_bound * _OPTIMAL


def weight_of(forest: "Forest") -> Hashable:
    return next(iter(forest.totals))


def path_sums(job: Job, forest: "Forest") -> dict[Hashable, dict[Hashable, float]]:
    """Return, for each destination, the weight and each path-bounded metric along its path."""
    links = forest.to_networkx().edges
    nothing = dict.fromkeys((weight_of(forest), *job.path_bounds), 0.0)
    sums = {
        source: nothing
        | {m: spent.get(source, 0.0) for m, spent in job.offsets.items() if m in job.path_bounds}
        for source in job.arguments["sources"]
    }
    for parent, child in forest.edges:
        link = links[parent, child]  # the one metric that a link may lack is hops
        sums[child] = {k: v + link.get(k, 1) for k, v in sums.get(parent, nothing).items()}
    return {destination: sums.get(destination, nothing) for destination in forest.source_of}


def outcome_document(job: Job, outcome: "Outcome") -> dict[str, Any]:
    from treecast._comparison import value_of

    document = {"algorithm": outcome.algorithm, "seconds": round(outcome.seconds, 6)}
    if (forest := outcome.forest) is None:
        return document | _failure_document(outcome.error)
    optimal = is_optimal(value_of(forest, job.objective), forest.lower_bound)
    return document | {
        "status": "optimal" if optimal else "feasible",
        "objective": job.objective,
        "weight": weight_of(forest),
        "cost": forest.cost,
        "theta": forest.theta,
        "lower_bound": forest.lower_bound,
        "totals": forest.totals,
        "path_bounds": _with_text_keys(job.path_bounds),
        "source_offsets": _with_text_keys(job.offsets),
        "tree_bounds": job.tree_bounds,
        "edges": forest.edges,
        "keys": forest.keys,
        "destinations": [
            {"node": node, "source": forest.source_of[node], "totals": sums}
            for node, sums in path_sums(job, forest).items()
        ],
        "labels": _labels(job, forest),
        "read_as": job.read_as,
    }


def _with_text_keys(amounts: dict[str, Any]) -> dict[str, Any]:
    return {
        metric: {str(node): n for node, n in each.items()} if isinstance(each, dict) else each
        for metric, each in amounts.items()
    }


def _labels(job: Job, forest: "Forest") -> dict[str, str]:
    from treecast.topologies.naming import label_of

    nodes = [*(node for edge in forest.edges for node in edge), *forest.source_of]
    return {str(node): label for node in nodes if (label := label_of(job.graph, node))}


def _failure_document(error: TreecastError | None) -> dict[str, Any]:
    if isinstance(error, Infeasible):
        blame = {name: getattr(error, name) for name in ("destination", "metric", "bound", "best")}
        return {"status": "infeasible", "error": str(error)} | blame
    status = "no-route-found" if isinstance(error, NoRouteFound) else "invalid-input"
    return {"status": status, "error": str(error)}


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document))


@contextmanager
def failures_as_json(asked: bool) -> Iterator[None]:
    """Keep the promise of ``--json``, one document on standard output, when there is no forest."""
    try:
        yield
    except TreecastError as error:
        if asked:
            print_json(_failure_document(error))
        raise
