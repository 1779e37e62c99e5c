"""The examples that need a lab, as a reader would type them."""

import re
import subprocess
from itertools import count

import pytest

from tests.e2e.support import TREECAST, need
from tests.examples import examples, run_example


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """Return a function that runs a page's examples, at a lab's prompt or in a second terminal."""
    need(curl="curl", iperf="iperf")
    folder, marks = tmp_path_factory.mktemp("reader"), count()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*TREECAST, "lab", "--port", "0"], text=True, **pipes) as lab:

        def at_the_prompt(text):
            mark, said = f"mark {next(marks)}", ""
            print(f"{text}sh echo {mark}", file=lab.stdin, flush=True)
            while mark not in (line := lab.stdout.readline()):
                assert line, f"the lab ended:\n{said}"
                said += line
            return said

        address = re.search(r"Dashboard: http://(\S+)/", at_the_prompt(""))[1]

        def follow(page):
            return "".join(
                at_the_prompt(text)
                if language == "mininet"
                else run_example(
                    "sh", text.replace("127.0.0.1:8080", address), folder, TREECAST_API=address
                )
                for language, text in examples(page, "sh", "mininet")
            )

        yield follow


def test_the_tutorial(reader):
    said = reader("docs/tutorial.md")
    assert "Unknown command" not in said
    assert said.count("Mended 1 cable") == 2
    assert "connected with 10.0.0." in said  # iperf got the stream
    assert "refused with exit code 3" in said


def test_the_command_line_page(reader):
    assert "10.0.0.12" in reader("docs/cli.md")


def test_the_api_page(reader):
    assert '"bandwidth_mbps": 8' in reader("docs/api.md")


def test_the_operating_page(reader):
    assert 'treecast_sessions{state="degraded"} 0' in reader("docs/operating.md")


def test_the_lab_from_python(tmp_path):
    [(language, text)] = examples("docs/testbed.md", "python")
    assert run_example(language, text, tmp_path).strip().isdigit()
