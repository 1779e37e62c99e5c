"""Huang, Li and Duan: section IV."""

import math
import random
from statistics import fmean

import networkx as nx

import treecast
from experiments.claims import Claim
from experiments.instance import BOUND, Instance, add_metrics, longest_and_mean, subseed
from experiments.plots import Panel, plot
from experiments.study import Results, Study, grid
from experiments.table import Row, Table, estimate
from treecast.topologies.generators import waxman

METRICS = ("w1", "w2", "w3", "w4")
LIMIT = 1000
# FAMOUS's weights in Tables II and III, by destinations and nodes, for K = 2, 3 and 4.
PRINTED = {
    5: {
        100: ((58, 84), (70, 115, 80), (63, 145, 102, 95)),
        150: ((84, 75), (94, 98, 101), (111, 74, 67, 76)),
        200: ((52, 54), (76, 92, 69), (74, 68, 102, 64)),
        250: ((64, 52), (85, 73, 57), (96, 83, 63, 76)),
        300: ((69, 39), (67, 60, 82), (116, 71, 56, 75)),
        350: ((51, 47), (65, 91, 38), (68, 90, 68, 69)),
        400: ((42, 80), (54, 71, 84), (90, 74, 40, 59)),
        450: ((43, 56), (66, 71, 62), (67, 88, 55, 71)),
        500: ((40, 54), (78, 49, 35), (54, 85, 55, 67)),
    },
    10: {
        100: ((45, 77), (69, 96, 67), (62, 112, 98, 91)),
        150: ((86, 70), (82, 88, 99), (96, 73, 72, 71)),
        200: ((68, 59), (82, 77, 84), (88, 75, 92, 77)),
        250: ((59, 61), (72, 60, 77), (96, 85, 64, 92)),
        300: ((68, 38), (78, 60, 74), (98, 80, 97, 71)),
        350: ((48, 58), (64, 76, 63), (68, 87, 54, 56)),
        400: ((43, 62), (67, 70, 64), (71, 65, 71, 91)),
        450: ((46, 54), (66, 74, 56), (80, 80, 60, 81)),
        500: ((47, 49), (77, 55, 51), (66, 74, 54, 66)),
    },
}
_CASES = [(destinations, k) for destinations in PRINTED for k in (2, 3, 4)]
_TOLERANCE = 0.25  # the printed weights vary as much from one size to the next


def studies(quick: bool) -> list[Study]:
    sizes = [100, 200, 300] if quick else range(100, 501, 50)
    return [
        Study("waxman", compare, grid(nodes=sizes), 4 if quick else 10),
        Study("fan", fan, grid(destinations=[2, 5, 10, 20]), 1),
    ]


def compare(rng: random.Random, nodes: int) -> list[Row]:
    """One network serves every K and every number of destinations, with members drawn anew."""
    graph = waxman(nodes, seed=subseed(rng))
    add_metrics(graph, rng, METRICS, 1, 100)
    network = treecast.Network(graph)
    return [row for case in _CASES for row in _compare_on(graph, network, rng, *case)]


def _compare_on(
    graph: nx.Graph, network: treecast.Network, rng: random.Random, destinations: int, k: int
) -> list[Row]:
    def weights(forest: treecast.Forest) -> Row:
        totals = {metric: forest.totals[metric] for metric in METRICS[:k]}
        longest, mean = zip(*(longest_and_mean(graph, forest, m) for m in totals), strict=True)
        return totals | {
            "tree_weight": fmean(totals.values()),
            "longest_path": fmean(longest),
            "mean_path": fmean(mean),
            "average_weight": math.hypot(*totals.values()) / destinations,  # Definition 5
        }

    case = Instance(network, rng, 1, destinations, weights)
    case.request = {"tree_bounds": dict.fromkeys(METRICS[:k], LIMIT), "objective": "theta"}
    case.run("famous")
    if least := case.run("auto").get("lower_bound"):  # the norm is at least the largest total
        case.add(BOUND, {"theta": least, "average_weight": least * LIMIT / destinations})
    return [{"destinations": destinations, "k": k, **row} for row in case.rows]


