"""Measure Treecast, and say for each target whether it holds."""

import argparse
import json
import pkgutil
import sys
from importlib import import_module
from types import ModuleType

from benchmarks import suites
from benchmarks.report import BenchmarkError, Report


def main(arguments: list[str]) -> int:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    named = [argument for argument in arguments if argument in names][:1]
    chosen = {name: import_module(f"{suites.__name__}.{name}") for name in named or names}
    options = _parser(names, chosen).parse_args(arguments)
    report = Report(sys.stderr if options.json else sys.stdout)
    failed = False
    for name, suite in chosen.items():
        report.suite = name
        try:
            suite.run(options, report)
        except BenchmarkError as error:
            report.skip(f"stopped: {error}")
            failed = True
    report.conclude()
    if options.json:
        print(json.dumps(report.as_json(), indent=2))
    missed = not all(target.holds for target in report.targets)
    return int(failed or (options.check and missed))


def _parser(names: list[str], chosen: dict[str, ModuleType]) -> argparse.ArgumentParser:
    summaries = (f"  {name:12}{(s.__doc__ or name).splitlines()[0]}" for name, s in chosen.items())
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="\n".join(["suites:", *summaries]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        conflict_handler="resolve",  # suites may share an option
    )
    parser.add_argument("suite", nargs="?", choices=names, help="by default, all of them")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument("--check", action="store_true", help="exit with 1 if a target is missed")
    for suite in chosen.values():
        if hasattr(suite, "add_arguments"):
            suite.add_arguments(parser)
    return parser


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
