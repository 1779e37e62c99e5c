"""``auto`` and ``fast`` on networks too large for brute force, with ``exact`` as the judge."""

import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from statistics import fmean

import networkx as nx
import pytest

import treecast
from tests.algorithms.oracle import able, check, network
from treecast.algorithms.catalog import auto
from treecast.algorithms.search import rounds
from treecast.algorithms.search.builder import Builder

KINDS = {
    "no bounds": {},
    "one path bound": {"path_bounds": {"delay": 24}},
    "two path bounds": {"path_bounds": {"delay": 27, "jitter": 27}},
    "a tree bound": {"tree_bounds": {"delay": 50}},
    "path and tree bounds": {"path_bounds": {"delay": 26}, "tree_bounds": {"jitter": 58}},
    "theta": {"tree_bounds": {"delay": 99, "jitter": 99}, "objective": "theta"},
}
FORMS = {
    "undirected": {},
    "directed": {"kind": nx.DiGraph},
    "parallel links and zeros": {"kind": nx.MultiGraph, "costs": (0, 1, 2, 3, 5, 8)},
    "fractions": {"costs": (0.1, 0.25, 0.7, 1, 2, 3.3, 9.5)},
}


def instance(seed, nodes=36, sources=2, destinations=8, kind=nx.Graph, costs=range(1, 10)):
    rng, ends = random.Random(seed), list(nx.random_regular_graph(4, nodes, seed).edges)
    if kind is not nx.Graph:
        ends += [(v, u) for u, v in ends]
    links = ((*pair, rng.choice(costs), rng.randint(1, 9), rng.randint(1, 9)) for pair in ends)
    members = rng.sample(range(nodes), sources + destinations)
    return network(*links, kind=kind), members[:sources], members[sources:]


def value_of(name, ends, request):
    return check(treecast.solve(*ends, name, **request), *ends, **request)


@pytest.fixture
def hard():
    """A hypercube, on which the lower bound is never met, and large enough for two threads."""
    graph = nx.convert_node_labels_to_integers(nx.hypercube_graph(8))
    nx.set_edge_attributes(graph, 1, "cost")
    even = [node for node in graph if node.bit_count() % 2 == 0]
    return graph, even[:1], even[1:]


@pytest.mark.parametrize("kind", KINDS)
def test_auto_is_within_a_per_cent_of_the_optimum_on_average(kind):
    request, ratios = KINDS[kind], []
    for form in FORMS.values():
        ends = instance(1, nodes=24, destinations=7, **form)
        forest, best = treecast.solve(*ends, **request), value_of("exact", ends, request)
        assert forest.lower_bound <= best + 1e-9
        ratios.append(check(forest, *ends, **request) / best)
    assert fmean(ratios) <= 1.01


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_auto_is_no_dearer_than_any_heuristic(kind, form):
    ends, request = instance(1, **FORMS[form]), KINDS[kind]
    value = value_of("auto", ends, request)
    for name in set(able(*ends, **request)) - {"auto", "exact"}:
        with suppress(treecast.NoRouteFound):
            assert value <= value_of(name, ends, request) + 1e-9, name


@pytest.mark.parametrize("costs", [(1,), range(1, 13), (0, 0.5, 1, 2, 7, 8, 8.5)])
def test_fast_joins_one_destination_by_a_shortest_path(costs):
    graph, sources, destinations = instance(2, 300, 1, 40, costs=costs)
    distance = nx.single_source_dijkstra_path_length(graph, sources[0], weight="cost")
    for destination in destinations:
        assert treecast.solve(graph, sources, [destination], "fast").cost == distance[destination]


def test_fast_takes_the_path_that_runs_past_other_destinations():
    graph = nx.Graph([("s", "lone"), ("lone", "a"), ("s", "hub"), ("hub", "a"), ("hub", "b")])
    assert treecast.solve(graph, ["s"], ["a", "b"], "fast").cost == 3


@pytest.mark.parametrize("seed", range(5))
def test_fast_always_keeps_one_path_bound_however_tight(seed):
    ends = graph, sources, destinations = instance(seed, 200, 2, 60)
    least = nx.multi_source_dijkstra_path_length(graph, sources, weight="delay")
    request = {"path_bounds": {"delay": max(map(least.get, destinations))}}
    assert value_of("fast", ends, request) >= value_of("auto", ends, request)


@pytest.mark.parametrize("seed", range(5))
def test_fast_always_keeps_one_metrics_bounds_for_each_destination(seed):
    ends = graph, sources, destinations = instance(seed, 200, 3, 60)
    offsets = dict(zip(sources, (0, 4, 30), strict=True))
    away = {s: nx.single_source_dijkstra_path_length(graph, s, weight="delay") for s in sources}
    least = {d: min(offsets[s] + away[s][d] for s in sources) for d in destinations[:40]}
    request = {"path_bounds": {"delay": least}, "source_offsets": {"delay": offsets}}
    assert value_of("fast", ends, request) >= value_of("auto", ends, request)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_cost_does_not_matter(unit):
    plain, scaled = instance(3), instance(3, costs=[unit * cost for cost in range(1, 10)])
    assert treecast.solve(*scaled).cost / unit == pytest.approx(treecast.solve(*plain).cost)


