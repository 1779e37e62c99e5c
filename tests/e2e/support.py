"""What the end-to-end tests share."""

import os
import subprocess
from contextlib import contextmanager

import pytest

from treecast.testbed import machine
from treecast.testbed.lab import Lab
from treecast.testbed.sandbox import python_module

TREECAST = python_module("treecast")


def unavailable(reason):
    """Skip the test; in CI, where everything must run, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def need(**packages):
    """Go on only if each program is there: ``need(iperf="iperf", etcd="etcd-server")``."""
    try:
        machine.require_programs(packages, "this test")
    except machine.LabError as error:
        unavailable(str(error))


def need_delay():
    if not machine.has_netem():
        need(**machine.WIREFILTER_PROGRAMS)


@contextmanager
def running_lab(graph, **options):
    """A ``Lab`` that prints its controllers' logs at the end, for pytest to show on a failure."""
    with Lab(graph, **options) as lab:
        try:
            yield lab
        finally:
            for controller in lab.controllers:
                print(controller.log()[-20_000:])


def run_treecast(*arguments, **options):
    command = [*TREECAST, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
