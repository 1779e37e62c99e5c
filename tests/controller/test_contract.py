"""The API against its own OpenAPI document."""

import subprocess
import sys
import threading
from pathlib import Path
from wsgiref.simple_server import make_server

import networkx as nx
import pytest

from tests.controller.rig import ip

# A well-formed body may still name a host that is not there, which no schema can tell.
_OPTIONS = "--checks all --exclude-checks positive_data_acceptance --max-examples 20 --seed 1"


@pytest.mark.parametrize("operations", ["exclude", "include"], ids=["the rest", "delete"])
def test_schemathesis_finds_no_fault(tmp_path, make_rig, operations):
    """On the virtual clock, the search for each made-up host takes no time."""
    rig = make_rig(nx.cycle_graph(4), token="s3cret", probe_rate=1)
    body = {"sources": [ip(1)], "destinations": [ip(2), ip(3)]}
    session = rig.call("POST", "sessions", body, Authorization="Bearer s3cret")
    (tmp_path / "schemathesis.toml").write_text(
        f"[parameters]\nid = '{session['id']}'\nlink = '{rig.link_id(1, 2)}'\nhost = '{ip(2)}'\n"
    )
    with make_server("127.0.0.1", 0, rig.app) as server:
        threading.Thread(target=server.serve_forever).start()
        command = [Path(sys.executable).with_name("schemathesis"), "run", *_OPTIONS.split()]
        command += [f"--{operations}-operation-id", "delete_session"]
        command += ["--header", "Authorization: Bearer s3cret"]
        command += [f"http://127.0.0.1:{server.server_port}/openapi.json"]
        try:
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        finally:
            server.shutdown()
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]
