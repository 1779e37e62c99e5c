"""The docs' examples work, and their tables and links are complete."""

import re

import pytest

from tests.examples import ROOT, examples, run_example
from treecast.controller.api.operations import OPERATIONS
from treecast.controller.model.settings import Settings
from treecast.controller.model.specs import SessionSpec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, tmp_path):
    run_example("python", "\n".join(text for _, text in examples(page, "python")), tmp_path)


@pytest.mark.parametrize("page", ["docs/files.md", "docs/packing.md"])
def test_examples_with_files(page, tmp_path):
    for language, text in examples(page, "sh", "python"):
        run_example(language, text, tmp_path)


def test_an_algorithm_is_added_in_one_file(tmp_path):
    [(_, module)] = examples("docs/contributing.md", "python")
    (tmp_path / "few_hops.py").write_text(module)
    program = (
        "import treecast, treecast.algorithms.catalog as catalog\n"
        "catalog.__path__.append('.')\n"
        "print(treecast.solve('fat-tree:4', [0], [19], 'few-hops').algorithm)"
    )
    assert run_example("python", program, tmp_path) == "few-hops\n"


def test_every_route_field_and_setting_is_described():
    api, text = (ROOT / "docs/api.md").read_text(), "".join(page.read_text() for page in PAGES)
    assert [o.path for o in OPERATIONS if f"`{o.method} {o.path}`" not in api] == []
    assert [name for name in SessionSpec.model_fields if f"| `{name}` |" not in api] == []
    assert [
        name for name in Settings.model_fields if f"`TREECAST_{name.upper()}`" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