def test_the_lower_bound_heeds_tree_bounds():
    ends = instance(1)
    bounded = treecast.solve(*ends, **KINDS["a tree bound"])
    assert treecast.solve(*ends).cost < bounded.lower_bound <= bounded.cost


def test_a_tree_bound_is_refuted_without_exact(monkeypatch):
    monkeypatch.delattr(auto, "_exactly")
    graph = nx.star_graph(5)
    with pytest.raises(treecast.Infeasible, match=r"hops <= 4: every one has at least 5") as error:
        treecast.solve(graph, [0], range(1, 6), tree_bounds={"hops": 4})
    assert (error.value.metric, error.value.bound) == ("hops", 4)


def test_exact_takes_over_when_the_heuristics_find_nothing(monkeypatch):
    monkeypatch.setattr(auto, "Builder", type("Failing", (Builder,), {"construct": lambda _: None}))
    ends, request = instance(1), KINDS["two path bounds"]
    assert value_of("auto", ends, request) <= 1.02 * value_of("exact", ends, request)


def test_paths_that_make_no_tree_are_proved_infeasible_or_given_up_with_advice(monkeypatch):
    links = ("s", "m", 1, 1, 5), ("s", "m", 1, 5, 1), ("m", "a", 1, 5, 1), ("m", "b", 1, 1, 5)
    ends = network(*links, kind=nx.MultiDiGraph), ["s"], ["a", "b"]
    request = {"path_bounds": {"delay": 6, "jitter": 6}}
    with pytest.raises(treecast.Infeasible):
        treecast.solve(*ends, **request)
    with pytest.raises(treecast.NoRouteFound, match="auto looks further"):
        treecast.solve(*ends, "fast", **request)
    monkeypatch.setattr(auto, "_any_forest", lambda instance: None)
    with pytest.raises(treecast.NoRouteFound, match=r"delay, jitter.*longer time_limit"):
        treecast.solve(*ends, **request, time_limit=0.05)


@pytest.mark.parametrize("kind", ["no bounds", "one path bound", "theta"])
def test_the_result_depends_on_neither_threads_nor_the_clock(kind, monkeypatch):
    ends = instance(4, 150, 2, 40)
    request = KINDS[kind] | {
        "tree_bounds": {"delay": 999, "jitter": 999} if kind == "theta" else {}
    }
    expected = treecast.solve(*ends, **request).edges

    class OtherFirst(ThreadPoolExecutor):
        def submit(self, *job):
            (future := super().submit(*job)).result()
            return future

    monkeypatch.setattr(rounds, "ThreadPoolExecutor", OtherFirst)
    monkeypatch.setattr(time, "monotonic", count(step=60.0).__next__)
    assert treecast.solve(*ends, **request).edges == expected


def test_threads_can_share_a_network_and_seeds_differ(hard):
    graph, *members = hard
    shared = treecast.Network(graph)
    with ThreadPoolExecutor(3) as pool:
        forests = pool.map(lambda seed: treecast.solve(shared, *members, seed=seed), [0, 1, 0])
    first, other, again = (forest.edges for forest in forests)
    assert first == again != other


def test_a_time_limit_is_used_and_kept(hard, monkeypatch):
    clock = count(step=0.001)  # each look at it takes a millisecond
    monkeypatch.setattr(time, "monotonic", clock.__next__)
    forest = treecast.solve(*hard, time_limit=0.3)
    assert 0.27 <= next(clock) <= 0.33
    assert forest.lower_bound < check(forest, *hard) < treecast.solve(*hard, "fast").cost


def test_a_time_limit_too_short_for_any_search_gives_the_first_forest(hard):
    forest = treecast.solve(*hard, time_limit=1e-9)
    assert forest.edges == treecast.solve(*hard, "fast").edges


def test_a_met_lower_bound_ends_the_search_before_its_time_limit():
    forest = treecast.solve(nx.balanced_tree(2, 5), [0], range(31, 63), time_limit=3600)
    assert forest.lower_bound == forest.cost == 62


def test_ctrl_c_interrupts_and_leaves_no_thread(hard, monkeypatch):
    take, once = rounds.run_annealing, threading.Lock()

    def interrupt_from_the_second_thread(run, builder):
        if builder.number and once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        return take(run._replace(work=10**15), builder)

    monkeypatch.setattr(rounds, "run_annealing", interrupt_from_the_second_thread)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            treecast.solve(*hard, time_limit=3600)
    finally:
        signal.signal(signal.SIGINT, before)
    for thread in threading.enumerate():
        if thread.name.startswith("treecast-search"):
            thread.join(60)
            assert not thread.is_alive()
