import json

import pytest

from tests.cli.running import document, run
from treecast import InvalidInput


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([{"sources": ["Oslo"], "destinations": [2], "size": 4}]),
        "source;destinations;size\nOslo;2;4\n",
    ],
)
def test_demands_are_striped_and_plotted(tmp_path, text):
    (demands := tmp_path / "demands").write_text(text)
    picture = tmp_path / "loads.png"
    packing = document("pack", "--demands", demands, "--stripes", 2, "--plot", picture)
    assert packing["congestion"] == pytest.approx(2) and packing["one_by_one"]["congestion"] == 4
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "the least possible" in run("pack", "--demands", demands, "--stripes", 2).stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[{"sources": [0]}]', "demands[0]: it has no destinations"),
        ("sources,destination,sise\n0,1,2", "did you mean 'size'"),
        ("[]", "holds no demand"),
    ],
)
def test_a_faulty_file_of_demands_is_refused_by_its_cause(tmp_path, text, words):
    (demands := tmp_path / "demands").write_text(text)
    error = run("pack", "--demands", demands).exception
    assert isinstance(error, InvalidInput) and words in str(error)