def fan(rng: random.Random, destinations: int) -> list[Row]:
    """A counter-example to Theorem 2: destinations far from the source, and close to each other."""
    graph = nx.path_graph(range(1, destinations + 1))
    add_metrics(graph, rng, METRICS[:2], 1, 1)
    graph.add_edges_from(((0, node) for node in range(1, destinations + 1)), w1=40, w2=40)
    case = Instance(graph, rng, 1, destinations)
    case.sources, case.destinations = [0], list(range(1, destinations + 1))
    case.request = {"tree_bounds": dict.fromkeys(METRICS[:2], LIMIT), "objective": "theta"}
    case.run("famous")
    case.run("exact")
    return case.rows


def report(results: Results) -> list[Claim]:
    table = results.tables["waxman"]
    _draw(results, table)
    _beside_the_paper(table).write(results.folder / "tables-2-and-3.csv")
    return [
        _weights(table),
        _ratio(table, results.tables["fan"]),
        _feasible(table),
        Claim(
            "FAMOUS is quicker and lighter than HeurMOMT (Figures 2 to 5)",
            "The paper does not describe HeurMOMT. FAMOUS takes "
            f"{table.ratio('cpu_ms', 'famous', 'auto').mean:.0%} of the time of `auto`, whose "
            f"average weight is {table.saving('average_weight', 'auto', 'famous'):.1%} less.",
            None,
        ),
    ]


def _printed(row: Row) -> tuple[int, ...]:
    return PRINTED[row["destinations"]][row["nodes"]][row["k"] - 2]


def _draw(results: Results, table: Table) -> None:
    famous = table.where(algorithm="famous", found=True).rows
    cells = {(row["destinations"], row["k"], row["nodes"]): row for row in famous}.values()
    weights = [row | {"weight": row["theta"] * LIMIT} for row in table.rows if "theta" in row]
    weights += [r | {"algorithm": "famous, mean path", "weight": r["mean_path"]} for r in famous]
    weights += [row | {"algorithm": "paper", "weight": max(_printed(row))} for row in cells]
    for name, title, shown, y in (
        ("figures-2-and-3", "Figures 2 and 3", table, "cpu_ms"),
        ("figures-4-and-5", "Figures 4 and 5", table, "average_weight"),
        ("theta", "the largest share of a bound", table, "theta"),
        ("tables-2-and-3", "Tables II and III, by the heaviest metric", Table(weights), "weight"),
    ):
        panels = [
            Panel(shown.where(destinations=d, k=k), "nodes", y, f"{d} destinations, K = {k}")
            for d, k in _CASES
        ]
        plot(results.folder / f"{name}.png", f"Huang: {title}", panels)


def _beside_the_paper(table: Table) -> Table:
    rows = []
    for cell in grid(destinations=PRINTED, nodes=table.levels("nodes"), k=table.levels("k")):
        for metric, printed in zip(METRICS, _printed(cell), strict=False):
            total = table.where(**cell).mean(metric, "famous")
            rows.append({**cell, "metric": metric, "printed": printed, **total._asdict()})
    return Table(rows)


def _weights(table: Table) -> Claim:
    def over_printed(column: str, **wanted: int) -> list[float]:
        rows = table.where(algorithm="famous", found=True, **wanted).rows
        return [row[column] / fmean(_printed(row)) for row in rows]

    trees, means, longest = (
        [estimate(over_printed(column, destinations=count)) for count in PRINTED]
        for column in ("tree_weight", "mean_path", "longest_path")
    )
    return Claim(
        "FAMOUS's trees have the weights of Tables II and III",
        "They weigh {:.2f} times as much with 5 destinations, and {:.2f} with 10. ".format(*trees)
        + "For their mean path the factors are {:.2f} and {:.2f}, ".format(*means)
        + "and for their longest {:.2f} and {:.2f}.".format(*longest),
        all(abs(ratio.mean - 1) <= _TOLERANCE for ratio in trees),
    )


def _ratio(table: Table, fans: Table) -> Claim:
    worst = max(found / best for found, best in fans.pairs("theta", "famous", "exact"))
    return Claim(
        "FAMOUS is within min 1/α, so within K, of the least theta (Theorem 2)",
        f"On a fan with K = 2 it is {worst:.1f} times the optimum. On the Waxman networks it is "
        f"{table.ratio('theta', 'famous', BOUND):.2f} times the lower bound, and `auto` "
        f"{table.ratio('theta', 'auto', BOUND):.2f}.",
        worst <= 2,
    )


def _feasible(table: Table) -> Claim:
    found = table.where(algorithm="famous").values("found")
    return Claim(
        f"Bounds of {LIMIT} are always kept in this setting",
        f"In {sum(found)} of {len(found)} runs.",
        all(found),
    )
