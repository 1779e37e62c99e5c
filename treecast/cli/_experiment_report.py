"""The results of ``fct`` and ``demo`` as a table for people."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from treecast.cli._text import counted, print_table, printable
from treecast.testbed.client import Json
from treecast.testbed.fct import Experiment

_SWEPT = {"source_count": "sources", "destination_count": "destinations", "sessions": "sessions"}
_FAILURES_SHOWN = 10


def _mean(runs: Sequence[Json], name: str, form: str, unit: float = 1) -> str:
    values = [run[name] for run in runs]
    return "-" if None in values else format(fmean(values) / unit, form)


def _completion_cells(runs: Sequence[Json]) -> dict[str, str]:
    notes = []
    if failed := sum(run["failed"] for run in runs):
        notes.append(f"{failed} failed")
    if slowed := sum(run["cpu_bound"] for run in runs):
        notes.append("CPU-bound" + (f" in {slowed} of {len(runs)}" if len(runs) > 1 else ""))
    return {
        "links": _mean(runs, "links", ".1f" if len(runs) > 1 else ".0f"),
        "MB on links": _mean(runs, "link_bytes", ".1f", 1e6),
        "shortest FCT": _mean(runs, "shortest_fct_s", ".3f"),
        "mean FCT": _mean(runs, "mean_fct_s", ".3f"),
        "longest FCT": _mean(runs, "longest_fct_s", ".3f"),
        "": ", ".join(notes),
    }


def _admission_cells(runs: Sequence[Json]) -> dict[str, str]:
    form = ".1f" if len(runs) > 1 else ".0f"
    admitted = sum(run["admitted"] for run in runs)
    return {
        "admitted": _mean(runs, "admitted", form),
        "before first refusal": _mean(runs, "admitted_before_refusal", form),
        "mean cost": f"{sum(run['cost'] for run in runs) / admitted:.2f}" if admitted else "-",
    }


def _heading(experiment: Experiment, name: str, fixed: Json) -> str:
    sizes = [counted(count, _SWEPT[key][:-1]) for key, count in fixed.items()]
    if experiment.admit_mbps:
        load = f"{experiment.admit_mbps:g} Mbit/s reserved for each"
    else:
        load = f"{experiment.size_bytes / 1e6:g} MB to each destination"
    facts = [*sizes, load, f"links at {experiment.rate_mbps:g} Mbit/s"]
    return f"{printable(name)}: {', '.join(facts)}"


def _footnotes(experiment: Experiment, results: Sequence[Json]) -> list[str]:
    notes = (
        [f"Figures are means of {experiment.repeats} repeats."] if experiment.repeats > 1 else []
    )
    if experiment.admit_mbps:
        return notes
    ideal_s = experiment.size_bytes * 8e-6 / experiment.rate_mbps
    notes.append(f"Flow completion times (FCT) are in seconds. Size / link rate is {ideal_s:.3f}.")
    if any(run["cpu_bound"] for run in results):
        notes.append("CPU-bound: the machine, and not the links, set the pace. Lower --rate.")
    failures = [
        f"failed: {run['algorithm']}, {flow['destination']}: {printable(flow['failure'])}"
        for run in results
        for flow in run["flows"]
        if flow["failure"]
    ]
    if len(failures) > _FAILURES_SHOWN:
        failures[_FAILURES_SHOWN:] = [f"and {len(failures) - _FAILURES_SHOWN} more: see --json"]
    return notes + failures


def print_report(experiment: Experiment, name: str, results: Sequence[Json]) -> None:
    """Print a row for each algorithm and size, with the mean over its repeats."""
    swept = [key for key in _SWEPT if len({run[key] for run in results}) > 1]
    groups = defaultdict(list)
    for run in results:
        groups[run["algorithm"], *(str(run[key]) for key in swept)].append(run)
    summarise = _admission_cells if experiment.admit_mbps else _completion_cells
    cells = {key: summarise(runs) for key, runs in groups.items()}
    header = ["algorithm", *(_SWEPT[key] for key in swept), *next(iter(cells.values()))]
    print(_heading(experiment, name, {k: results[0][k] for k in _SWEPT if k not in swept}) + "\n")
    rows = ([*key, *row.values()] for key, row in cells.items())
    print_table(header, rows, text=[0] if experiment.admit_mbps else [0, len(header) - 1])
    if notes := _footnotes(experiment, results):
        print("", *notes, sep="\n")
