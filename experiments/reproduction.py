"""From the names of papers to their folders of data, figures and verdicts."""

import json
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path

import rich.table
from rich.console import Console

from experiments import provenance, runner
from experiments.claims import Claim, as_markdown
from experiments.journal import Journal
from experiments.study import Results, Study
from treecast.algorithms.warmup import warm_up

_QUICK = "These verdicts rest on the few trials of --quick; run without it before quoting them."


@dataclass(frozen=True)
class Settings:
    quick: bool = False
    seed: int = 0
    jobs: int | None = None
    testbed: bool = True


def reproduce(papers: Sequence[str], out: Path, settings: Settings) -> bool:
    """Return whether every study ran, of those that were wanted and that this machine can run."""
    out.mkdir(parents=True, exist_ok=True)
    warm_up()  # compiles once, where each worker would do so by itself
    with runner.workers(settings.jobs or provenance.cores()) as pool:
        failures = [_reproduce(paper, out / paper, settings, pool) for paper in papers]
    return not any(failures)


def _reproduce(paper: str, folder: Path, settings: Settings, pool: Executor) -> bool:
    """Fill one paper's folder. Return whether a study failed."""
    module = import_module(f"experiments.papers.{paper}")
    studies: list[Study] = module.studies(settings.quick)
    reasons = {study.name: _obstacle(settings) for study in studies if study.alone}
    skipped = {name: reason for name, reason in reasons.items() if reason}
    wanted = [study for study in studies if study.name not in skipped]
    console = Console(stderr=True, markup=False, highlight=False)
    for reason in set(skipped.values()):
        console.print(f"{paper}: the testbed is skipped: {reason}")

    journal = Journal(folder / "journal" / f"{provenance.fingerprint()}.jsonl")
    tables, failed = runner.run(paper, wanted, settings.seed, journal, pool, console)
    results = Results(tables, skipped | failed, folder, settings.seed)
    for name, table in tables.items():
        table.write(folder / f"{name}.csv")
    _write_settings(results, settings, studies)
    _announce(paper, module.report(results), folder, _QUICK if settings.quick else "")
    return bool(failed)


def _obstacle(settings: Settings) -> str | None:
    """Return why the testbed is not to be used, if it is not."""
    from treecast.testbed.machine import LabError, require_lab

    if not settings.testbed:
        return "--no-testbed was given"
    try:
        require_lab()
    except LabError as error:
        return str(error).partition("; run: sudo /")[0]  # that advice is for `treecast` itself
    return None


def _write_settings(results: Results, settings: Settings, studies: Sequence[Study]) -> None:
    record = {
        **asdict(settings),
        **provenance.describe(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "skipped": results.skipped,
        "studies": {s.name: {"repeats": s.repeats, "points": s.points} for s in studies},
    }
    (results.folder / "settings.json").write_text(json.dumps(record, indent=1), encoding="utf-8")


def _announce(paper: str, claims: list[Claim], folder: Path, caveat: str) -> None:
    (folder / "claims.md").write_text(f"{as_markdown(claims)}\n{caveat}\n", encoding="utf-8")
    table = rich.table.Table("Claim", "Measured", "Verdict", show_lines=True, caption=caveat)
    table.title = f"{paper}: data and figures are in {folder}"
    for claim in claims:
        table.add_row(claim.text, claim.measured, claim.verdict)
    Console(markup=False, highlight=False, emoji=False).print(table)
