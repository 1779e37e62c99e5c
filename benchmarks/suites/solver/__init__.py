"""The default solver: its speed beside NetworkX and rustworkx, and its gaps to the optimum."""

import argparse
from pathlib import Path

from benchmarks.report import Report
from benchmarks.suites.solver import quality, speed, start
from treecast.algorithms.warmup import warm_up

_OWN = {
    "peers": speed.peers,
    "sessions": speed.sessions,
    "scale": speed.scale,
    "process": speed.process,
    "punctuality": speed.punctuality,
    "first-run": start.first_run,
    "reading": start.reading,
    "generated": quality.generated,
}
_OUTSIDE = {  # each reads the folder of its name
    "steinlib": quality.steinlib,
    "optimal": quality.optimal,
    "rcsp": quality.rcsp,
    "pace": quality.pace,
    "pace-exact": quality.pace_exact,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--part",
        action="append",
        choices=[*_OWN, *_OUTSIDE],
        dest="solver_parts",
        help="run only this part; may be repeated (pace takes 10 s a case)",
    )
    group.add_argument(
        "--cases",
        type=_folder,
        metavar="FOLDER",
        help=f"outside cases, in the folders {', '.join(_OUTSIDE)}, each with an optima.csv",
    )
    group.add_argument(
        "--every", type=_stride, default=1, metavar="N", help="take every Nth outside case"
    )


def run(options: argparse.Namespace, report: Report) -> None:
    warm_up()
    for part in options.solver_parts or [*_OWN, *_OUTSIDE]:
        if part in _OWN:
            report.progress(part)
            _OWN[part](report)
        elif options.cases is None:
            report.skip(f"{part} needs --cases FOLDER")
        elif not (folder := options.cases / part).is_dir():
            report.skip(f"there is no folder {folder}")
        else:
            report.progress(part)
            _OUTSIDE[part](report, folder, options.every)


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


def _stride(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number of 1 or more")
    return int(text)
