"""Every test here runs real switches, and is skipped, with the reason, where they cannot run."""

from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from tests.e2e.support import running_lab, unavailable
from treecast.testbed.machine import LabError, require_lab


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.e2e)


@cache
def _obstacle():
    try:
        require_lab()
    except LabError as error:
        return str(error)
    return None


@pytest.hookimpl(tryfirst=True)  # before any fixture starts a lab
def pytest_runtest_setup(item):
    if reason := _obstacle():
        unavailable(reason)


@pytest.fixture
def make_lab():
    """Start labs, with the arguments of ``Lab``, that end with the test."""
    with ExitStack() as labs:
        yield lambda graph, **options: labs.enter_context(running_lab(graph, **options))
