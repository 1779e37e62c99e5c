"""Tsai and Chen: section 3."""

import math
import random

import networkx as nx

from experiments.claims import Claim, positive
from experiments.instance import BOUND, Instance, add_metrics, subseed
from experiments.plots import Panel, plot
from experiments.study import Results, Study, grid
from experiments.table import Row, Table
from treecast.topologies.generators import doar_leslie

NODES = 100
DEGREE = 9.1  # what the paper's constants give in equation 12
STATED_DEGREE = 4
DIAGONAL = math.hypot(100, 100)
METRICS = ("w1", "w2", "w3", "w4")
HEURISTICS = ("m-qdmr", "m-mcop", "mamcra")
STRICT = 2.0  # and below
_EXACT_UP_TO = 2.3  # beyond this strictness, auto's bound is nearly as good and far cheaper
_EXACT_S = 3
_OVER_UNICAST = "cost_over_unicast"


def studies(quick: bool) -> list[Study]:
    step, many, few = (2, 20, 3) if quick else (1, 100, 10)
    densities = [10, 30, 50, 70, 90][::step]
    strictness = [1.7, 1.8, 1.9, 2.0, 2.2, 2.4, 2.6]
    by_strictness = grid(strictness=strictness[::step], density=[50], degree=[DEGREE])
    by_density = grid(strictness=[STRICT], density=densities, degree=[DEGREE])
    sparse = grid(strictness=[STRICT], density=[50], degree=[STATED_DEGREE])
    loosening = grid(strictness=[2.0, 2.3, 3.0, 4.0, 5.0][::step], density=[50], degree=[DEGREE])
    both = grid(strictness=[5.0, STRICT], density=densities, degree=[DEGREE])
    return [
        Study("success-density", success, by_density, many),
        Study("success-strictness", success, by_strictness, many),
        Study("success-stated-degree", success, sparse, many),
        Study("cost-strictness", cost, loosening, few),
        Study("cost-density", cost, both, few),
    ]


