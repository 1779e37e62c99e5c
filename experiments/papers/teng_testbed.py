"""Teng et al., section 5.2, on the 16 real switches, and the experiments in which load matters."""

import json
import random
import signal
import subprocess
import sys
from typing import Any

import treecast
from experiments.claims import Claim, positive, tally
from experiments.instance import BOUND
from experiments.plots import Panel, plot
from experiments.study import Results, Study, TrialFailed
from experiments.table import Row, Table

# No switch with three links can pass the paper's threshold of 3.
_METHODS = {"smt": "smt", "p-mcf": "p-mcf", "e-mcf:threshold=2": "e-mcf", "auto": "auto"}
_PACKING = {
    "e-mcf:threshold=2": "e-mcf",
    "auto:objective=congestion": "packed",
    "auto:objective=congestion:stripes=4": "packed, 4 stripes",
}
_NOISE = 0.01  # a smaller share of a completion time is no advantage
_FCTS = ("shortest_fct_s", "mean_fct_s", "longest_fct_s")
_STUDIES = ("testbed-sources", "testbed-destinations", "testbed-competing", "testbed-admission")
_PACKING_STUDY = "testbed-packing"


def studies(quick: bool) -> list[Study]:
    """A trial is one lab, and its point holds the flags of ``treecast fct``."""
    in_a_lab, labs = (2, (1, 1, 1, 1)) if quick else (1, (3, 3, 7, 10))  # load varies more
    idle: Row = {"size": "2MB" if quick else "10MB", "rate": 50, "repeats": in_a_lab}
    many: Row = {"sources": 3, "destinations": 5, "repeats": in_a_lab}
    points = (
        idle | {"sources": "2,6" if quick else "2-6", "destinations": 7},
        idle | {"sources": 2, "destinations": "3,9" if quick else "3-9"},
        many | {"sessions": "1,4" if quick else "1,2,4,6", "size": "1MB", "rate": 10},
        many | {"sessions": "10,30" if quick else "10,20,30,40", "admit": 10, "rate": 50},
    )
    packing = points[2] | {"sessions": "1,4" if quick else "1,3,6"}
    return [
        *(
            Study(name, measure, [point], count, alone=True)
            for name, point, count in zip(_STUDIES, points, labs, strict=True)
        ),
        Study(_PACKING_STUDY, measure_packing, [packing], 1 if quick else 5, alone=True),
    ]


def measure(rng: random.Random, **flags: Any) -> list[Row]:
    return _measure(_METHODS, rng, flags)


def measure_packing(rng: random.Random, **flags: Any) -> list[Row]:
    return _measure(_PACKING, rng, flags)


def _measure(methods: dict[str, str], rng: random.Random, flags: Row) -> list[Row]:
    words = [f"--{name}={value}" for name, value in flags.items()]
    words.append(f"--seed={rng.getrandbits(30)}")
    return rows_of(_fct([*words, *(f"--algorithm={method}" for method in methods)]))


def _fct(words: list[str]) -> Row:
    """Return the output of ``treecast fct``. A run with a failed destination is a result too."""
    command = [sys.executable, "-m", "treecast", "fct", "--json", *words]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, process_group=0) as child:
        try:
            output, messages = child.communicate()
        except KeyboardInterrupt:
            child.send_signal(signal.SIGINT)
            child.communicate()  # while it removes its lab
            raise
    document: Row = json.loads(output or "{}")
    if not document.get("complete"):
        said = [line.strip(" │") for line in messages.splitlines() if any(map(str.isalpha, line))]
        raise TrialFailed(said[-1] if said else "treecast fct ended early")
    return document


def rows_of(document: Row) -> list[Row]:
    """Keep each run's single values, and add the fewest links and the least time possible."""
    rows, bounds = [], {}
    for run in map(dict, document["results"]):
        case = {
            "seed": document["seed"] + run.pop("repeat"),
            "sources": run.pop("source_count"),
            "destinations": run.pop("destination_count"),
            "sessions": run["sessions"],
        }
        name = case["instance"] = "-".join(map(str, case.values()))
        single = {field: value for field, value in run.items() if not isinstance(value, list)}
        rows.append(case | single | {"algorithm": (_METHODS | _PACKING)[run["algorithm"]]})
        if "links" in run and name not in bounds:
            least_s = 8e-6 * document["size_bytes"] / document["rate_mbps"]
            bounds[name] = case | {"algorithm": BOUND} | dict.fromkeys(_FCTS, least_s)
            if run["sessions"] == 1:
                bounds[name]["links"] = _optimum(run["members"][0])
    return [row | {"datapath": document["datapath"]} for row in (*rows, *bounds.values())]


def _optimum(members: Row) -> float:
    ends = ([int(host[1:]) - 1 for host in members[role]] for role in ("sources", "destinations"))
    sources, destinations = ends  # host hN is on node N - 1
    return treecast.solve(treecast.read("testbed"), sources, destinations, "exact").cost


