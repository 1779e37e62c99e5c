"""Yang and Zhang: section 4, and the effect of epsilon, which the paper does not measure."""

import random

import networkx as nx

import treecast
from experiments.claims import Claim
from experiments.instance import BOUND, Instance, add_metrics, subseed
from experiments.plots import Panel, plot
from experiments.study import Results, Study, grid
from experiments.table import Row, Table
from treecast.topologies.drawing import draw
from treecast.topologies.generators import waxman

METRICS = ("cost", "delay", "jitter")
EPSILONS = (0.01, 0.03, 0.1, 0.3, 1, 3)
ROOM = 3  # each bound over the least total of its metric
_ROUNDING = 1e-6  # exact's tolerance
_OVER_BEST = "theta_over_the_least"


def studies(quick: bool) -> list[Study]:
    return [
        Study("cernet", on_cernet, grid(destinations=[1, 2, 5, 10]), 5 if quick else 100),
        Study("waxman", on_waxman, grid(k=[2, 3, 4]), 3 if quick else 20),
    ]


def cernet(rng: random.Random, destinations: int) -> tuple[nx.Graph, Instance]:
    """Delay follows from the map. The paper's costs and jitters are lost, so they are drawn."""
    graph = treecast.read("topozoo/Cernet")
    add_metrics(graph, rng, ("cost", "jitter"), 1, 10)
    case = Instance(graph, rng, 1, destinations)
    least = {metric: case.solve("exact", weight=metric).cost for metric in METRICS}
    bounds = {metric: ROOM * total for metric, total in least.items()}
    case.request = {"tree_bounds": bounds, "objective": "theta"}
    return graph, case


def on_cernet(rng: random.Random, destinations: int) -> list[Row]:
    """Instances that have no tree within the bounds, or no delay at all, are drawn again."""
    while True:
        _, case = cernet(rng, destinations)
        if all(case.request["tree_bounds"].values()) and case.run("exact")["found"]:
            case.run("auto")
            return _sweep(case, case.rows[0]["theta"])


def on_waxman(rng: random.Random, k: int) -> list[Row]:
    """Huang's networks of 100 nodes, with 10 destinations."""
    graph, metrics = waxman(100, seed=subseed(rng)), [f"w{number}" for number in range(1, k + 1)]
    add_metrics(graph, rng, metrics, 1, 100)
    case = Instance(graph, rng, 1, 10)
    case.request = {"tree_bounds": dict.fromkeys(metrics, 1000), "objective": "theta"}
    least = case.run("auto")["lower_bound"]
    case.add(BOUND, {"theta": least})
    return _sweep(case, least)


def _sweep(case: Instance, least: float) -> list[Row]:
    """Run APP-OMRMC at each epsilon, beside a copy of the rows that do not depend on it."""
    others = list(case.rows)
    rows: list[Row] = [
        row | {"epsilon": epsilon, "instance": f"{row['instance']}-{epsilon}"}
        for epsilon in EPSILONS
        for row in (case.run("app-omrmc", epsilon=epsilon), *others)
    ]
    return [row | {_OVER_BEST: row["theta"] / least} if "theta" in row else row for row in rows]


def report(results: Results) -> list[Claim]:
    on_map, dense = results.tables["cernet"], results.tables["waxman"]
    _draw_trees(results)
    solved = on_map.where(found=True).rows
    excess = Table(
        [row | {"%_over_the_least_theta": 100 * (row[_OVER_BEST] - 1)} for row in solved]
    )
    panels = [
        Panel(excess.where(destinations=count), "epsilon", y, f"destinations: {count}")
        for y in ("%_over_the_least_theta", "cpu_ms")
        for count in on_map.levels("destinations")
    ]
    plot(results.folder / "epsilon-cernet.png", "Yang: ε on Cernet", panels, columns=4)
    panels = [
        Panel(dense.where(k=k), "epsilon", y, f"K = {k}")
        for y in ("theta", "cpu_ms")
        for k in dense.levels("k")
    ]
    plot(results.folder / "epsilon-waxman.png", "Yang: ε on Waxman networks of 100 nodes", panels)
    return [_within(on_map), _one_path(on_map), _finds_the_optimum(on_map), _time(dense)]