def _compared(
    rng: random.Random, strictness: float, density: int, degree: float
) -> tuple[nx.DiGraph, Instance]:
    graph = doar_leslie(NODES, degree, seed=subseed(rng)).to_directed()
    add_metrics(graph, rng, ("cost", *METRICS), 0, DIAGONAL)
    case = Instance(graph, rng, 1, NODES * density // 100)
    bounds = {metric: rng.uniform(0.9, 1.1) * strictness * DIAGONAL for metric in METRICS}
    case.request = {"path_bounds": bounds}
    for algorithm in (*HEURISTICS, "auto"):
        case.run(algorithm)
    return graph, case


def success(rng: random.Random, strictness: float, density: int, degree: float) -> list[Row]:
    """An instance is feasible if anything solves it, and infeasible only if that is proved."""
    _, case = _compared(rng, strictness, density, degree)
    statuses = {row["status"] for row in case.rows}
    if statuses == {"gave up"}:
        statuses = {case.run("exact")["status"]}
        case.rows.pop()
    case.add("feasible", {"found": None if statuses == {"gave up"} else "found" in statuses})
    return case.rows


def cost(rng: random.Random, strictness: float, density: int, degree: float) -> list[Row]:
    """Costs are compared only where all algorithms succeed, so other instances are drawn again."""
    graph, case = _compared(rng, strictness, density, degree)
    while not all(row["found"] for row in case.rows):
        graph, case = _compared(rng, strictness, density, degree)
    bound = case.rows[-1]["lower_bound"]
    if strictness <= _EXACT_UP_TO:
        bound = max(bound, case.run("exact", time_limit=_EXACT_S).get("lower_bound", 0))
        case.rows.pop()
    case.add(BOUND, {"cost": bound})
    distance = nx.shortest_path_length(graph, case.sources[0], weight="cost")
    unicast = sum(distance[node] for node in case.destinations)
    return [row | {_OVER_UNICAST: row["cost"] / unicast} for row in case.rows]


def report(results: Results) -> list[Claim]:
    _draw(results)
    tables = results.tables
    runs = tables["success-density"] + tables["success-strictness"]
    strict = runs.having(lambda row: row["strictness"] <= STRICT)
    costs = tables["cost-strictness"] + tables["cost-density"]
    return [
        _more_often("M_MCOP succeeds 4 to 7% more often than M_QDMR under strict bounds", strict),
        _more_often("The same, counting only feasible instances", _feasible(strict)),
        _beat_mamcra(strict),
        _cheaper_than_mamcra(costs),
        _cheapest(tables["cost-strictness"]),
        _quicker(costs),
        _stated_degree(tables["success-stated-degree"], strict),
    ]


def _draw(results: Results) -> None:
    tables, folder = results.tables, results.folder
    panels = [
        Panel(tables["success-density"], "density", "found", "strictness 2"),
        Panel(tables["success-strictness"], "strictness", "found", "50% are destinations"),
    ]
    plot(folder / "figures-10-and-11.png", "Tsai, Figures 10 and 11: success", panels)
    parts = (
        (tables["cost-strictness"], "strictness", "50% are destinations"),
        (tables["cost-density"].where(strictness=5), "density", "strictness 5"),
        (tables["cost-density"].where(strictness=STRICT), "density", "strictness 2"),
    )
    panels = [Panel(t, x, y, title) for y in (_OVER_UNICAST, "cpu_ms") for t, x, title in parts]
    plot(folder / "figures-12-to-14.png", "Tsai, Figures 12 to 14: cost and time", panels)


def _feasible(table: Table) -> Table:
    feasible = set(table.where(algorithm="feasible", found=True).values("instance"))
    return table.having(lambda row: row["instance"] in feasible)


def _more_often(text: str, table: Table) -> Claim:
    lead = table.difference("found", "m-mcop", "m-qdmr")
    rates = (table.mean("found", name).mean for name in ("m-mcop", "m-qdmr", "auto"))
    feasible = table.where(algorithm="feasible").values("found")
    return Claim(
        text,
        f"{lead:.1%} more: "
        + "{:.1%} against {:.1%}, and {:.1%} for `auto`. ".format(*rates)
        + f"There are {len(feasible)} instances"
        + ("." if all(feasible) else f", of which {sum(feasible)} are feasible."),
        False if lead.low > 0.07 or lead.high < 0.04 else positive(lead),
    )


def _beat_mamcra(table: Table) -> Claim:
    leads = [table.difference("found", name, "mamcra") for name in HEURISTICS[:2]]
    return Claim(
        "Both succeed more often than MAMCRA (Figures 10, 11)",
        "Under strict bounds, M_QDMR leads it by {:.1%} and M_MCOP by {:.1%}.".format(*leads),
        positive(*leads),
    )


def _cheaper_than_mamcra(table: Table) -> Claim:
    savings = [table.saving("cost", name, "mamcra") for name in ("m-qdmr", "m-mcop", "auto")]
    return Claim(
        "Both cost less than MAMCRA (Figures 12 to 14)",
        "M_QDMR saves {:.1%}, M_MCOP {:.1%} and `auto` {:.1%}.".format(*savings),
        positive(*savings[:2]),
    )


def _cheapest(table: Table) -> Claim:
    levels = table.levels("strictness")
    savings = [table.where(strictness=c).saving("cost", "m-qdmr", "m-mcop") for c in levels]
    return Claim(
        "M_QDMR is the cheaper of the two at every strictness (Figure 12)",
        "It saves "
        + ", ".join(f"{saving:.0%} at {c:g}" for c, saving in zip(levels, savings, strict=True))
        + ".",
        positive(*savings),
    )


def _quicker(table: Table) -> Claim:
    times = (table.mean("cpu_ms", name) for name in HEURISTICS)
    return Claim(
        "M_QDMR is quicker than M_MCOP and MAMCRA",
        "In ms: {:.1f}, {:.1f} and {:.1f}.".format(*times),
        positive(*(table.difference("cpu_ms", other, "m-qdmr") for other in HEURISTICS[1:])),
    )


def _stated_degree(sparse: Table, strict: Table) -> Claim:
    found = sparse.where(algorithm="feasible").values("found")
    return Claim(
        "M_QDMR solves about 85% under strict bounds, on networks of mean degree 4",
        f"At strictness 2, {sum(found)} of {len(found)} such instances are feasible. At degree "
        f"{DEGREE}, it solves {_feasible(strict).mean('found', 'm-qdmr'):.0%} of those that are.",
        sparse.mean("found", "m-qdmr").high >= 0.85,
    )
