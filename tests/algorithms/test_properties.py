"""Every algorithm against brute force, on small networks full of ties, zeros and loops."""

import math

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import treecast
from tests.algorithms.oracle import able, check, network, optimum

KINDS = {
    "no bounds": ((), ()),
    "one path bound": (("delay",), ()),
    "two path bounds": (("delay", "jitter"), ()),
    "tree bounds": ((), ("delay", "jitter")),
    "path and tree bounds": (("delay",), ("delay", "jitter")),
}
VALUES = (
    st.integers(0, 2),
    st.integers(1, 9),
    st.sampled_from([0.0, 0.1, 0.2, 0.3, 0.7, 1.1]),
)
seeded = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def problems(draw, on_paths, on_tree):
    """Draw a network and a request. The bounds lie near what its paths and trees add up to."""
    count, value = draw(st.integers(3, 7)), draw(st.sampled_from(VALUES))
    node = st.integers(0, count - 1)
    ends = [(draw(st.integers(0, head - 1)), head) for head in range(1, count)]
    ends += draw(st.lists(st.tuples(node, node), min_size=2, max_size=6))
    kind = draw(st.sampled_from([nx.MultiGraph, nx.Graph, nx.MultiDiGraph]))
    graph = network(*((*pair, draw(value), draw(value), draw(value)) for pair in ends), kind=kind)
    sources = [0, *draw(st.lists(node, max_size=1))]
    destinations = [count - 1, *draw(st.lists(node, max_size=4))]

    def bounds(metrics, links):
        return {m: sum(draw(st.lists(value, min_size=links, max_size=links + 2))) for m in metrics}

    request = {"path_bounds": bounds(on_paths, 2), "tree_bounds": bounds(on_tree, 4)}
    request["objective"] = draw(st.sampled_from(["cost", "theta"])) if on_tree else "cost"
    return (graph, sources, destinations), request


def promised_ratio(name, graph, destinations, request):
    """Return the ratio to the optimum that the docs promise, or ``None`` if it may fail."""
    bounded = request["path_bounds"] or request["tree_bounds"]
    if name == "exact":
        return 1
    if name in ("spt", "pa", "ca"):
        return len(destinations)
    if name in ("p-mcf", "fast", "auto") and not bounded and not graph.is_directed():
        return 2
    return math.inf if name == "auto" or not bounded else None


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(data=st.data())
def test_answers_are_valid_and_keep_their_promises(kind, data):
    check_every_algorithm(*data.draw(problems(*KINDS[kind])))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind][0]])
@seeded
@given(data=st.data())
def test_bounds_for_each_destination_and_offsets_for_each_source(kind, data):
    ends, request = data.draw(problems(*KINDS[kind]))

    def shares_of(limit, members, *shares):
        amounts = st.sampled_from([limit * share for share in shares])
        return data.draw(st.dictionaries(st.sampled_from(members), amounts))

    ends[1].append(data.draw(st.sampled_from(list(ends[0]))))
    bounds = request["path_bounds"]
    request["source_offsets"] = {m: shares_of(bounds[m], ends[1], 0, 0.25, 1, 2) for m in bounds}
    request["path_bounds"] = {m: shares_of(bounds[m], ends[2], 0.5, 1, 1.5) for m in bounds}
    check_every_algorithm(ends, request)


def check_every_algorithm(ends, request):
    best = optimum(*ends, **request)
    for name in able(*ends, **request):
        ratio = promised_ratio(name, ends[0], ends[2], request)
        try:
            forest = treecast.solve(*ends, name, **request)
        except treecast.Infeasible:
            assert best == math.inf, f"{name} called a feasible problem infeasible"
        except treecast.NoRouteFound:
            assert ratio is None, f"{name} must not give up"
        else:
            value = check(forest, *ends, **request)
            assert (forest.lower_bound or 0) <= best + 1e-9, name
            assert ratio in (None, math.inf) or value <= ratio * best + 1e-9, name
            assert name != "exact" or forest.lower_bound == pytest.approx(value)


@seeded
@given(problems((), ("delay", "jitter")), st.sampled_from([0.01, 0.2, 0.5]))
def test_app_omrmc_is_within_epsilon_for_one_destination(problem, epsilon):
    (graph, sources, destinations), request = problem
    ends, request = (graph, sources, destinations[:1]), {**request, "objective": "theta"}
    best = optimum(*ends, **request)
    try:
        theta = treecast.solve(*ends, "app-omrmc", epsilon=epsilon, **request).theta
    except (treecast.Infeasible, treecast.NoRouteFound):
        assert best + epsilon > 1
    else:
        assert theta <= best + epsilon
