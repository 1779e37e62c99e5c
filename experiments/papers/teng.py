"""Teng, Guo, Hu, Xie and Ren: the simulations of sections 5.3, 5.4 and 6.2."""

import random

import networkx as nx

import treecast
from experiments.claims import Claim, near, positive, tally
from experiments.instance import BOUND, Instance, longest_and_mean, subseed
from experiments.papers import teng_testbed
from experiments.plots import Panel, plot
from experiments.study import Results, Study, grid
from experiments.table import Row, Table
from treecast.topologies.named import GENERATORS

KINDS = ("random", "regular", "scale-free")
DEGREE = 4  # the paper gives none
THRESHOLD = 3
SAVING = 0.3923


def studies(quick: bool) -> list[Study]:
    step, repeats = (2, 4) if quick else (1, 6)
    usual: Row = {"network": KINDS, "switches": [2000], "sources": [10], "destinations": [300]}
    usual["degree"] = [DEGREE]
    sweeps = {
        "switches": usual | {"switches": range(1200, 2801, 400)[:: 2 * step if quick else 1]},
        "sources": usual | {"sources": range(3, 22, 3)[:: 6 if quick else 1]},
        "destinations": usual | {"destinations": range(500, 1001, 250 if quick else 100)[::step]},
    }
    degrees: Row = {"network": ["random"], "switches": [2800], "degree": [2.5, 3, 4, 6, 10][::step]}
    sizes = [(50, 10), (75, 20), *((5 * count, count) for count in range(30, 101, 10))][::step]
    small = [
        {"network": "random", "switches": n, "sources": 3, "destinations": count, "degree": DEGREE}
        for n, count in sizes
    ]
    return [
        *(Study(name, compare, grid(**axes), repeats) for name, axes in sweeps.items()),
        Study("degree", dissect, grid(**usual | degrees), repeats),
        Study("time", compare, small, 3 * repeats),
        Study("each-source", each_source, grid(degree=[2.5, DEGREE], sources=[21]), repeats),
        *teng_testbed.studies(quick),
    ]


def _compared(rng: random.Random, graph: nx.Graph, sources: int, destinations: int) -> Instance:
    def hops(forest: treecast.Forest) -> Row:
        return {"longest_hops": longest_and_mean(graph, forest, "hops")[0]}

    case = Instance(graph, rng, sources, destinations, hops)
    case.run("smt")
    case.run("p-mcf")
    case.run("e-mcf", threshold=THRESHOLD)
    case.add(BOUND, {"cost": case.run("auto")["lower_bound"], **hops(case.solve("spt"))})
    return case


def compare(
    rng: random.Random, network: str, switches: int, degree: float, sources: int, destinations: int
) -> list[Row]:
    case = _compared(
        rng, GENERATORS[network](switches, degree, subseed(rng)), sources, destinations
    )
    case.run("smt", "smt, best source", source_choice="best")
    return case.rows


def dissect(
    rng: random.Random, network: str, switches: int, degree: float, sources: int, destinations: int
) -> list[Row]:
    """Add the controls that tell a fault of ours from one of the paper's."""
    graph = GENERATORS[network](switches, degree, subseed(rng))
    case = _compared(rng, graph, sources, destinations)
    case.run("e-mcf", "e-mcf, no shared nodes", threshold=switches)
    case.run("spt", "shortest paths, one source", sources=case.sources[:1])
    tree = nx.approximation.steiner_tree(graph, [case.sources[0], *case.destinations])
    case.add("smt by NetworkX", {"cost": tree.number_of_edges()})
    return case.rows


def each_source(rng: random.Random, degree: float, sources: int) -> list[Row]:
    """Table 3."""
    case = Instance(GENERATORS["random"](2000, degree, subseed(rng)), rng, sources, 300)
    for number, source in enumerate(case.sources, start=1):
        case.run("smt", sources=[source])["source"] = number
    return case.rows


def report(results: Results) -> list[Claim]:
    _draw(results)
    tables = results.tables
    large = tables["switches"] + tables["sources"] + tables["destinations"]
    return [
        _headline(tables["degree"]),
        _never_loses(large + tables["degree"]),
        _shared_nodes_help(tables["degree"]),
        _beats_best_source(tables["sources"].where(network="random")),
        _fewest_hops(large.where(network="random")),
        _source_matters_little(tables["each-source"]),
        _running_time(tables["time"]),
        *teng_testbed.report(results),
    ]


