"""The running API against its own OpenAPI document."""

import subprocess
import sys
from pathlib import Path

import networkx as nx

from tests.controller.process import Controller
from tests.controller.rig import ip, ips

# A well-formed body may still name a host that is not there, which no schema can tell.
_OPTIONS = "--checks all --exclude-checks positive_data_acceptance --max-examples 15 --seed 1"


def test_schemathesis_finds_no_fault(tmp_path):
    with Controller(tmp_path, token="s3cret") as controller, controller.switches(nx.cycle_graph(4)):
        session = controller.api.create_session(sources=[ip(1)], destinations=ips(2, 3, 4))
        link = controller.api.topology()["links"][0]["id"]
        (tmp_path / "schemathesis.toml").write_text(
            "[generation]\ndatabase = 'none'\n"
            "[[operations]]\nexclude-operation-id = 'delete_session'\n"
            f"parameters = {{ id = '{session['id']}', link = '{link}', host = '{ip(2)}' }}\n"
        )
        command = [Path(sys.executable).with_name("schemathesis"), "run", *_OPTIONS.split()]
        command += ["--workers", "8"]  # it takes two seconds to learn that a host is not there
        command += ["--header", "Authorization: Bearer s3cret", f"{controller.url}/openapi.json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]
        assert "Traceback" not in controller.log()
