"""``treecast.pack``, against the limit and the optimum that a linear programme gives."""

import networkx as nx
import pytest

import treecast
from benchmarks.suites.packing import cases, referee
from treecast import Demand, Infeasible, InvalidInput, pack


def shape(packing):
    return [[(share, forest.edges) for share, forest in stripes] for stripes in packing.stripes]


@pytest.mark.parametrize("case", list(cases.for_striping(8)), ids=lambda case: case.name)
def test_stripes_come_near_the_limit_and_the_bound_is_below_it(case):
    packing, limit = pack(case.graph, case.demands, stripes=8), referee.optimum(case, whole=False)
    assert packing.congestion == pytest.approx(referee.of_packing(case, packing))
    assert (
        packing.lower_bound <= limit * (1 + 1e-6) <= packing.congestion * (1 + 2e-6) < 1.1 * limit
    )
    for demand, stripes in zip(case.demands, packing.stripes, strict=True):
        assert len(stripes) <= 8 and sum(share for share, _ in stripes) == pytest.approx(1)
        assert all(forest.source_of.keys() == set(demand.destinations) for _, forest in stripes)


@pytest.mark.parametrize("case", list(cases.for_whole_forests(4)), ids=lambda case: case.name)
def test_whole_forests_are_no_worse_than_online_rules(case):
    packing = pack(case.graph, case.demands)
    assert {len(stripes) for stripes in packing.stripes} == {1}
    assert packing.congestion <= min(referee.one_by_one(case), referee.dccast(case)) + 1e-9
    assert shape(pack(case.graph, case.demands)) == shape(packing)


def test_shares_follow_the_capacities_of_parallel_links():
    graph = nx.MultiDiGraph([(0, 1, {"bw": 30}), (0, 1, {"bw": 10}), (1, 0, {"bw": 99})])
    packing = pack(graph, [Demand([0], [1], size=20)], "bw", stripes=4)
    [stripes] = packing.stripes
    assert [(share, forest.keys) for share, forest in stripes] == [
        (pytest.approx(0.75), [0]),
        (pytest.approx(0.25), [1]),
    ]
    assert packing.congestion == pytest.approx(0.5) == packing.lower_bound


def test_each_direction_has_the_whole_capacity():
    assert pack(nx.path_graph(2), [Demand([0], [1]), Demand([1], [0])]).congestion == 1


def test_every_stripe_keeps_the_path_bounds():
    ring = nx.cycle_graph(5)
    assert pack(ring, [Demand([0], [1])], stripes=2).congestion == pytest.approx(0.5)
    assert pack(ring, [Demand([0], [1], path_bounds={"hops": 3})], stripes=2).congestion == 1


def test_of_equal_congestion_the_cheaper_is_taken():
    graph = nx.cycle_graph(6)
    nx.add_path(graph, [6, 0])
    [[(_, forest)]] = pack(graph, [Demand([6], [1])], stripes=4).stripes
    assert forest.edges == [(6, 0), (0, 1)]


@pytest.mark.parametrize(
    ("demands", "options", "error", "words"),
    [
        ([Demand([0], [9])], {}, InvalidInput, r"demands\[0\]: destination 9"),
        ([Demand([0], [1], size=0)], {}, InvalidInput, "size must be a positive"),
        ([([0], [1])], {}, InvalidInput, "must be a Demand"),
        ([Demand([0], [1])], {"stripes": 0}, InvalidInput, "stripes must be"),
        ([Demand([0], [1]), Demand([0], [2], 1, {"hops": 1})], {}, Infeasible, r"demands\[1\]"),
    ],
)
def test_faults_are_named(demands, options, error, words):
    with pytest.raises(error, match=words):
        treecast.pack(nx.path_graph(3), demands, **options)
