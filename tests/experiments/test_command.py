"""``scripts/reproduce`` from its arguments to its folder."""

import json
import os
from dataclasses import replace

import pytest

from experiments import provenance, reproduction
from experiments.__main__ import main
from experiments.papers import yang
from treecast.testbed import machine


def test_a_paper_runs_in_worker_processes_and_leaves_its_folder(tmp_path, monkeypatch, capsys):
    studies = [replace(s, points=s.points[:2], repeats=2) for s in yang.studies(quick=True)]
    studies[1] = replace(studies[1], points=[{"k": 4}])
    monkeypatch.setattr(yang, "studies", lambda quick: studies)
    assert main(["Yang", "--quick", "--jobs", "1", "--seed", "7", "--out", str(tmp_path)]) == 0

    folder = tmp_path / "yang"
    assert "Verdict" in capsys.readouterr().out
    assert "| APP-OMRMC is within 1 + ε" in (folder / "claims.md").read_text(encoding="utf-8")
    assert [path.read_bytes()[:4] for path in folder.glob("*.png")] == [b"\x89PNG"] * 3
    assert len((folder / "cernet.csv").read_text().splitlines()) == 1 + 4 * 3 * len(yang.EPSILONS)
    settings = json.loads((folder / "settings.json").read_text())
    assert (settings["seed"], settings["studies"]["cernet"]["repeats"]) == (7, 2)
    assert settings["versions"] == provenance.versions()
    assert (folder / "journal" / f"{settings['fingerprint']}.jsonl").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tang", "--out", "x"], "invalid choice: 'tang'"),
        (["ren"], "required: --out"),
        (["--jobs", "0", "--out", "x"], "1 or more, not '0'"),
    ],
)
def test_bad_arguments_are_named(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_an_output_folder_that_is_a_file_is_left_alone(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["--out", str(tmp_path / "taken")]) == 1
    assert "File exists" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"


def test_the_testbed_is_skipped_with_the_reason(monkeypatch):
    monkeypatch.setattr(machine, "missing_packages", lambda programs: [])
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert reproduction._obstacle(reproduction.Settings()) == "the lab needs root"
    monkeypatch.setattr(machine, "missing_packages", lambda programs: ["openvswitch-switch"])
    assert "install openvswitch-switch" in reproduction._obstacle(reproduction.Settings())
