"""What a wheel holds, and what importing the package costs."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.examples import ROOT, run_example

_FOLDERS = "algorithms", "controller", "testbed", "topologies"


def test_a_wheel_has_every_file_under_one_package(tmp_path):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
    source = shutil.copytree(ROOT, tmp_path / "source", symlinks=True, ignore=ignored)
    uv = Path(sys.executable).with_name("uv")
    subprocess.run([uv, "build", "-q", "--wheel", "--out-dir", tmp_path, source], check=True)
    [wheel] = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}

    files = (file for folder in _FOLDERS for file in (source / folder).rglob("*.*"))
    assert {f"treecast/{file.relative_to(source)}" for file in files} <= packed
    outside = {name for name in packed if not name.startswith("treecast/")}
    assert outside == {"_treecast_ryu_hook.py", "treecast-ryu-hook.pth"}


def test_routing_imports_neither_a_framework_nor_mininet(tmp_path):
    program = (
        "import sys, treecast\n"
        "treecast.solve('fat-tree:4', [0], [9, 19])\n"
        "print(sorted({'ryu', 'os_ken', 'eventlet', 'mininet'} & set(sys.modules)))"
    )
    assert run_example("python", program, tmp_path) == "[]\n"