def _draw_trees(results: Results) -> None:
    """Figures 2 to 5: the first draw of two destinations on which the metrics disagree."""
    rng, trees = random.Random(f"trees/{results.seed}"), dict[str, treecast.Forest]()
    while len({frozenset(trees[name].edges) for name in list(trees)[:3]}) < len(METRICS):
        graph, case = cernet(rng, 2)
        if case.run("exact")["found"] and case.run("app-omrmc")["found"]:
            free = {"tree_bounds": None, "objective": "cost"}
            trees = {f"least {m}": case.solve("spt", weight=m, **free) for m in METRICS}
            trees |= {name: case.solve(name) for name in ("app-omrmc", "auto", "exact")}
    panels = {}
    for name, tree in trees.items():
        totals = {m: sum(graph.edges[link][m] for link in tree.edges) for m in METRICS}
        theta = max(totals[m] / bound for m, bound in case.request["tree_bounds"].items())
        sums = ", ".join(f"{metric} {total:.1f}" for metric, total in totals.items())
        panels[f"{name}: theta {theta:.2f}\n{sums}"] = tree
    title = "Yang, Figures 2 to 5: least paths by each metric, and trees under all three bounds"
    picture = draw(graph, case.sources, panels, dict(graph.nodes(data="label")), title, "png")
    (results.folder / "figures-2-to-5.png").write_bytes(picture)


def _beyond(table: Table) -> tuple[int, int]:
    """Count the runs that are over 1 + epsilon, or fail where that is within the bounds."""
    least = {row["instance"]: row["theta"] for row in table.where(algorithm="exact").rows}
    runs = table.where(algorithm="app-omrmc").rows
    promised = [least[run["instance"]] * (1 + run["epsilon"] + _ROUNDING) for run in runs]
    over = (run.get("theta", 1) > most for run, most in zip(runs, promised, strict=True))
    return sum(over), len(runs)


def _within(table: Table) -> Claim:
    trees = table.having(lambda row: row["destinations"] > 1)
    counts = {epsilon: _beyond(trees.where(epsilon=epsilon)) for epsilon in EPSILONS}
    worst = max(trees.where(algorithm="app-omrmc", epsilon=EPSILONS[0]).values(_OVER_BEST))
    return Claim(
        "APP-OMRMC is within 1 + ε of the least theta (Theorem 3)",
        f"Of {counts[EPSILONS[0]][1]} trees on Cernet, it is beyond that on "
        + ", ".join(f"{over} at ε = {epsilon}" for epsilon, (over, _) in counts.items())
        + f". At ε = {EPSILONS[0]} the worst is {worst:.2f} times the optimum.",
        not any(over for over, _ in counts.values()),
    )


def _one_path(table: Table) -> Claim:
    over, runs = _beyond(table.where(destinations=1))
    return Claim("The same for one destination", f"Beyond it in {over} of {runs} runs.", not over)


def _finds_the_optimum(table: Table) -> Claim:
    like_the_paper = table.where(destinations=2, epsilon=0.1)
    count = len(like_the_paper.levels("instance"))
    own, auto = (
        sum(
            ratio <= 1 + _ROUNDING for ratio in like_the_paper.where(algorithm=n).values(_OVER_BEST)
        )
        for n in ("app-omrmc", "auto")
    )
    return Claim(
        "It finds the optimal tree of Figure 5",
        f"That network's data is lost. With two destinations on Cernet and ε = 0.1 it is optimal "
        f"on {own} of {count} instances, and `auto` on {auto}.",
        None,
    )


def _time(table: Table) -> Claim:
    fine, coarse = (table.where(k=4, epsilon=e).mean("cpu_ms", "app-omrmc") for e in (0.01, 1))
    return Claim(
        "Its time is O(m (n/ε)^(K − 1)) (Theorem 1)",
        f"With K = 4 on 100 nodes it takes {fine:.1f} ms at ε = 0.01 and {coarse:.1f} ms at ε = 1. "
        "The bound is for the dense table, which we do not build.",
        None,
    )
