"""Repeat the experiments of the five papers, and set each claim beside what is measured."""

import argparse
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path

PAPERS = ("teng", "ren", "tsai", "huang", "yang")


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    try:
        from experiments.reproduction import Settings, reproduce

        settings = Settings(options.quick, options.seed, options.jobs, not options.no_testbed)
        complete = reproduce([options.paper] if options.paper else PAPERS, options.out, settings)
    except KeyboardInterrupt:
        print("reproduce: interrupted; the same command goes on from here", file=sys.stderr)
        return 130
    except (OSError, BrokenExecutor) as error:
        print(f"reproduce: {error}", file=sys.stderr)
        return 1
    return int(not complete)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    add = parser.add_argument
    add("paper", nargs="?", type=str.lower, choices=PAPERS, help="by default, all five")
    add("--out", required=True, type=Path, metavar="DIR", help="gets a folder for each paper")
    add("--quick", action="store_true", help="fewer points and repeats: under five minutes")
    add("--seed", type=int, default=0, metavar="N", help="seeds every trial (default 0)")
    add("--jobs", type=_count, metavar="N", help="processes to use (default: one a core)")
    add("--no-testbed", action="store_true", help="skip the runs on real switches")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