def report(results: Results) -> list[Claim]:
    if reasons := [
        why for name in (*_STUDIES, _PACKING_STUDY) if (why := results.skipped.get(name))
    ]:
        return [Claim("The testbed's results (Figures 4, 5)", f"Not run: {reasons[0]}", None)]
    sources, destinations, competing, admission = (results.tables[name] for name in _STUDIES)
    for number, x, table in ((4, "sources", sources), (5, "destinations", destinations)):
        panels = [Panel(table, x, y) for y in ("links", *_FCTS)]
        title = f"Teng, Figure {number}: one session on the idle testbed"
        plot(results.folder / f"figure-{number}.png", title, panels, columns=2)
    panels = [Panel(competing, "sessions", y, "competing for links") for y in _FCTS[1:]]
    panels.append(Panel(admission, "sessions", "admitted", "each reserving a fifth of a link"))
    plot(results.folder / "load.png", "Teng: many sessions on the testbed", panels)
    idle = sources + destinations
    return [
        _fewer_links(idle),
        _sooner(idle),
        _sooner_under_load(competing),
        _admits(admission),
        *packing_claims(results),
    ]


def packing_claims(results: Results) -> list[Claim]:
    """Runs that were CPU-bound stay in: that can only count against the stripes."""
    table = results.tables[_PACKING_STUDY].having(lambda row: row["algorithm"] != BOUND)
    panels = [Panel(table, "sessions", y, "1 MB each, on links of 10 Mbit/s") for y in _FCTS[1:]]
    plot(results.folder / "packing.png", "Sessions packed together, and striped", panels)
    most = max(table.levels("sessions"))
    full, (theirs, *ours) = table.where(sessions=most), _PACKING.values()
    usual = full.mean("longest_fct_s", theirs)
    texts = (
        "Left open: packing sessions together finishes sooner (section 6.3)",
        "With 4 stripes too",
    )
    claims = []
    for text, name in zip(texts, ours, strict=True):
        saving = full.saving("longest_fct_s", name, theirs)
        runs = full.where(algorithm=name).values("cpu_bound")
        measured = (
            f"The last of {most} sessions finishes in {usual:.2f} s by E-MCF, and this saves "
            f"{saving:.0%}. Of its {len(runs)} runs, {sum(runs)} were CPU-bound."
        )
        claims.append(Claim(text, measured, positive(saving, beyond=_NOISE)))
    return claims


def _fewer_links(table: Table) -> Claim:
    savings = [table.saving("links", name, "smt") for name in ("p-mcf", "e-mcf", "auto", BOUND)]
    less, same, more = tally(table, "links", "e-mcf", "p-mcf")
    return Claim(
        "On the testbed, both use fewer links than SMT (Figures 4a, 5a)",
        "P-MCF saves {:.1%}, E-MCF {:.1%}, `auto` {:.1%} and the optimum {:.1%}. ".format(*savings)
        + f"E-MCF uses fewer than P-MCF on {less}, as many on {same} and more on {more}.",
        positive(*savings[:2]),
    )


def _completion(text: str, table: Table) -> Claim:
    """Judge only the instances in which the links set the pace of every run."""
    runs, slow = table.values("cpu_bound"), table.where(cpu_bound=True).levels("instance")
    paced = table.having(lambda row: row["instance"] not in slow)
    savings = [paced.saving("mean_fct_s", name, "smt") for name in ("p-mcf", "e-mcf", "auto")]
    return Claim(
        text,
        f"SMT's mean FCT is {paced.mean('mean_fct_s', 'smt'):.3f} s. "
        + "P-MCF saves {:.1%} of it, E-MCF {:.1%} and `auto` {:.1%}. ".format(*savings)
        + f"Of {len(runs)} runs, {sum(runs)} were CPU-bound and "
        f"{sum(map(bool, table.values('failed')))} had a failed destination.",
        positive(*savings[:2], beyond=_NOISE),
    )


def _sooner(table: Table) -> Claim:
    text = "Both complete sooner than SMT on an idle network (Figures 4, 5)"
    return _completion(text, table)


def _sooner_under_load(table: Table) -> Claim:
    text = "Not in the paper: both complete sooner when sessions compete"
    return _completion(text, table.having(lambda row: row["sessions"] > 1))


def _admits(table: Table) -> Claim:
    most = max(table.levels("sessions"))
    full = table.where(sessions=most)
    counts = (f"{full.mean('admitted', name):.1f} by `{name}`" for name in _METHODS.values())
    return Claim(
        "A network admits more sessions with either than with SMT (section 6.3)",
        f"Of {most} requests: {', '.join(counts)}.",
        positive(*(full.difference("admitted", name, "smt") for name in ("p-mcf", "e-mcf"))),
    )
