"""``treecast doctor``: what this machine lacks, and how to fix it."""

import json
from dataclasses import asdict

import typer

from treecast.cli import _flags as flags
from treecast.cli._text import printable

_EXIT_CODES = "Exit codes: 0 everything can run, 1 something that is needed is missing."


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXIT_CODES)(doctor)


def doctor(as_json: flags.Json = False) -> None:
    """Check this machine for routing, the controller and the lab, and say how to fix it."""
    from treecast.cli._doctor_checks import Status, check_up

    findings = list(check_up())
    fit = all(finding.status != Status.MISSING for finding in findings)
    if as_json:
        print(json.dumps({"ok": fit, "checks": [asdict(finding) for finding in findings]}))
    else:
        for finding in findings:
            print(f"{finding.status:<8} {finding.name:<12} {printable(finding.detail)}")
            if finding.remedy:
                print(f"{'':<21} -> {printable(finding.remedy)}")
    if not fit:
        raise typer.Exit(1)
