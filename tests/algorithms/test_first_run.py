"""A fresh installation answers before its kernels are compiled, and gives the same answers."""

import json
import os
import subprocess
import sys

from benchmarks.suites.solver.start import copy_source, stop_compiler
from tests.examples import ROOT

PROGRAM = """
import json, treecast
from numba.core import event
from tests.algorithms.oracle import able
from tests.algorithms.test_auto import KINDS, instance
from treecast.algorithms.kernels import first_run

found = {}
with event.install_recorder("numba:compile") as compiled:
    for kind, request in KINDS.items():
        ends = instance(1, nodes=20, sources=1, destinations=4)
        for name in able(*ends, **request):
            try:
                forest = treecast.solve(*ends, name, **request)
                found[f"{kind} {name}"] = forest.edges, forest.lower_bound
            except treecast.TreecastError as error:
                found[f"{kind} {name}"] = str(error)
    packing = treecast.pack("testbed", [treecast.Demand([0], [5, 9, 12])], stripes=3)
    found["pack"] = round(packing.congestion, 6)
    found["pair"] = [f.edges for f in treecast.redundant_trees("testbed", 0, [5, 9])]
names = sorted({each.data["dispatcher"].__name__ for _, each in compiled.buffer})
print(json.dumps([found, first_run.has_interpreted(), names]))
"""


def run(*folders):
    path = {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-P", "-c", PROGRAM]
    done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_interpreted_kernels_give_what_compiled_ones_do(tmp_path):
    copy_source(tmp_path)
    try:
        first, interpreted, compilations = run(tmp_path, ROOT)
    finally:
        stop_compiler(tmp_path)
    assert interpreted and compilations == []
    assert [first, False, []] == run(ROOT)
