import io
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import treecast
from tests.cli.running import INSTANCE, document, run
from treecast.cli import build_app


@pytest.mark.parametrize(
    ("flags", "edges", "cost"),
    [
        ([], [[0, 2]], 5),
        (["--path-bound", "hops=5"], [[0, 2]], 5),
        (["--path-bound", "Delay=18"], [[0, 1], [1, 2]], 2),
        (["--path-bound", "delay=none"], [[0, 1], [1, 2]], 2),
        (["--source", "bern", "--dest", "Oslo,2"], [[1, 0], [1, 2]], 2),
    ],
)
def test_flags_overrule_the_file(flags, edges, cost):
    result = document("solve", *flags)
    assert (result["algorithm"], sorted(result["edges"]), result["cost"]) == ("auto", edges, cost)


def test_labels_stay_text_and_the_picture_is_drawn(tmp_path):
    result = run("solve", "--plot", tmp_path / "forest.svg")
    assert r"Oslo > [/b]$^$\x1b" in result.stdout
    assert "auto: 1 link, cost 5" in (tmp_path / "forest.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--dest", "Berne"], "did you mean 'Bern'"),
        (["--path-bound", "delay"], "as in delay=20"),
        (["--algorithm", "smt"], "does not handle"),
        (["--option", "epsilon=1"], "no option 'epsilon'"),
        (["--plot", "forest.doc"], "must end in"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    assert cause in document("solve", *flags)["error"]


def process(*flags, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "treecast", "solve", "-", *flags]
    return subprocess.run(command, input=INSTANCE, stdout=stdout, stderr=subprocess.PIPE, text=True)


def test_an_impossible_bound_exits_with_3_and_one_document():
    result = process("--json", "--dest", "Bern", "--path-bound", "delay=1")
    assert (result.returncode, json.loads(result.stdout)["best"]) == (3, 9)
    assert "destination 1 (Bern)" in result.stderr


def test_a_full_disk_gives_no_traceback():
    with open("/dev/full", "w") as full:
        result = process("--algorithm", "fast", stdout=full)
    assert result.returncode == 1
    assert "No space left" in result.stderr and "Traceback" not in result.stderr


def test_python_takes_a_graphs_own_bounds_only_with_its_members():
    graph = treecast.read(io.StringIO(INSTANCE))
    assert treecast.solve(io.StringIO(INSTANCE), [0], [2]).cost == 5
    assert treecast.solve(graph).cost == 5
    assert treecast.solve(graph, [0], [2]).cost == 2


def test_a_destination_has_its_own_bound_and_a_source_its_offset(tmp_path):
    (file := tmp_path / "links.csv").write_text(
        "source,target,cost,delay\na,c,1,3\nb,c,4,1\nc,d,1,1\nc,e,1,4\n"
    )

    def solved(*flags):
        words = ["solve", str(file), "-s", "a,b", "-d", "d,e", "--path-bound", "delay=7", *flags]
        assert CliRunner().invoke(build_app(), words).exit_code == 0
        answer = json.loads(CliRunner().invoke(build_app(), [*words, "--json"]).stdout)
        return (
            answer["status"],
            answer["cost"],
            [d["totals"]["delay"] for d in answer["destinations"]],
        )

    assert solved() == ("optimal", 3, [4, 7])
    assert solved("--dest-bound", "d,delay=2") == ("optimal", 6, [2, 5])
    assert solved("--source-offset", "a,delay=1", "--source-offset", "b,delay=2")[1:] == (6, [4, 7])