def _draw(results: Results) -> None:
    tables, folder = results.tables, results.folder
    sweeps = {
        x: tables[x].having(lambda row: row["algorithm"] != "smt, best source")
        for x in ("switches", "sources", "destinations")
    }
    panels = [
        Panel(table.where(network="random"), x, y)
        for y in ("cost", "longest_hops", "cpu_ms")
        for x, table in sweeps.items()
    ]
    plot(folder / "figures-6-to-8.png", "Teng, Figures 6 to 8: random networks", panels)
    panels = [Panel(t.where(network=k), x, "cost", k) for k in KINDS[1:] for x, t in sweeps.items()]
    plot(folder / "figures-9-and-10.png", "Teng, Figures 9 and 10", panels)
    panels = [Panel(tables["sources"].where(network="random"), "sources", "cost")]
    plot(folder / "figure-11.png", "Teng, Figure 11: SMT from the best source", panels)
    panels = [Panel(tables["time"], "switches", y) for y in ("cpu_ms", "cost")]
    plot(folder / "table-2.png", "Teng, Table 2: small random networks", panels)

    smt = {row["instance"]: row["cost"] for row in tables["degree"].where(algorithm="smt").rows}
    shown = tables["degree"].having(lambda row: row["algorithm"] != "smt by NetworkX").rows
    relative = [{**row, "cost_over_SMT's": row["cost"] / smt[row["instance"]]} for row in shown]
    degrees = tables["degree"].levels("degree")
    relative += [
        {"algorithm": "paper", "degree": d, "cost_over_SMT's": 1 - SAVING} for d in degrees
    ]
    panels = [Panel(Table(relative), "degree", y) for y in ("cost", "cost_over_SMT's")]
    plot(folder / "degree.png", "Teng: 2,800 switches, 10 sources, 300 destinations", panels)


def _headline(table: Table) -> Claim:
    by_degree = [table.where(degree=degree) for degree in table.levels("degree")]
    savings = [part.saving("cost", "e-mcf", "smt") for part in by_degree]
    means = [saving.mean for saving in savings]
    most = max(part.saving("cost", BOUND, "smt").mean for part in by_degree)
    met = [d for d, s in zip(table.levels("degree"), savings, strict=True) if near(s, SAVING)]
    return Claim(
        f"E-MCF saves {SAVING:.2%} over SMT on 2,800 switches",
        f"{table.where(degree=DEGREE).saving('cost', 'e-mcf', 'smt'):.1%} at degree {DEGREE}, and "
        f"{min(means):.1%} to {max(means):.1%} over all degrees. By the lower bound, no forest "
        f"saves more than {most:.1%}. Our SMT costs "
        f"{table.ratio('cost', 'smt', 'smt by NetworkX'):.3f} times NetworkX's.",
        bool(met),
        met,
    )


def _never_loses(table: Table) -> Claim:
    less, same, more = tally(table, "cost", "e-mcf", "p-mcf")
    savings = (
        f"{table.where(network=k).saving('cost', 'e-mcf', 'p-mcf'):.1%} ({k})" for k in KINDS
    )
    return Claim(
        "E-MCF never costs more than P-MCF (Theorem 3)",
        f"Of {less + same + more} instances, more on {more} and less on {less}. "
        f"It saves {', '.join(savings)}.",
        not more,
        sorted({row.get("degree") or DEGREE for row in table.rows}),
    )


def _shared_nodes_help(table: Table) -> Claim:
    """Our E-MCF breaks ties with more care than P-MCF, so it is compared with itself."""
    savings = {
        degree: table.where(degree=degree).saving("cost", "e-mcf", "e-mcf, no shared nodes")
        for degree in table.levels("degree")
    }
    return Claim(
        "Shared nodes lower the cost (section 4.2)",
        "Against E-MCF without any, they save "
        + ", ".join(f"{saving.mean:.1%} at degree {d:g}" for d, saving in savings.items())
        + ".",
        positive(*savings.values()),
        list(savings),
    )


def _beats_best_source(table: Table) -> Claim:
    savings = [table.saving("cost", name, "smt, best source") for name in ("p-mcf", "e-mcf")]
    return Claim(
        "Both cost less than SMT from the best source (Figure 11)",
        "P-MCF saves {:.1%} and E-MCF {:.1%}.".format(*savings),
        positive(*savings),
        [DEGREE],
    )


def _fewest_hops(table: Table) -> Claim:
    hops = (f"{n.upper()} {table.mean('longest_hops', n):.0f}" for n in ("smt", "p-mcf", "e-mcf"))
    return Claim(
        "P-MCF has the shortest longest path on random networks",
        f"In hops: {', '.join(hops)}.",
        positive(*(table.difference("longest_hops", other, "p-mcf") for other in ("smt", "e-mcf"))),
        [DEGREE],
    )


def _source_matters_little(table: Table) -> Claim:
    costs = [table.where(instance=name).values("cost") for name in table.levels("instance")]
    spread = max(max(each) / min(each) - 1 for each in costs)
    levels = (
        f"{table.where(degree=d).mean('cost', 'smt').mean:.0f} links at degree {d:g}"
        for d in table.levels("degree")
    )
    return Claim(
        "SMT's cost, about 650 links, hardly depends on its source (Table 3)",
        f"The dearest of 21 sources costs at most {spread:.1%} more than the cheapest. "
        f"SMT has {' and '.join(levels)}.",
        spread <= 0.05,
        table.levels("degree"),
    )


def _running_time(table: Table) -> Claim:
    largest = table.where(switches=max(table.levels("switches")))
    times = (f"{n.upper()} {largest.mean('cpu_ms', n):.1f}" for n in ("smt", "p-mcf", "e-mcf"))
    return Claim(
        "SMT is quickest, then P-MCF, then E-MCF (Table 2)",
        f"On {largest.levels('switches')[0]} switches, in ms: {', '.join(times)}.",
        positive(*(table.difference("cpu_ms", *p) for p in (("p-mcf", "smt"), ("e-mcf", "p-mcf")))),
        [DEGREE],
    )
