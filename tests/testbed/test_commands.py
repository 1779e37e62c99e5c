"""``doctor``, and what ``lab`` and ``demo`` say when they cannot start."""

import json
import os
import subprocess

import pytest

from tests.e2e.support import run_treecast
from treecast.cli import _doctor_checks
from treecast.cli._doctor_checks import Status
from treecast.testbed import machine


@pytest.fixture
def without(monkeypatch):
    """Make some programs missing, and all others present."""

    def hide(*programs):
        monkeypatch.setattr("shutil.which", lambda name, **_: None if name in programs else name)

    return hide


def test_a_missing_package_is_named_with_its_command(without):
    without("ovs-ofctl", "ovs-vswitchd", "mnexec")
    with pytest.raises(machine.LabError, match=r"sudo apt-get install mininet openvswitch-switch$"):
        machine.require_lab()


def test_without_root_the_command_to_run_is_given(without, monkeypatch):
    without()
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr("sys.orig_argv", ["python", "/my venv/treecast", "demo"])
    with pytest.raises(machine.LabError, match=r"run: sudo /.*python.* '/my venv/treecast' demo$"):
        machine.require_lab()


def test_doctor_says_how_to_mend_each_lack(without, monkeypatch):
    without("ethtool", "iperf")
    broken = subprocess.CompletedProcess([], 1, "", "Traceback\nImportError: no distutils\n")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: broken)
    found = {finding.name: finding for finding in _doctor_checks.check_up()}
    assert found["programs"].status == found["mininet"].status == Status.MISSING
    assert found["programs"].remedy == "sudo apt-get install ethtool"
    assert found["mininet"].detail == "ImportError: no distutils"
    assert found["iperf"].status == Status.NOTE
    assert all(finding.remedy for finding in found.values() if finding.status != Status.OK)


def test_doctor_on_this_machine():
    run = run_treecast("doctor", "--json")
    report = json.loads(run.stdout)
    status = {check["name"]: check["status"] for check in report["checks"]}
    assert status["routing"] == status["controller"] == status["mininet"] == "ok"
    assert run.returncode == (not report["ok"]) == ("missing" in status.values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lab", "--set", "auto_session=1"], "did you mean 'auto_sessions'"),
        (["lab", "--set", "api=127.0.0.1:1"], "--port"),
        (["lab", "--controller", "nowhere"], "HOST:PORT"),
        (["lab", "--api", "127.0.0.1:1"], "--api goes with --controller"),
        (["lab", "no-such.gml"], "no such file"),
        (["demo", "--rate", "0"], "--rate must be"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(arguments, message):
    run = run_treecast(*arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert message in run.stderr and len(run.stderr.splitlines()) == 1
