"""Each module or package here is a suite, found by its name. It has:

a docstring
    whose first line describes it in ``--help``;
``run(options: argparse.Namespace, report: benchmarks.report.Report) -> None``
    which measures, and hands tables and targets to the report;
``add_arguments(parser: argparse.ArgumentParser) -> None``
    if it has options of its own.
"""
