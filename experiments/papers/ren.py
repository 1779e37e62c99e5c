"""Ren, Cheng and Guo: section 5."""

import math
import random

import networkx as nx

import treecast
from experiments.claims import POINTS, Claim, near, positive, tally
from experiments.instance import BOUND, Instance, longest_and_mean, subseed
from experiments.plots import Panel, plot
from experiments.study import Results, Study, grid
from experiments.table import Estimate, Row, Table
from treecast.topologies.generators import random_network

DEGREE = 4  # the paper gives none
SIDE = 50
SAVINGS = {20: 0.4902, 5: 0.4432}  # of PA over CA, by the slack that is added to omega


def studies(quick: bool) -> list[Study]:
    step, repeats = (2, 5) if quick else (1, 20)
    usual = {"nodes": [200], "degree": [DEGREE], "sources": [3], "destinations": [45]}
    usual["slack"] = [20]
    sizes = {"nodes": [100, 150, 200, 250, 300][::step], "slack": list(SAVINGS)}
    groups = {"destinations": [45, 60, 75, 90, 105][::step]}
    sources = [{"sources": [n], "destinations": [120 - n]} for n in range(1, 6, step)]
    degrees = {
        "degree": [4, 16, 64] if quick else [4, 8, 16, 32, 64, 128, 199],
        "slack": list(SAVINGS),
    }
    return [
        Study("nodes", compare, grid(**usual | sizes), repeats),
        Study("destinations", compare, grid(**usual | groups), repeats),
        Study("sources", compare, [grid(**usual | split)[0] for split in sources], repeats),
        Study("degree", compare, grid(**usual | degrees), repeats),
    ]


def draw_network(rng: random.Random, nodes: int, degree: float) -> nx.Graph:
    """Return a random network on a grid. A link costs its length, and delays by 1 to 3."""
    graph = random_network(nodes, degree, subseed(rng))
    spots = [divmod(cell, SIDE) for cell in rng.sample(range(SIDE * SIDE), nodes)]
    for u, v, link in graph.edges(data=True):
        link.update(cost=round(math.dist(spots[u], spots[v])), delay=rng.randint(1, 3))
    return graph


def compare(
    rng: random.Random, nodes: int, degree: float, sources: int, destinations: int, slack: int
) -> list[Row]:
    def delays(forest: treecast.Forest) -> Row:
        longest, mean = longest_and_mean(graph, forest, "delay")
        return {"longest_delay": longest, "mean_delay": mean}

    graph = draw_network(rng, nodes, degree)
    case = Instance(graph, rng, sources, destinations, delays)
    least = (nx.shortest_path_length(graph, source, weight="delay") for source in case.sources)
    omega = max(delay[node] for delay in least for node in case.destinations)
    quickest = delays(case.solve("spt", weight="delay"))
    case.request = {"path_bounds": {"delay": omega + slack - 1}}  # the paper's bound is strict
    case.run("pa")
    case.run("ca")
    case.run("e-mcf", "e-mcf, unbounded", path_bounds=None, threshold=3)
    case.add(BOUND, {"cost": case.run("auto")["lower_bound"], **quickest})
    return [row | {"omega": omega} for row in case.rows]


def report(results: Results) -> list[Claim]:
    _draw(results)
    tables = results.tables
    usual = (tables["nodes"] + tables["destinations"] + tables["sources"]).where(slack=20)
    return [
        *(_saving(tables["nodes"], tables["degree"], slack) for slack in SAVINGS),
        _both_savings(tables["degree"]),
        _order(usual),
        _delay(usual),
        _always_answers(sum(tables.values(), Table([]))),
        Claim(
            "PA takes 12.59% more time than CA at Ω + 20",
            f"It takes {tables['nodes'].where(slack=20).ratio('cpu_ms', 'pa', 'ca'):.1f} times as "
            "long. The paper's times are mostly its table of all pairs, which we do not build.",
            None,
        ),
    ]


