"""Treecast's version, and how to start its other modules as processes."""

import os
import sys
from importlib.metadata import version

VERSION = version("treecast")


def python_module(name: str) -> tuple[list[str], dict[str, str]]:
    """Return a command and an environment in which it finds just the packages that we do."""
    search_path = os.pathsep.join(map(os.path.abspath, sys.path))
    return [sys.executable, "-P", "-m", name], os.environ | {"PYTHONPATH": search_path}