def _draw(results: Results) -> None:
    tables, folder = results.tables, results.folder
    for number, x in enumerate(("nodes", "destinations", "sources"), start=4):
        table = tables[x].where(slack=20)
        panels = [Panel(table, x, y) for y in ("cost", "longest_delay", "cpu_ms")]
        plot(folder / f"figure-{number}.png", f"Ren, Figure {number}: bound Ω + 20", panels)
    panels = [
        Panel(tables["nodes"].where(slack=slack), "nodes", y, f"Ω + {slack}")
        for slack in SAVINGS
        for y in ("longest_delay", "mean_delay", "cost", "cpu_ms")
    ]
    plot(folder / "figure-7.png", "Ren, Figure 7: two delay bounds", panels, columns=4)

    panels = []
    for slack, saving in SAVINGS.items():
        table = tables["degree"].where(slack=slack)
        ca = {row["instance"]: row["cost"] for row in table.where(algorithm="ca").rows}
        rows = [row | {"cost_over_CA's": row["cost"] / ca[row["instance"]]} for row in table.rows]
        printed = {"algorithm": "paper", "cost_over_CA's": 1 - saving}
        rows += [printed | {"degree": degree} for degree in table.levels("degree")]
        panels.append(Panel(Table(rows), "degree", "cost_over_CA's", f"Ω + {slack}"))
    plot(folder / "degree.png", "Ren: 200 nodes, 3 sources, 45 destinations", panels)


def _saving(by_size: Table, by_degree: Table, slack: int) -> Claim:
    by_size, by_degree = by_size.where(slack=slack), by_degree.where(slack=slack)
    degrees = by_degree.levels("degree")
    savings = [by_degree.where(degree=degree).saving("cost", "pa", "ca") for degree in degrees]
    met = [d for d, saving in zip(degrees, savings, strict=True) if near(saving, SAVINGS[slack])]
    return Claim(
        f"PA costs {SAVINGS[slack]:.2%} less than CA at Ω + {slack}",
        f"{by_size.saving('cost', 'pa', 'ca'):.1%} at degree {DEGREE}, where no forest saves more "
        f"than {by_size.saving('cost', BOUND, 'ca').mean:.1%}. By degree: "
        + ", ".join(f"{s.mean:.0%} at {d}" for d, s in zip(degrees, savings, strict=True))
        + ".",
        bool(met),
        met,
    )


def _both_savings(table: Table) -> Claim:
    def savings(degree: float) -> list[Estimate]:
        return [table.where(degree=degree, slack=s).saving("cost", "pa", "ca") for s in SAVINGS]

    def miss(degree: float) -> float:
        pairs = zip(savings(degree), SAVINGS.values(), strict=True)
        return max(abs(saving.mean - printed) for saving, printed in pairs)

    nearest = min(table.levels("degree"), key=miss)
    return Claim(
        "Both savings come from the same networks (Figure 7)",
        "The nearest is degree {}, with {:.1%} and {:.1%}.".format(nearest, *savings(nearest)),
        miss(nearest) <= POINTS,
        [nearest],
    )


def _order(table: Table) -> Claim:
    dearer = tally(table, "cost", "e-mcf, unbounded", "pa")[2]
    cheaper, *rest = tally(table, "cost", "ca", "pa")
    return Claim(
        "E-MCF is always cheapest and CA always dearest (Figures 4 to 6)",
        f"Of {cheaper + sum(rest)} instances, E-MCF is dearer than PA on {dearer}, and CA cheaper "
        f"than PA on {cheaper}. E-MCF saves {table.saving('cost', 'e-mcf, unbounded', 'pa'):.1%} "
        f"over PA, and `auto`, within the bound, {table.saving('cost', 'auto', 'pa'):.1%}.",
        not dearer and not cheaper,
        [DEGREE],
    )


def _delay(table: Table) -> Claim:
    names = "e-mcf, unbounded", "pa", "ca"
    return Claim(
        "E-MCF has the longest delay, then PA, then CA",
        "{:.1f}, {:.1f} and {:.1f}.".format(*(table.mean("longest_delay", n) for n in names)),
        positive(*(table.difference("longest_delay", *names[n : n + 2]) for n in (0, 1))),
        [DEGREE],
    )


def _always_answers(table: Table) -> Claim:
    runs = table.having(lambda row: row["algorithm"] in ("pa", "ca")).rows
    kept = sum(run["found"] and run["longest_delay"] < run["omega"] + run["slack"] for run in runs)
    return Claim(
        "PA and CA always give a forest within the bound",
        f"In {kept} of {len(runs)} runs.",
        kept == len(runs),
        sorted({run.get("degree") or DEGREE for run in runs}),
    )
